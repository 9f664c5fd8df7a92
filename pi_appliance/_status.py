"""The immutable snapshot that the detection loop publishes for everything else to read."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pi_appliance.alarm._verdict import Verdict
from pi_appliance.detect._events import Event, PhaseName
from pi_appliance.detect._health import Health
from pi_appliance.motion._ring import Waveform
from pi_appliance.motion._samples import Limb
from pi_appliance.sensors._reports import LinkReport

TRACE_S = 20


@dataclass(frozen=True, eq=False)
class LimbStatus:
    health: Health
    link: LinkReport
    heart_rate_bpm: int | None
    trace_g: Waveform  # the magnitude over the last TRACE_S


@dataclass(frozen=True)
class Status:
    now_s: float = 0.0
    verdict: Verdict = field(default_factory=Verdict)
    limbs: Mapping[Limb, LimbStatus] = field(default_factory=dict)
    phase: PhaseName | None = None  # of the latest seizure
    pressed_s: float | None = None  # when the button on the box last went down
    changed_events: Mapping[str, Event] = field(default_factory=dict)  # since the last status
