"""A backup: the log's rows as lines of JSON, through gzip. docs/storage.md has the format."""

import base64
import json
import zlib
from collections.abc import Generator, Iterator

from sqlite_utils import Database

from pi_appliance.store._reader import LogReader
from pi_appliance.store._schema import MOTION_TABLES, NOTABLE, table_names
from pi_appliance.store._waveforms import CHUNK_S

FORMAT = "bedside-monitor backup"
_GZIP = 31
# The motion of unmarked jerks would be nine tenths of the file.
_MOTION_WORTH_KEEPING = f"""WHERE rowid IN (
    SELECT chunks.rowid FROM events CROSS JOIN {{table}} AS chunks USING (run_uid)
    WHERE ({NOTABLE} OR note != '' OR uid IN (SELECT event_uid FROM annotations))
    AND chunks.start_s > motion_start_s - {CHUNK_S} AND chunks.start_s <= motion_end_s)"""


def backup(log: LogReader) -> Generator[bytes, None, None]:
    """One moment of the log, made while it is read, so it needs no room on the disk."""
    packer = zlib.compressobj(3, wbits=_GZIP)
    with log.connect() as db:
        db.execute("BEGIN")
        for line in _lines(db):
            text = json.dumps(line, default=lambda data: base64.b64encode(data).decode())
            if packed := packer.compress(f"{text}\n".encode()):
                yield packed
    yield packer.flush()


def _lines(db: Database) -> Iterator[object]:
    yield {"format": FORMAT, "version": db.execute("PRAGMA user_version").fetchone()[0]}
    for table in table_names(db):
        kept = _MOTION_WORTH_KEEPING.format(table=table) if table in MOTION_TABLES else ""
        rows = db.execute(f"SELECT * FROM {table} {kept}")
        yield {"table": table, "columns": [column[0] for column in rows.description]}
        yield from rows
    yield {"end": True}
