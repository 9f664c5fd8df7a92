"""The history as CSV that a spreadsheet opens without running anything."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date

from sqlite_utils import Database

from pi_appliance.store._period import Period, medicines
from pi_appliance.web._diary_tally import tally
from pi_appliance.web._diary_time import LocalTime, nights
from pi_appliance.web._report_page import medicines_between

_Rows = Iterator[Sequence[object]]
# Also after a semicolon or line end: where commas are decimal, a new cell may begin there.
_FORMULA = re.compile(r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
_WHEN = ("date", "time", "utc_offset")
_LOT_CHARS = 50_000


def as_csv(rows: Iterable[Sequence[object]]) -> Iterator[bytes]:
    text = io.StringIO()
    text.write("\N{BYTE ORDER MARK}")  # or Excel takes it for a local code page
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        writer.writerow(map(_cell, row))
        if text.tell() > _LOT_CHARS:
            yield text.getvalue().encode()
            text.seek(0)
            text.truncate()
    yield text.getvalue().encode()


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return round(value)  # whole numbers read the same under every decimal sign
    return _FORMULA.sub("'", value) if isinstance(value, str) else value


def _when(local: LocalTime, unix_s: float) -> tuple[str, str, str]:
    at = local.at(unix_s).astimezone(local.zone)
    return at.date().isoformat(), f"{at:%H:%M:%S}", f"UTC{at:%z}"


def _seizures(db: Database, local: LocalTime, first: date, last: date) -> _Rows:
    yield (*_WHEN, "clock_set", "length_s", "end_was_seen", "source", "certainty", "note")
    for each in tally(Period(db, *local.days(first, last))).seizures:
        facts = (each.clock_set, each.duration_s, each.end_was_seen, each.source, each.certainty)
        yield (*_when(local, each.unix_s), *facts, each.note)


def _events(db: Database, local: LocalTime, first: date, last: date) -> _Rows:
    names = ("id", "kind", "source", "mark", "sounded", "acknowledged_after_s", "note")
    yield (*_WHEN, "clock_set", "length_s", "limbs", *names)
    for event in Period(db, *local.days(first, last)).all_events():
        facts = (bool(event["clock_set"]), event["duration_s"], " ".join(event["limbs"]))
        yield (*_when(local, event["unix_s"]), *facts, *(event[name] for name in names))


def _doses(db: Database, local: LocalTime, first: date, last: date) -> _Rows:
    names = ("name", "amount", "outcome", "note")
    yield (*_WHEN, *names)
    for dose in Period(db, *local.days(first, last)).doses():
        yield (*_when(local, dose["unix_s"]), *(dose[name] for name in names))


def _medicines(db: Database, local: LocalTime, first: date, last: date) -> _Rows:
    names = ("name", "amount", "schedule", "started_on", "stopped_on")
    yield (*names, "rescue")
    for row in medicines_between(medicines(db), first, last):
        yield (*(row[name] for name in names), bool(row["rescue"]))


def _nights(db: Database, local: LocalTime, first: date, last: date) -> _Rows:
    yield ("evening", "night_min", "watched_min")
    for night in nights(db, local, first, last):
        yield (str(night.evening), int(night.length_s / 60), int((night.watched_s + 0.001) / 60))


TABLES: dict[str, Callable[[Database, LocalTime, date, date], _Rows]] = {
    "seizures": _seizures,
    "events": _events,
    "doses": _doses,
    "medicines": _medicines,
    "nights": _nights,
}
