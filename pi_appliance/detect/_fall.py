"""Finds falls: a dip towards free fall, an impact, a turn of gravity, then stillness."""

from collections.abc import Sequence

import numpy as np

from pi_appliance.detect._events import Event, EventKind, Sensitivity
from pi_appliance.motion._resample import LOOKAHEAD_S
from pi_appliance.motion._ring import RingBuffer
from pi_appliance.motion._samples import RATE_HZ, Block, Limb

_IMPACT_G = {Sensitivity.FEWER_ALARMS: 3.5, Sensitivity.STANDARD: 3.0, Sensitivity.CATCH_MORE: 2.5}
_SPAN = 3 * RATE_HZ


class FallDetector:
    def __init__(self, sensitivity: Sensitivity = Sensitivity.STANDARD) -> None:
        self._impact_g = _IMPACT_G[sensitivity]
        self._rings = {limb: RingBuffer(400) for limb in Limb}
        self._impacts: list[tuple[int, Limb]] = []
        self._falls: list[Event] = []
        self._serial = 0

    @property
    def suspect_limbs(self) -> frozenset[Limb]:
        return frozenset()

    def feed(self, blocks: Sequence[Block], now_s: float) -> list[Event]:
        for block in blocks:
            self._rings[block.limb].write(block)
            for at in np.flatnonzero(block.magnitude_g > self._impact_g):
                self._impacts.append((block.start_tick + int(at), block.limb))
        due = [(at, limb) for at, limb in self._impacts if at + _SPAN < self._rings[limb].end_tick]
        self._impacts = [impact for impact in self._impacts if impact not in due]
        events = []
        for tick, limb in sorted(due):
            size_g = self._rings[limb].read(tick - RATE_HZ, tick + _SPAN)[:, 0]
            impact_s = tick / RATE_HZ
            if self._falls and impact_s - self._falls[-1].start_s < 10:
                continue
            if size_g[:RATE_HZ].min() < 0.6 and size_g[-RATE_HZ:].std() < 0.1:
                self._serial += 1
                alarm_s = (tick + _SPAN) / RATE_HZ + LOOKAHEAD_S
                fall = Event(EventKind.FALL, self._serial, impact_s, impact_s + 1, alarm_s, (limb,))
                self._falls = [fall]
                events.append(fall)
        return events

    def finish(self) -> list[Event]:
        return []
