"""From seconds of movement to bouts of it. Time is an argument."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from pi_appliance.camera._frames import FRAME_RATE_HZ
from pi_appliance.camera._seconds import Second
from pi_appliance.detect._events import Event, EventKind

_SUSTAINED_S = 3
_LONGEST_REST_S = 3
# Turning over is done sooner, and a sensor can miss it.
_UNFELT_S = 10
_SHOWN_FOR_S = 30.0


@dataclass
class _Bout:
    start_s: float
    end_s: float
    seconds_moved: int = 0


def movement_events(seconds: Iterable[Second], taught_px: float | None = None) -> list[Event]:
    bouts: list[_Bout] = []
    for number, second in enumerate(seconds):
        threshold_px = taught_px or second.noise_threshold_px
        if second.level_px > threshold_px:
            over = [frame for frame, px in enumerate(second.signal_px) if px > threshold_px]
            start_s, end_s = (number + frame / FRAME_RATE_HZ for frame in (over[0], over[-1]))
            if not bouts or start_s - bouts[-1].end_s > _LONGEST_REST_S:
                bouts.append(_Bout(start_s, end_s))
            bouts[-1].end_s = end_s
            bouts[-1].seconds_moved += 1
    sustained = (bout for bout in bouts if bout.seconds_moved >= _SUSTAINED_S)
    return [
        Event(EventKind.MOVEMENT, serial, bout.start_s, bout.end_s, None, ())
        for serial, bout in enumerate(sustained)
    ]


class UnfeltMovement:
    """Movement that the camera goes on seeing, and that no working sensor feels."""

    def __init__(self) -> None:
        self._seconds_moved = 0
        self._moved_s = -math.inf
        self._shown_until_s = -math.inf

    def see_movement(self, now_s: float) -> None:
        """Once for each second of it."""
        goes_on = now_s - self._moved_s < _LONGEST_REST_S + 1.5
        self._seconds_moved = self._seconds_moved + 1 if goes_on else 1
        self._moved_s = now_s
        if self._seconds_moved >= _UNFELT_S:
            self._shown_until_s = now_s + _SHOWN_FOR_S

    def feel_movement(self) -> None:
        self._seconds_moved, self._shown_until_s = 0, -math.inf

    def is_shown(self, now_s: float) -> bool:
        return now_s < self._shown_until_s
