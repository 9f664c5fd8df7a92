"""The reading side of the event log. Each call has its own connection, for any thread."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from sqlite_utils import Database

from pi_appliance.motion._ring import CHANNELS, Waveform
from pi_appliance.motion._samples import RATE_HZ, Limb
from pi_appliance.store._camera import CameraRecord, read_camera
from pi_appliance.store._schema import MIGRATIONS, NOTABLE, is_corruption
from pi_appliance.store._terms import Moment
from pi_appliance.store._waveforms import CHUNK_S, unpack

Row = dict[str, Any]
VIEWS = {
    "notable": NOTABLE,
    "unchecked": f"{NOTABLE} AND mark IS NULL AND kind IN ('seizure', 'fall')",
    "comparable": f"""{NOTABLE} AND motion_start_s NOT NULL
        AND kind NOT IN ('practice', 'got_up')""",
    "jerks": "kind = 'jerks'",
    "all": "1",
}
# CROSS keeps the few runs as the outer loop, so that each is one search of an index.
EVENTS = """
    SELECT events.*, runs.origin_unix_s, runs.clock_set
    FROM runs CROSS JOIN events ON runs.uid = events.run_uid
"""


class LogUnreadableError(Exception):
    """The message is for the page."""


@dataclass(frozen=True)
class StoredMotion:
    start_s: float
    waveforms: dict[Limb, Waveform]
    heart_rate: dict[Limb, list[tuple[float, int]]]
    camera: list[CameraRecord]


class LogReader:
    def __init__(self, path: Path, on_corruption: Callable[[], None]) -> None:
        self._path = path
        self._on_corruption = on_corruption

    def events(self, limit: int, before_id: int | None = None, view: str = "notable") -> list[Row]:
        """Newest first, by the order of the runs, as the wall clock may have been wrong."""
        with self.connect() as db:
            last = db.execute(
                "SELECT position, start_s, id FROM events JOIN runs ON runs.uid = run_uid "
                "WHERE id = ?",
                [before_id],
            ).fetchone()
            if last is not None:
                older, values = "position <= ? AND (position, start_s, id) < (?, ?, ?)", [*last]
                values.insert(0, last[0])
            else:
                older, values = ("1", []) if before_id is None else ("+id < ?", [before_id])
            newest = (
                f"{EVENTS} WHERE {VIEWS[view]} AND {older} "
                "ORDER BY position DESC, start_s DESC, id DESC LIMIT ?"
            )
            return filled(db, list(db.query(newest, [*values, limit])))

    def event(self, event_id: int) -> Row | None:
        with self.connect() as db:
            rows = list(db.query(f"{EVENTS} WHERE id = ?", [event_id]))
            return filled(db, rows)[0] if rows else None

    def motion(self, event: Row, from_s: float, until_s: float) -> StoredMotion | None:
        """What is kept of the event between those times. None if nothing is."""
        if event["motion_start_s"] is None:
            return None
        start_s = int(max(from_s, event["motion_start_s"]) // CHUNK_S) * CHUNK_S
        end_s = min(until_s, event["motion_end_s"])
        with self.connect() as db:
            chunks = db.execute(
                "SELECT limb, start_s, motion, heart_rate FROM waveforms "
                "WHERE run_uid = ? AND start_s BETWEEN ? AND ? ORDER BY start_s",
                [event["run_uid"], start_s, end_s],
            ).fetchall()
            camera = read_camera(db, event["run_uid"], start_s, end_s)
        if not chunks:
            return None
        start_s = chunks[0][1]
        shape = ((chunks[-1][1] + CHUNK_S - start_s) * RATE_HZ, len(CHANNELS))
        limbs = [limb for limb in Limb if any(chunk[0] == limb for chunk in chunks)]
        stored = StoredMotion(
            start_s,
            {limb: np.full(shape, np.nan, np.float32) for limb in limbs},
            {limb: [] for limb in limbs},
            camera,
        )
        for limb, chunk_s, motion, heart_rate in chunks:
            row = (chunk_s - start_s) * RATE_HZ
            stored.waveforms[limb][row : row + CHUNK_S * RATE_HZ] = unpack(motion)
            stored.heart_rate[limb] += [tuple(pulse) for pulse in json.loads(heart_rate)]
        return stored

    @contextmanager
    def connect(self) -> Iterator[Database]:
        try:
            with closing(self._open()) as connection:
                yield Database(connection)
        except sqlite3.Error as error:
            if is_corruption(error):
                self._on_corruption()
            raise LogUnreadableError(f"The event log cannot be read: {error}.") from error

    def _open(self) -> sqlite3.Connection:
        """Until the writer has made the tables, an empty log stands in."""
        if self._path.exists():
            connection = sqlite3.connect(f"{self._path.absolute().as_uri()}?mode=ro", uri=True)
            try:
                if connection.execute("PRAGMA user_version").fetchone()[0]:
                    return connection
            except sqlite3.Error:
                connection.close()
                raise
            connection.close()
        connection = sqlite3.connect(":memory:")
        for migrate in MIGRATIONS:
            migrate(Database(connection))
        connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
        return connection


def filled(db: Database, events: list[Row]) -> list[Row]:
    """Adds what other tables know. `began_s` and `ended_s` follow marks made by hand."""
    by_uid = {event["uid"]: event for event in events}
    among, uids = "event_uid IN (SELECT value FROM json_each(?))", [json.dumps(list(by_uid))]
    for event in events:
        event["limbs"] = json.loads(event["limbs"])
        event.update(phases=[], annotations=[], began_s=event["start_s"], ended_s=event["end_s"])
        event.update(sounded=False, acknowledged_after_s=None, acknowledged_by=None)
    merged = f"SELECT * FROM phases WHERE {among} AND limb IS NULL ORDER BY start_s"
    for phase in db.query(merged, uids):
        by_uid[phase["event_uid"]]["phases"].append(phase)
    for each in db.query(f"SELECT * FROM annotations WHERE {among} ORDER BY time_s", uids):
        event = by_uid[each["event_uid"]]
        event["annotations"].append(each)
        if each["label"] in (Moment.START, Moment.END):
            event["began_s" if each["label"] == Moment.START else "ended_s"] = each["time_s"]
    for uid, after_s, source in db.execute(
        "SELECT event_uid, after_s, source FROM alarms "
        "LEFT JOIN acknowledgements ON alarm_uid = alarms.uid "
        f"WHERE {among} ORDER BY alarms.rowid DESC, after_s DESC",
        uids,
    ):
        by_uid[uid].update(sounded=True, acknowledged_after_s=after_s, acknowledged_by=source)
    for event in events:
        event["unix_s"] = event["origin_unix_s"] + event["began_s"]
        event["duration_s"] = max(0.0, event["ended_s"] - event["began_s"])
        is_ended_by_hand = any(each["label"] == Moment.END for each in event["annotations"])
        event["end_was_seen"] = event["course"] == "over" or is_ended_by_hand
        if event["source"] == "missed" and not (
            is_ended_by_hand or event["end_s"] > event["start_s"]
        ):
            event["duration_s"] = None
    return events
