"""The detectors that run, live and on recordings alike."""

from collections.abc import Callable, Mapping

from pi_appliance.detect._events import Detector, EventKind, Sensitivity
from pi_appliance.detect._fall import FallDetector
from pi_appliance.detect._jerks import JerkDetector
from pi_appliance.detect._seizure import SeizureDetector

DetectorFactory = Callable[[Sensitivity], Detector]

DETECTORS: Mapping[EventKind, DetectorFactory] = {
    EventKind.SEIZURE: SeizureDetector,
    EventKind.FALL: FallDetector,
    EventKind.JERKS: JerkDetector,
}
