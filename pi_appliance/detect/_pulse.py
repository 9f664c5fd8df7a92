"""The optional limits on heart rate."""

import math

from pi_appliance.motion._samples import Limb

_SUSTAINED_S = 30.0  # optical readings jump about whenever the arm moves
_STALE_S = 15.0


class PulseLimits:
    def __init__(self) -> None:
        self._outside: dict[Limb, tuple[float, float]] = {}

    def add(
        self, limb: Limb, time_s: float, bpm: int, lowest_bpm: int | None, highest_bpm: int | None
    ) -> None:
        if (lowest_bpm or 0) <= bpm <= (highest_bpm or math.inf):
            self._outside.pop(limb, None)
            return
        first_s, last_s = self._outside.get(limb, (time_s, time_s))
        self._outside[limb] = (first_s if time_s - last_s <= _STALE_S else time_s, time_s)

    def breached(self, now_s: float) -> tuple[Limb, ...]:
        return tuple(
            limb
            for limb, (first_s, last_s) in self._outside.items()
            if last_s - first_s >= _SUSTAINED_S and now_s - last_s <= _STALE_S
        )
