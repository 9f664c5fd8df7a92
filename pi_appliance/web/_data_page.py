"""One's own data: spreadsheets, backup, restore, and deleting all of it."""

from collections.abc import Generator, Iterator
from contextlib import closing

from flask import Blueprint, Response, abort, flash, redirect, render_template, request
from flask.typing import ResponseReturnValue

from pi_appliance.alarm._verdict import State
from pi_appliance.store._backup import backup
from pi_appliance.store._period import first_unix_s
from pi_appliance.store._restore import BadBackupError, restore
from pi_appliance.system._files import NotSavedError
from pi_appliance.web._access import accepts_upload, owner_only
from pi_appliance.web._box import box
from pi_appliance.web._data_csv import TABLES, as_csv
from pi_appliance.web._diary_time import DAY, local_time
from pi_appliance.web._recordings_page import forget_upload
from pi_appliance.web._report_page import MOST_YEARS, chosen_days
from pi_appliance.web._words import counted

blueprint = Blueprint("data", __name__, url_prefix="/diary")
MAX_BACKUP_BYTES = 4_000_000_000  # some 13,000 seizures on four limbs
_RESTORED = {
    "events": "event",
    "diary_seizures": "diary seizure",
    "doses": "dose",
    "medicines": "medicine",
}


@blueprint.get("/data")
def page() -> str:
    local = local_time()
    with box().log.connect() as db:
        first = local.at(min(first_unix_s(db) or local.now_unix_s, local.now_unix_s))
    first_day = max(first.date(), local.today - MOST_YEARS * 365 * DAY)
    return render_template("data.html", first=first_day, last=local.today)


@blueprint.get("/export")
def export() -> Response:
    if (table := request.args.get("table", "")) not in TABLES:
        abort(400, f"table must be one of: {', '.join(TABLES)}.")
    local, log = local_time(), box().log
    first, last = chosen_days(local)

    def pieces() -> Generator[bytes, None, None]:
        with log.connect() as db:
            yield from as_csv(TABLES[table](db, local, first, last))

    return _download(pieces(), f"{table}-{first}-to-{last}.csv", "text/csv")


@blueprint.get("/backup")
@owner_only
def download_backup() -> Response:
    name = f"bedside-monitor-{local_time().today}.backup"
    return _download(backup(box().log), name, "application/octet-stream")


@blueprint.post("/restore")
@accepts_upload(MAX_BACKUP_BYTES)
def restore_backup() -> ResponseReturnValue:
    if not (upload := request.files.get("backup")):
        abort(400, "Nothing was changed. Choose a backup file first.")
    try:
        added = restore(upload.stream, box().event_log)
    except BadBackupError as error:
        abort(400, f"Nothing was changed. {error}")
    counts = [counted(added[table], thing) for table, thing in _RESTORED.items() if added[table]]
    flash(f"The backup is restored. It added {', '.join(counts) or 'no new events or entries'}.")
    return redirect("/diary/data", 303)


@blueprint.route("/delete", methods=["GET", "POST"])
@owner_only
def delete() -> ResponseReturnValue:
    if request.method != "POST":
        return render_template("data_delete.html")
    if request.form.get("confirm", "").strip().lower() != "delete":
        problem, code = "Nothing was deleted. Type the word delete to confirm.", 400
    elif box().status().verdict.state is State.ALARM:
        problem, code = "Nothing was deleted, because an alarm is going on.", 409
    else:
        try:
            box().remote.outbox.forget()
            forget_upload()
            box().event_log.erase(box().clock.now_s())
        except NotSavedError as error:
            cause = error.__cause__ or "the disk does not answer"
            problem, code = f"Not all of it could be deleted: {cause}. Try again.", 503
        else:
            flash("All events, movement and diary entries are deleted. The box is still running.")
            return redirect("/diary/data", 303)
    return render_template("data_delete.html", problem=problem), code


def _download(pieces: Generator[bytes, None, None], name: str, mimetype: str) -> Response:
    first = next(pieces)  # now, so that a log that cannot be read gets an error page

    def body() -> Iterator[bytes]:
        with closing(pieces):
            yield first
            yield from pieces

    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(body(), mimetype=mimetype, headers=headers)
