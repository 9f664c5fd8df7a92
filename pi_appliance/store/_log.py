"""The writing side of the event log. It runs in its own thread and survives a bad disk."""

import logging
import math
import shutil
import sqlite3
import time
from itertools import count
from pathlib import Path

from sqlite_utils import Database

from pi_appliance.store._records import Record, RunRecord, WaveformRecord
from pi_appliance.store._schema import DATABASE_NAME, is_corruption, open_for_writing, transaction
from pi_appliance.store._space import WARN_BELOW_BYTES, make_room
from pi_appliance.system._writer import BackgroundWriter

_log = logging.getLogger(__name__)
_SET_ASIDE_SHOWN_S = 24 * 3600


class EventLog:
    def __init__(self, data_dir: Path) -> None:
        self.path = data_dir / DATABASE_NAME
        self._db: Database | None = None
        self._run: RunRecord | None = None
        self._found_corrupt = False
        self._nearly_full = False
        self._set_aside = ""
        self._set_aside_s = -math.inf
        self._writer: BackgroundWriter[Record] = BackgroundWriter("event log", self._write)

    def put(self, record: Record) -> None:
        self._writer.put(record.key, record, expendable=isinstance(record, WaveformRecord))

    def report_corruption(self) -> None:
        """For readers, who can meet damage in old pages that the writer never touches."""
        self._found_corrupt = True

    def problem(self) -> str | None:
        if problem := self._writer.problem():
            return problem
        if self._nearly_full:
            return "The disk is nearly full."
        if time.monotonic() - self._set_aside_s < _SET_ASIDE_SHOWN_S:
            return f"It was damaged. It is kept as {self._set_aside}, and a new one is in use."
        return None

    def flush(self, timeout_s: float) -> bool:
        return self._writer.flush(timeout_s)

    def close(self, timeout_s: float) -> None:
        self._writer.close(timeout_s)

    def _write(self, records: list[Record]) -> None:
        self._run = next((each for each in records if isinstance(each, RunRecord)), self._run)
        others = [record for record in records if record is not self._run]
        try:
            self._commit(others)
        except sqlite3.DatabaseError as error:
            if not is_corruption(error):
                raise
            self._found_corrupt = True
            self._commit(others)

    def _commit(self, records: list[Record]) -> None:
        if self._found_corrupt:
            self._set_database_aside()
        try:
            # Writes to a file that was deleted would succeed, and be lost.
            if self._db is None or not self.path.exists():
                self._disconnect()
                self._db = open_for_writing(self.path)
            make_room(self._db, self._free_bytes)
            with transaction(self._db):
                # The run goes first, and into every batch, as all times hang on it.
                for record in records if self._run is None else [self._run, *records]:
                    record.write(self._db)
        except Exception:
            self._disconnect()
            raise
        self._nearly_full = self._free_bytes() < WARN_BELOW_BYTES
        if self._run is not None and self._run.stopped:
            self._disconnect()

    def _free_bytes(self) -> int:
        return shutil.disk_usage(self.path.parent).free

    def _disconnect(self) -> None:
        db, self._db = self._db, None
        if db is not None:
            db.conn.close()

    def _set_database_aside(self) -> None:
        names = (f"{self.path.stem}-damaged-{number}.db" for number in count(1))
        name = next(name for name in names if not self.path.with_name(name).exists())
        self._disconnect()
        for suffix in ("-shm", "-wal", ""):
            if (part := self.path.with_name(self.path.name + suffix)).exists():
                part.rename(self.path.with_name(name + suffix))
        _log.error("The event log was damaged, and is kept as %s", name)
        self._found_corrupt = False
        self._set_aside, self._set_aside_s = name, time.monotonic()
