"""Tuning: replays the person's history, draws the trade-off, and applies only what is chosen."""

import math
import threading
from dataclasses import dataclass, field
from typing import Any

from flask import Blueprint, abort, current_app, flash, redirect, render_template, request
from flask.typing import ResponseReturnValue

from pi_appliance.config import settings_from
from pi_appliance.config._personal import PersonalSettings
from pi_appliance.store._examples import marks_digest
from pi_appliance.store._personal_change import change_personal, settings_before, undo_personal
from pi_appliance.web._access import owner_only
from pi_appliance.web._box import box
from pi_appliance.web._tuning_job import TuningJob

blueprint = Blueprint("tuning", __name__)
_PATH = "/settings/tuning"
_HANDOVER = "The change takes about two minutes, and the box keeps watching."
_FALSE_TICKS = 4


@dataclass
class _Desk:
    """One replay at a time, whoever asks. Its result is never written to the disk."""

    job: TuningJob | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


@blueprint.get(_PATH)
@owner_only
def page() -> str:
    job, parts = _desk().job, _current_parts()
    return render_template(
        "tuning.html",
        job=job,
        parts=parts,
        is_stale=job is not None and not parts and _is_stale(job),
        personal=box().settings().personal,
        before=settings_before(box().settings_file, box().data_dir),
        false_axis=_false_axis,
    )


@blueprint.get("/page/tuning")
@owner_only
def progress() -> dict[str, Any]:
    job = _desk().job
    return {"is_running": bool(job and job.is_running), "share": job.share if job else 0}


@blueprint.post(f"{_PATH}/start")
def start() -> ResponseReturnValue:
    desk, digest = _desk(), marks_digest(box().log)
    with desk.lock:
        if desk.job is None or not desk.job.is_running:
            try:
                desk.job = TuningJob(box().data_dir, box().settings(), digest)
            except OSError as error:
                abort(503, f"The replay cannot start: {error.strerror}. Restart the box.")
    return redirect(_PATH, 303)


@blueprint.post(f"{_PATH}/stop")
def stop() -> ResponseReturnValue:
    desk = _desk()
    with desk.lock:
        if desk.job is not None:
            desk.job.stop()
        desk.job = None
    return redirect(_PATH, 303)


@blueprint.post(f"{_PATH}/apply")
def apply() -> ResponseReturnValue:
    job = _desk().job
    offers = {
        f"{job and job.token}.{number}.{at}": offer
        for number, part in _current_parts().items()
        for at, offer in enumerate(part["offers"])
    }
    if (offer := offers.get(request.form.get("offer", ""))) is None:
        flash("Nothing was changed: that suggestion is out of date.")
        return redirect(_PATH, 303)
    table = box().settings().personal.table | offer["settings"]
    return _change(settings_from({"personal": table}).personal, "The new setting is saved.")


@blueprint.post(f"{_PATH}/remove")
def remove() -> ResponseReturnValue:
    return _change(PersonalSettings(), "The tuning is removed.")


@blueprint.post(f"{_PATH}/undo")
def undo() -> ResponseReturnValue:
    is_undone = undo_personal(box().settings_file, box().data_dir)
    flash(f"The earlier setting is back. {_HANDOVER}" if is_undone else "There is nothing to undo.")
    return redirect(_PATH, 303)


def _change(personal: PersonalSettings, done: str) -> ResponseReturnValue:
    change_personal(box().settings_file, box().data_dir, personal)
    flash(f"{done} {_HANDOVER}")
    return redirect(_PATH, 303)


def _desk() -> _Desk:
    desk: _Desk = current_app.extensions.setdefault("tuning", _Desk())
    return desk


def _current_parts() -> dict[int, dict[str, Any]]:
    """Those of the result that still rest on the answers and settings in force."""
    job, table = _desk().job, box().settings().personal.table
    if job is None or not job.parts or _is_stale(job):
        return {}
    return {at: part for at, part in enumerate(job.parts) if part["basis"].items() <= table.items()}


def _is_stale(job: TuningJob) -> bool:
    sensitivity = box().settings().detection.sensitivity
    return job.sensitivity != sensitivity or job.marks_digest != marks_digest(box().log)


def _false_axis(curve: dict[str, Any]) -> range:
    """The keenest settings can sound so often that all the others would be drawn in one place."""
    points = [*curve["line"], *curve["apart"]]
    flagged = max((point["false"] for point in points if point["flag"]), default=0)
    most = min(max(point["false"] for point in points), max(2 * flagged, 12))
    step = max(1, math.ceil(most / _FALSE_TICKS))
    return range(0, step * _FALSE_TICKS + 1, step)
