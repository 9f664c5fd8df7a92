"""The database's tables, as a list of migrations. A released one is never edited."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from sqlite_utils import Database

DATABASE_NAME = "events.db"
Migration = Callable[[Database], None]


class NewerDatabaseError(Exception):
    """Written by a later release, so this one must leave it alone."""


def _create_tables(db: Database) -> None:
    """Times count from the start of their run, so setting the clock corrects one number."""
    in_run = {"uid": str, "run_uid": str}
    db.create_table(
        "runs",
        {
            "uid": str,
            "origin_unix_s": float,
            "clock_set": bool,
            "boot_id": str,
            "origin_since_boot_s": float,
            "alive_s": float,
            "stopped": bool,
        },
        pk="uid",
    )
    span = {"start_s": float, "end_s": float}
    db.create_table(
        "events",
        {
            "id": int,
            **in_run,
            "kind": str,
            **span,
            "alarm_s": float,
            "limbs": str,
            "course": str,
            "jerk_frequency": str,
            "stillness_s": float,
            "motion_start_s": float,
            "motion_end_s": float,
            "mark": str,
        },
        pk="id",
    )
    db.create_table("phases", {"event_uid": str, "phase": str, "limb": str, **span})
    db.create_table(
        "alarms",
        {
            **in_run,
            "kind": str,
            "priority": str,
            "limbs": str,
            "detail": str,
            "event_uid": str,
            "raised_s": float,
            "lasted_s": float,
        },
        pk="uid",
    )
    db.create_table(
        "acknowledgements",
        {"alarm_uid": str, "run_uid": str, "time_s": float, "after_s": float, "source": str},
        pk=("alarm_uid", "run_uid", "time_s"),
    )
    db.create_table("outages", {**in_run, "limb": str, "reason": str, **span}, pk="uid")
    db.create_table(
        "waveforms",
        {"run_uid": str, "start_s": int, "limb": str, "motion": bytes, "heart_rate": str},
        pk=("run_uid", "start_s", "limb"),
    )
    db.table("events").create_index(["uid"], unique=True)
    for table, columns in (
        ("events", ["run_uid", "start_s"]),
        ("outages", ["run_uid", "start_s"]),
        ("phases", ["event_uid"]),
        ("alarms", ["event_uid"]),
    ):
        db.table(table).create_index(columns)


MIGRATIONS: Sequence[Migration] = (_create_tables,)


@contextmanager
def transaction(db: Database) -> Iterator[None]:
    db.conn.execute("BEGIN IMMEDIATE")
    try:
        yield
        db.conn.execute("COMMIT")
    finally:
        if db.conn.in_transaction:
            db.conn.execute("ROLLBACK")


def open_for_writing(path: Path, migrations: Sequence[Migration] = MIGRATIONS) -> Database:
    """Creates or upgrades the database. Each migration happens whole or not at all."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    db = Database(sqlite3.connect(path, isolation_level=None, timeout=2))
    try:
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > len(migrations):
            raise NewerDatabaseError(f"{path} comes from a newer bedside-monitor; install that")
        if version == 0:
            db.execute("PRAGMA auto_vacuum = INCREMENTAL")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        for number, migrate in enumerate(migrations[version:], version + 1):
            with transaction(db):
                migrate(db)
                db.execute(f"PRAGMA user_version = {number}")
    except BaseException:
        db.conn.close()
        raise
    return db


def is_corruption(error: BaseException) -> bool:
    primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return primary_code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
