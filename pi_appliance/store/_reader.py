"""The reading side of the event log. Each call has its own connection, for any thread."""

import json
import math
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
from pi_appliance.store._schema import MIGRATIONS, is_corruption
from pi_appliance.store._waveforms import CHUNK_S, unpack

Row = dict[str, Any]
MAX_MOTION_S = 2 * 3600

_EVENTS = """
    SELECT events.*, runs.origin_unix_s, runs.clock_set
    FROM events JOIN runs ON runs.uid = events.run_uid
"""


class LogUnreadableError(Exception):
    """The message is for the page."""


@dataclass(frozen=True)
class StoredMotion:
    start_s: float
    waveforms: dict[Limb, Waveform]
    heart_rate: dict[Limb, list[tuple[float, int]]]


class LogReader:
    def __init__(self, path: Path, on_corruption: Callable[[], None]) -> None:
        self._path = path
        self._on_corruption = on_corruption

    def events(self, limit: int, before_id: int | None = None) -> list[Row]:
        """Newest first. Order comes from the id, as the wall clock may have been wrong."""
        with self.connect() as db:
            newest = f"{_EVENTS} WHERE id < ? ORDER BY id DESC LIMIT ?"
            below = math.inf if before_id is None else before_id
            return [_filled(db, row) for row in list(db.query(newest, [below, limit]))]

    def event(self, event_id: int) -> Row | None:
        with self.connect() as db:
            rows = list(db.query(f"{_EVENTS} WHERE id = ?", [event_id]))
            return _filled(db, rows[0]) if rows else None

    def motion(self, event: Row) -> StoredMotion | None:
        """None once it has been dropped for lack of space."""
        if event["motion_start_s"] is None:
            return None
        start_s = int(event["motion_start_s"] // CHUNK_S) * CHUNK_S
        end_s = min(event["motion_end_s"], start_s + MAX_MOTION_S)
        with self.connect() as db:
            chunks = db.execute(
                "SELECT limb, start_s, motion, heart_rate FROM waveforms "
                "WHERE run_uid = ? AND start_s BETWEEN ? AND ? ORDER BY start_s",
                [event["run_uid"], start_s, end_s],
            ).fetchall()
        if not chunks:
            return None
        shape = ((chunks[-1][1] + CHUNK_S - start_s) * RATE_HZ, len(CHANNELS))
        limbs = [limb for limb in Limb if any(chunk[0] == limb for chunk in chunks)]
        stored = StoredMotion(
            start_s,
            {limb: np.full(shape, np.nan, np.float32) for limb in limbs},
            {limb: [] for limb in limbs},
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
        return connection


def _filled(db: Database, event: Row) -> Row:
    event["limbs"] = json.loads(event["limbs"])
    event["jerk_frequency"] = json.loads(event["jerk_frequency"])
    event["phases"] = list(
        db.query(
            "SELECT phase, limb, start_s, end_s FROM phases WHERE event_uid = ? ORDER BY start_s",
            [event["uid"]],
        )
    )
    first_press = db.execute(
        "SELECT after_s FROM alarms JOIN acknowledgements ON alarm_uid = alarms.uid "
        "WHERE event_uid = ? ORDER BY alarms.rowid, after_s LIMIT 1",
        [event["uid"]],
    ).fetchone()
    event["acknowledged_after_s"] = first_press and first_press[0]
    return event
