"""The hours of each day in which a sensor must be worn."""

from dataclasses import dataclass

_DAY_MINUTES = 24 * 60
_USUAL_NIGHT_HOURS = 8.0


@dataclass(frozen=True)
class WatchHours:
    """Minutes after local midnight. Equal times mean the whole day."""

    start_minute: int = 0
    end_minute: int = 0

    def contain(self, minute: int | None) -> bool:
        """An unknown time counts as inside."""
        if minute is None or self.start_minute == self.end_minute:
            return True
        return (minute - self.start_minute) % _DAY_MINUTES < self._minutes_to_end(self.start_minute)

    def hours_to_cover(self, minute: int | None) -> float:
        """How long a battery has to last: the rest of this night, or all of the next."""
        if minute is None or self.start_minute == self.end_minute:
            return _USUAL_NIGHT_HOURS
        return self._minutes_to_end(minute if self.contain(minute) else self.start_minute) / 60

    def _minutes_to_end(self, minute: int) -> int:
        return (self.end_minute - minute) % _DAY_MINUTES
