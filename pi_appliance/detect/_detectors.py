"""The detectors that run, live and on recordings alike."""

from collections.abc import Callable, Mapping
from functools import partial

from pi_appliance.detect._events import Detector, EventKind, Sensitivity
from pi_appliance.detect._fall import FallDetector
from pi_appliance.detect._jerks import JerkDetector
from pi_appliance.detect._personal import UNTUNED, Personal
from pi_appliance.detect._seizure import SeizureDetector

DetectorFactory = Callable[[Sensitivity], Detector]

DETECTORS: Mapping[EventKind, DetectorFactory] = {
    EventKind.SEIZURE: SeizureDetector,
    EventKind.FALL: FallDetector,
    EventKind.JERKS: JerkDetector,
}


def detectors_for(
    personal: Personal, untuned: Mapping[EventKind, DetectorFactory] = DETECTORS
) -> Mapping[EventKind, DetectorFactory]:
    tuned = dict(untuned)
    if personal.seizure != UNTUNED.seizure:
        tuned[EventKind.SEIZURE] = partial(SeizureDetector, tuning=personal.seizure)
    if personal.jerks != UNTUNED.jerks:
        tuned[EventKind.JERKS] = partial(JerkDetector, tuning=personal.jerks)
    return tuned
