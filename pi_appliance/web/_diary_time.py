"""Days and nights in the box's time zone. Around a change of the clocks they differ in length."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from typing import NamedTuple

from sqlite_utils import Database

from pi_appliance.alarm._hours import WatchHours
from pi_appliance.store._period import Period
from pi_appliance.web._box import box

DAY = timedelta(days=1)
_USUAL_NIGHT = WatchHours(21 * 60, 7 * 60)
_JUST_BEGUN_S = 600  # the log is up to two minutes behind
_SMALL_HOURS_END_MINUTE = 5 * 60


@dataclass(frozen=True)
class LocalTime:
    zone: tzinfo | None
    hours: WatchHours
    now_unix_s: float

    @property
    def today(self) -> date:
        return self.at(self.now_unix_s).date()

    @property
    def night_hours(self) -> str:
        minutes = (self.hours.start_minute, self.hours.end_minute)
        return " to ".join(f"{minute // 60:02}:{minute % 60:02}" for minute in minutes)

    def at(self, unix_s: float) -> datetime:
        return datetime.fromtimestamp(unix_s, self.zone)

    def days(self, first: date, last: date) -> tuple[float, float]:
        return self._unix_s(first, 0), self._unix_s(last + DAY, 0)

    def night(self, evening: date) -> tuple[float, float]:
        """The night that follows that day, cut off at the present."""
        start, end = self.hours.start_minute, self.hours.end_minute
        first = evening + DAY if start < _SMALL_HOURS_END_MINUTE else evening
        start_unix_s = self._unix_s(first, start)
        end_unix_s = self._unix_s(first + DAY if end < start else first, end)
        return start_unix_s, max(start_unix_s, min(end_unix_s, self.now_unix_s))

    def _unix_s(self, day: date, minute: int) -> float:
        at = datetime(day.year, day.month, day.day, minute // 60, minute % 60, 0, 0, self.zone)
        return at.timestamp()


def local_time() -> LocalTime:
    watch, clock = box().settings().watch, box().clock
    is_all_day = watch.hours.start_minute == watch.hours.end_minute
    hours = _USUAL_NIGHT if is_all_day else watch.hours
    return LocalTime(watch.zone, hours, clock.origin_unix_s() + clock.now_s())


class Night(NamedTuple):
    evening: date
    length_s: float
    watched_s: float


def nights(db: Database, local: LocalTime, first: date, last: date) -> list[Night]:
    """Those that follow these days, and have begun."""
    evenings = [first + number * DAY for number in range((last - first).days + 1)]
    spans = [local.night(evening) for evening in evenings]
    watched_s = Period(db, spans[0][0], spans[-1][1]).watched_s(spans)
    return [
        Night(evening, end - start, seconds)
        for evening, (start, end), seconds in zip(evenings, spans, watched_s, strict=True)
        if start < local.now_unix_s - _JUST_BEGUN_S
    ]
