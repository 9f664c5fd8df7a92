"""Tells from a battery's level whether it is being charged."""

# A gauge that reads voltage wobbles, and bounces back after a load. Neither goes on and on.
_RISES_NEEDED = 3
_LONGEST_PAUSE_S = 600.0


class ChargeTrend:
    def __init__(self) -> None:
        self._percent: int | None = None
        self._rises = 0
        self._changed_s = 0.0

    def charging(self, percent: int, now_s: float) -> bool | None:
        """Takes the latest level. None while the trend says nothing, as on a full battery."""
        if now_s - self._changed_s > _LONGEST_PAUSE_S:
            self._rises = 0
        previous, self._percent = self._percent, percent
        if previous is not None and percent != previous:
            self._changed_s = now_s
            self._rises = max(self._rises, 0) + 1 if percent > previous else -1
        if self._rises < 0:
            return False
        return True if self._rises >= _RISES_NEEDED else None
