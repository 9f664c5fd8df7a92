"""Holds reports back until they can change a decision.

Detectors decide on whole seconds. Working through every packet as it came would cost
several times the processor, and sound no alarm sooner.
"""

import math

from pi_appliance.detect._events import DECISION_DELAY_S
from pi_appliance.motion._samples import Limb, Samples
from pi_appliance.sensors._reports import Report

_TIMERS_EVERY_S = 0.5


class Pacer:
    def __init__(self) -> None:
        self._held: list[Report] = []
        self._seconds: dict[Limb, int] = {}
        self._released_s = -math.inf

    def release(self, reports: list[Report], now_s: float, at_once: bool) -> list[Report] | None:
        """Everything held so far, or None if it can wait."""
        self._held += reports
        for samples in reports:
            if isinstance(samples, Samples) and len(samples):
                second = math.floor(samples.time_s[-1] - DECISION_DELAY_S + 1e-6)
                at_once |= second != self._seconds.get(samples.limb)
                self._seconds[samples.limb] = second
        if not at_once and now_s - self._released_s < _TIMERS_EVERY_S:
            return None
        held, self._held, self._released_s = self._held, [], now_s
        return held
