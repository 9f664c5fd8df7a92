"""The changes that pages make, for EventLog.change. Each can be sent twice without harm."""

import json
from collections.abc import Sequence

from sqlite_utils import Database

from pi_appliance.detect._events import Course, EventKind
from pi_appliance.store._camera import CameraRecord
from pi_appliance.store._records import Record, WaveformRecord, upsert
from pi_appliance.store._space import drop_unclaimed_motion
from pi_appliance.store._terms import Mark
from pi_appliance.store._waveforms import CHUNK_S


def review_event(db: Database, event_id: int, mark: Mark | None, note: str) -> str | None:
    """Returns the event's uid, or None if there is no such event."""
    rows = db.execute(
        "UPDATE events SET mark = iif(kind = 'practice', mark, ?), note = ? WHERE id = ? "
        "RETURNING uid",
        [mark, note, event_id],
    ).fetchall()
    return rows[0][0] if rows else None


def delete_row(db: Database, table: str, uid: str) -> None:
    db.execute(f"DELETE FROM {table} WHERE uid = ?", [uid])


def delete_event(db: Database, uid: str) -> None:
    alarms = "SELECT uid FROM alarms WHERE event_uid = ?"
    db.execute(f"DELETE FROM acknowledgements WHERE alarm_uid IN ({alarms})", [uid])
    for table in ("alarms", "phases", "annotations", "deliveries"):
        db.execute(f"DELETE FROM {table} WHERE event_uid = ?", [uid])
    for run_uid, start_s, end_s in db.execute(
        "DELETE FROM events WHERE uid = ? RETURNING run_uid, motion_start_s, motion_end_s", [uid]
    ).fetchall():
        if start_s is not None:
            drop_unclaimed_motion(db, run_uid, start_s - CHUNK_S, end_s)


def save_missed(
    db: Database,
    uid: str,
    start_s: float,
    end_s: float,
    note: str,
    chunks: Sequence[WaveformRecord],
    camera: Sequence[CameraRecord] = (),
) -> int:
    """A confirmed seizure with motion from the rolling record. Returns its id."""
    records: list[Record] = [*chunks, *camera]
    for record in records:
        record.write(db)
    row = {
        "uid": uid,
        "run_uid": chunks[0].run_uid,
        "kind": EventKind.SEIZURE,
        "source": "missed",
        "start_s": start_s,
        "end_s": end_s,
        "limbs": json.dumps([]),
        "course": Course.OVER,
        "motion_start_s": chunks[0].start_s,
        "motion_end_s": chunks[-1].start_s,
        "mark": Mark.SEIZURE,
        "note": note,
    }
    upsert(db, "events", row)
    return int(db.execute("SELECT id FROM events WHERE uid = ?", [uid]).fetchone()[0])
