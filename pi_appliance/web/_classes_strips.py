"""Each limb's classes of movement, for the event's page."""

from dataclasses import dataclass

from pi_appliance.detect._movement import MovementClass, Stretch, classify, strip, within
from pi_appliance.detect._movement_features import Segments
from pi_appliance.motion._samples import Limb
from pi_appliance.store._reader import Row, StoredMotion


@dataclass(frozen=True)
class Strip:
    stretches: list[Stretch]  # in seconds from the event's start
    seconds: list[tuple[MovementClass, float]]  # during the event itself, the longest first


def limb_strips(event: Row, motion: StoredMotion) -> dict[Limb, Strip]:
    zero_s, strips = event["start_s"], {}
    for limb, waveform in motion.waveforms.items():
        stretches = strip(classify(Segments(waveform)), motion.start_s - zero_s)
        seconds: dict[MovementClass, float] = {}
        for name, a, b in within(stretches, event["began_s"] - zero_s, event["ended_s"] - zero_s):
            seconds[name] = seconds.get(name, 0) + b - a
        strips[limb] = Strip(stretches, sorted(seconds.items(), key=lambda each: -each[1]))
    return strips
