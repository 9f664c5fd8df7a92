"""Deletes the whole log, so that no file holds any of it."""

import sqlite3
from pathlib import Path

from sqlite_utils import Database

from pi_appliance.store._schema import table_names, transaction


def erase_tables(db: Database) -> None:
    """In place, so that open readers come to no harm and no event's id is used twice."""
    # Zeroing would copy the whole file into the write-ahead log. It is rebuilt instead.
    db.execute("PRAGMA secure_delete = OFF")
    try:
        with transaction(db):
            for table in table_names(db):
                db.execute(f"DELETE FROM {table}")
        db.execute("VACUUM")
    finally:
        db.execute("PRAGMA secure_delete = ON")
    is_busy, *_ = db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()
    if is_busy:
        raise sqlite3.OperationalError("a download is still reading the log")


def erase_copies(database: Path) -> None:
    """Those set aside as damaged, and any that an interrupted restore left."""
    for path in database.parent.glob(f"{database.stem}-*.db*"):
        path.unlink()
