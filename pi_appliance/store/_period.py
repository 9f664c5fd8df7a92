"""Reads the log by wall-clock time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from sqlite_utils import Database

from pi_appliance.store._reader import EVENTS, Row, filled
from pi_appliance.store._schema import NOTABLE

_MOVED_AT_MOST_S = 2 * 24 * 3600  # how far a mark made by hand can move an event's start
_EVENTS_AT_ONCE = 1000


def _within(column: str) -> str:
    return f"{column} >= :start - origin_unix_s AND {column} < :end - origin_unix_s"


@dataclass(frozen=True)
class Period:
    db: Database
    start_unix_s: float
    end_unix_s: float

    def notable_events(self) -> list[Row]:
        """Oldest first, with all but the jerks that nobody has marked."""
        return list(self._events(NOTABLE))

    def all_events(self) -> Iterator[Row]:
        return self._events("1")

    def jerk_count(self) -> int:
        """Counted by subtraction, which needs only the indexes."""
        count = f"""SELECT count(*) FROM runs CROSS JOIN events ON runs.uid = run_uid
            WHERE {_within("start_s")}"""
        both = f"SELECT ({count}) - ({count} AND {NOTABLE})"
        return int(self.db.execute(both, self._bounds).fetchone()[0])

    def diary_seizures(self) -> list[Row]:
        return self._entries("diary_seizures")

    def doses(self) -> list[Row]:
        return self._entries("doses")

    def rescues(self) -> list[Row]:
        return self._entries("doses", "outcome = 'rescue'")

    def dose_totals(self) -> list[Row]:
        totals = """SELECT name, sum(outcome = 'given') AS given, sum(outcome = 'missed') AS missed,
            sum(outcome = 'rescue') AS rescue FROM doses WHERE unix_s >= :start AND unix_s < :end
            GROUP BY name COLLATE NOCASE"""
        return list(self.db.query(totals, self._bounds))

    def sounded_alarms(self) -> list[Row]:
        """One for each event, however it escalated, and none for a test."""
        alarms = f"""
            SELECT alarms.kind, priority, origin_unix_s + min(raised_s) AS unix_s, clock_set
            FROM runs CROSS JOIN alarms ON runs.uid = alarms.run_uid
            LEFT JOIN events ON events.uid = event_uid
            WHERE {_within("raised_s")} AND priority IN ('high', 'medium')
                AND alarms.kind != 'practice' AND mark IS NOT 'test'
            GROUP BY coalesce(event_uid, alarms.uid) ORDER BY unix_s"""
        return list(self.db.query(alarms, self._bounds))

    def watched_s(self, spans: Sequence[tuple[float, float]]) -> list[float]:
        """In each span. Time that has no sure date is left out, and none counts twice."""
        stretches = self.db.execute(
            """
            SELECT origin_unix_s + start_s, origin_unix_s + end_s
            FROM runs CROSS JOIN watched ON runs.uid = run_uid
            WHERE clock_set AND origin_unix_s + alive_s > :start
                AND start_s < :end - origin_unix_s
            UNION ALL SELECT origin_unix_s + watched_since_s, origin_unix_s + alive_s FROM runs
            WHERE clock_set AND watched_since_s NOT NULL AND NOT EXISTS (
                SELECT 1 FROM watched WHERE run_uid = runs.uid AND start_s = watched_since_s)
            ORDER BY 1
            """,
            self._bounds,
        ).fetchall()
        if not (stretches and spans):
            return [0.0] * len(spans)
        starts, ends = np.array(stretches).T
        ends = np.maximum.accumulate(np.maximum(starts, ends))
        starts = np.maximum(starts, np.r_[-np.inf, ends[:-1]])
        before = np.r_[0, np.cumsum(ends - starts)[:-1]]
        edges = np.clip(spans, self.start_unix_s, self.end_unix_s)
        last = np.maximum(0, np.searchsorted(starts, edges, "right") - 1)
        so_far = before[last] + np.clip(edges - starts[last], 0, (ends - starts)[last])
        return [float(each) for each in so_far[:, 1] - so_far[:, 0]]

    def breaks(self) -> list[Row]:
        """The known reasons why nobody was watched, each cut to this period."""
        breaks = """
            SELECT reason, max(:start, origin_unix_s + start_s) AS start_unix_s,
                min(:end, coalesce(origin_unix_s + end_s, :end)) AS end_unix_s
            FROM runs CROSS JOIN outages ON runs.uid = run_uid
            WHERE clock_set AND limb IS NULL AND start_s < :end - origin_unix_s
                AND coalesce(origin_unix_s + end_s, :end) > :start
            ORDER BY start_unix_s"""
        return list(self.db.query(breaks, self._bounds))

    def has_undated_runs(self) -> bool:
        undated = """SELECT 1 FROM runs
            WHERE NOT clock_set AND origin_unix_s < :end AND origin_unix_s + alive_s > :start"""
        return self.db.execute(undated, self._bounds).fetchone() is not None

    @property
    def _bounds(self) -> dict[str, float]:
        return {"start": self.start_unix_s, "end": self.end_unix_s}

    def _events(self, condition: str) -> Iterator[Row]:
        start, end = self.start_unix_s, self.end_unix_s
        cursor = self.db.execute(
            f"{EVENTS} WHERE {condition} AND {_within('start_s')} ORDER BY origin_unix_s + start_s",
            {"start": start - _MOVED_AT_MOST_S, "end": end + _MOVED_AT_MOST_S},
        )
        names = [column[0] for column in cursor.description]
        while rows := cursor.fetchmany(_EVENTS_AT_ONCE):
            events = filled(self.db, [dict(zip(names, row, strict=True)) for row in rows])
            yield from (event for event in events if start <= event["unix_s"] < end)

    def _entries(self, table: str, condition: str = "1") -> list[Row]:
        entries = f"""SELECT * FROM {table}
            WHERE unix_s >= :start AND unix_s < :end AND {condition} ORDER BY unix_s"""
        return list(self.db.query(entries, self._bounds))


def first_unix_s(db: Database) -> float | None:
    """The earliest date in the log."""
    first: float | None = db.execute(
        """SELECT min(first) FROM (SELECT min(origin_unix_s) AS first FROM runs
        WHERE clock_set OR EXISTS (SELECT 1 FROM events WHERE run_uid = runs.uid)
        UNION SELECT min(strftime('%s', coalesce(started_on, stopped_on)) + 0) FROM medicines
        UNION SELECT min(unix_s) FROM diary_seizures UNION SELECT min(unix_s) FROM doses)"""
    ).fetchone()[0]
    return first


def runs_between(db: Database, start_unix_s: float, end_unix_s: float) -> list[Row]:
    runs = """SELECT uid, origin_unix_s FROM runs WHERE clock_set AND origin_unix_s < ?
        AND (origin_unix_s + alive_s > ? OR position = (SELECT max(position) FROM runs))"""
    return list(db.query(runs, [end_unix_s, start_unix_s]))


def medicines(db: Database) -> list[Row]:
    return list(db.query("SELECT * FROM medicines ORDER BY name COLLATE NOCASE, started_on"))


def entry(db: Database, table: str, uid: str) -> Row | None:
    return next(iter(list(db.query(f"SELECT * FROM {table} WHERE uid = ?", [uid]))), None)
