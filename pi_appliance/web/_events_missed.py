"""“We missed one”: keeps the motion around a given time, out of the rolling record."""

from functools import partial

from flask import Blueprint, flash, redirect, request
from flask.typing import ResponseReturnValue

from pi_appliance.store._edits import save_missed
from pi_appliance.store._period import Period, runs_between
from pi_appliance.web import _diary_forms as forms
from pi_appliance.web._access import owner_only
from pi_appliance.web._box import box
from pi_appliance.web._diary_tally import tally

blueprint = Blueprint("missed", __name__, url_prefix="/events/missed")
_AROUND_S = 5 * 60  # people's times are rough
_MOST_KEPT_S = 60 * 60


@blueprint.get("")
@owner_only
def form() -> str:
    return forms.show_form("missed", {**forms.now_values(), "token": forms.new_token()})


@blueprint.post("")
@forms.keeps_text("missed")
def save() -> ResponseReturnValue:
    unix_s, duration_s, note = forms.when_unix_s(), forms.duration_s() or 0, forms.note()
    uid = f"missed.{forms.token()}"
    if not box().clock.is_set():
        raise forms.FormError("motion", "The box's clock is not set, so it cannot find that time.")
    from_s, until_s = unix_s - _AROUND_S, unix_s + min(duration_s, _MOST_KEPT_S) + _AROUND_S
    with box().log.connect() as db:
        origins = {run["uid"]: run["origin_unix_s"] for run in runs_between(db, from_s, until_s)}
        known = tally(Period(db, from_s, until_s)).seizures
    origins[box().run_uid] = box().clock.origin_unix_s()
    if "another" not in request.form and any(
        seizure.event is None or seizure.event["uid"] != uid for seizure in known
    ):
        raise forms.FormError("another", "A seizure is already recorded close to that time.")
    candidates = [
        (chunks, unix_s - origin_s)
        for run_uid, origin_s in origins.items()
        if (chunks := box().event_log.rolling.read(run_uid, from_s - origin_s, until_s - origin_s))
    ]
    if not candidates:
        raise forms.FormError("motion", _why_no_motion())
    # Across a restart, the side that is nearer to the time.
    chunks, start_s = min(
        candidates, key=lambda each: min(abs(chunk.start_s - each[1]) for chunk in each[0])
    )
    end_s = start_s + duration_s
    # The camera's signal is in memory alone, so an earlier run's is gone.
    kept_s = (
        range(chunks[0].start_s, chunks[-1].start_s + 1)
        if chunks[0].run_uid == box().run_uid
        else ()
    )
    camera = box().event_log.camera.records(box().run_uid, kept_s)
    event_id = box().event_log.change(
        partial(
            save_missed,
            uid=uid,
            start_s=start_s,
            end_s=end_s,
            note=note,
            chunks=chunks,
            camera=camera,
        )
    )
    flash("The seizure is saved, with the movement around it.")
    return redirect(f"/events/{event_id}", 303)


def _why_no_motion() -> str:
    if not box().settings().storage.rolling_record:
        return "Keeping the last 24 hours of movement is switched off in the settings."
    return (
        "The box has no movement from that time. It keeps 24 hours, while a sensor is on and "
        "the SD card has room."
    )
