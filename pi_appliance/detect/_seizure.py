"""Finds convulsions: strong, fast movement that goes on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pi_appliance.detect._events import Course, Event, EventKind, Sensitivity
from pi_appliance.motion._resample import LOOKAHEAD_S
from pi_appliance.motion._samples import RATE_HZ, Block, Floats, Limb

_SHAKING_G = 0.15
_SUSPECT_S = 5
_ALARM_S = {Sensitivity.FEWER_ALARMS: 14, Sensitivity.STANDARD: 10, Sensitivity.CATCH_MORE: 8}
_OVER_S = 30
_SAME_EVENT_S = 90
_LOST_S = 20


class SeizureDetector:
    def __init__(self, sensitivity: Sensitivity) -> None:
        self._alarm_s = _ALARM_S[sensitivity]
        self._held: dict[Limb, tuple[int, Floats]] = {}
        self._shaking_s: dict[Limb, int] = {}
        self._seen_s: dict[Limb, int] = {}
        self._event: Event | None = None

    @property
    def suspect_limbs(self) -> frozenset[Limb]:
        return frozenset(limb for limb, run in self._shaking_s.items() if run >= _SUSPECT_S)

    def feed(self, blocks: Sequence[Block], now_s: float) -> list[Event]:
        changed = {}
        for second, limb, size_g in sorted(row for block in blocks for row in self._cut(block)):
            before = self._event
            self._step(second, limb, size_g)
            if self._event is not None and self._event != before:
                changed[self._event.key] = self._event
        event = self._event
        if event is not None and event.course is Course.ONGOING:
            silent_s = now_s - max(self._seen_s[limb] for limb in event.limbs)
            if silent_s > _LOST_S:
                self._event = changed[event.key] = replace(event, course=Course.LOST)
        return list(changed.values())

    def finish(self) -> list[Event]:
        return []

    def _cut(self, block: Block) -> list[tuple[int, Limb, float]]:
        tick, rows = self._held.get(block.limb, (block.start_tick, block.acc_g[:0]))
        if tick + len(rows) == block.start_tick and rows.shape[1] == block.acc_g.shape[1]:
            rows = np.concatenate([rows, block.acc_g])
        else:
            tick, rows = block.start_tick, block.acc_g
        skip = min(-tick % RATE_HZ, len(rows))
        count = (len(rows) - skip) // RATE_HZ
        used = skip + count * RATE_HZ
        self._held[block.limb] = tick + used, rows[used:]
        seconds = rows[skip:used].reshape(count, RATE_HZ, rows.shape[1])
        first = (tick + skip) // RATE_HZ + 1
        sizes_g = np.sqrt(seconds.var(axis=1).sum(axis=1)).tolist()
        return [(first + at, block.limb, size_g) for at, size_g in enumerate(sizes_g)]

    def _step(self, second: int, limb: Limb, size_g: float) -> None:
        self._seen_s[limb] = second
        run_s = self._shaking_s.get(limb, 0) + 1 if size_g > _SHAKING_G else 0
        self._shaking_s[limb] = run_s
        event = self._event
        if run_s >= self._alarm_s:
            if event is None or second - run_s - event.end_s >= _SAME_EVENT_S:
                serial = 0 if event is None else event.serial + 1
                alarm_s = second - 1 / RATE_HZ + LOOKAHEAD_S
                event = Event(EventKind.SEIZURE, serial, second - run_s, second, alarm_s, ())
            limbs = event.limbs if limb in event.limbs else (*event.limbs, limb)
            self._event = replace(event, end_s=second, limbs=limbs, course=Course.ONGOING)
        elif event is not None and limb in event.limbs and second - event.end_s >= _OVER_S:
            self._event = replace(event, course=Course.OVER)
