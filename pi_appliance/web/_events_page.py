"""The lists of events, and each event with its chart, its marks and what people say of it."""

import math
from functools import partial

from flask import Blueprint, Response, abort, flash, redirect, render_template, request
from flask.typing import ResponseReturnValue

from pi_appliance.alarm._verdict import Marked
from pi_appliance.motion._plots import spectrogram_png
from pi_appliance.motion._samples import Limb
from pi_appliance.store._edits import delete_row, review_event
from pi_appliance.store._reader import Row, StoredMotion
from pi_appliance.store._records import upsert
from pi_appliance.store._terms import ANNOTATION_LABELS, NOT_REAL, Mark, Moment
from pi_appliance.web import _diary_forms as forms
from pi_appliance.web._api import MAX_ID, whole_number
from pi_appliance.web._box import box
from pi_appliance.web._classes_strips import limb_strips
from pi_appliance.web._events_chart import Chart, alarm_moments, layer
from pi_appliance.web._events_marks import annotation, bands, time_marks

blueprint = Blueprint("events", __name__, url_prefix="/events")
_EVENT = f"/<int(max={MAX_ID}):event_id>"
_TABS = {"notable": "Main", "unchecked": "To check", "jerks": "Jerks"}
_PAGE = 30
_PART_S = 15 * 60  # a longer event is drawn a part at a time
_MOST_POINTS = 12_000
_MARGIN_S = 15
_GONE = "There is no such event. Choose one from the list of events."


@blueprint.get("")
def events() -> str:
    if (tab := request.args.get("show", "notable")) not in _TABS:
        abort(400, f"show must be one of: {', '.join(_TABS)}.")
    rows = box().log.events(_PAGE + 1, whole_number("before", MAX_ID), tab)
    older_than = rows[_PAGE - 1]["id"] if len(rows) > _PAGE else None
    return render_template(
        "events.html", events=rows[:_PAGE], older_than=older_than, tab=tab, tabs=_TABS
    )


@blueprint.get(_EVENT)
def event(event_id: int) -> str:
    row = find_event(event_id)
    part, parts, motion = _motion(row)
    zero_s, chart = row["start_s"], None
    if motion is not None:
        focus_s = (row["began_s"] - zero_s - _MARGIN_S, row["ended_s"] - zero_s + _MARGIN_S)
        drawn = layer(row, motion, zero_s, _MOST_POINTS)
        is_sought = row["source"] == "missed" and not (row["annotations"] and row["duration_s"])
        chart = Chart([drawn], (drawn.start_s, drawn.end_s) if is_sought or parts > 1 else focus_s)
    return render_template(
        "event.html",
        event=row,
        chart=chart,
        strips=limb_strips(row, motion) if motion else {},
        part=part,
        parts=parts,
        bands=bands(row),
        marks=time_marks(row),
        moments=alarm_moments(row),
        labels=ANNOTATION_LABELS,
        token=forms.new_token(),
    )


@blueprint.get(f"{_EVENT}/spectrogram/<any({','.join(Limb)}):limb>.png")
def spectrogram(event_id: int, limb: str) -> Response:
    *_, motion = _motion(find_event(event_id))
    if motion is None or limb not in motion.waveforms:
        abort(404, "No movement of that limb is stored for this event.")
    return Response(spectrogram_png(motion.waveforms[Limb(limb)]), mimetype="image/png")


@blueprint.post(f"{_EVENT}/review")
@forms.keeps_text("review")
def review(event_id: int) -> ResponseReturnValue:
    mark = Mark(forms.choice("mark", Mark)) if request.form.get("mark") else None
    edit = partial(review_event, event_id=event_id, mark=mark, note=forms.note())
    if (uid := box().event_log.change(edit)) is None:
        raise forms.FormError("mark", "This event is no longer in the log.")
    box().send(Marked(uid, counts=mark not in NOT_REAL))
    flash("Your answer is saved.")
    return redirect(f"/events/{event_id}", 303)


@blueprint.post(f"{_EVENT}/marks")
@forms.keeps_text("time_mark")
def save_mark(event_id: int) -> ResponseReturnValue:
    what, at = request.form.get("what", ""), request.form.get("at", "")
    row = annotation(find_event(event_id), what, at, forms.note(), forms.token())
    box().event_log.change(partial(upsert, table="annotations", row=row))
    flash("The mark is saved.")
    return redirect(f"/events/{event_id}", 303)


@blueprint.post(f"{_EVENT}/marks/<key>/delete")
def delete_mark(event_id: int, key: str) -> ResponseReturnValue:
    row = find_event(event_id)
    if key == Moment.START and row["start_s"] > row["ended_s"]:
        abort(409, "That would put the start after the end. Put the end back first.")
    if key == Moment.END and row["began_s"] > row["end_s"] > row["start_s"]:
        abort(409, "That would put the end before the start. Put the start back first.")
    uid = f"{row['uid']}.{key}"
    box().event_log.delete(partial(delete_row, table="annotations", uid=uid))
    flash("Your mark is removed.")
    return redirect(f"/events/{event_id}", 303)


@blueprint.post(f"{_EVENT}/delete")
def delete(event_id: int) -> ResponseReturnValue:
    row = find_event(event_id)
    alarming = [alarm.event_uid for alarm in box().status().verdict.alarms]
    if row["course"] == "ongoing" or row["uid"] in alarming:
        abort(409, "This event is still going on. It can be deleted once it is over.")
    box().event_log.delete_event(row["uid"])
    flash("The event is deleted.")
    return redirect("/events", 303)


def find_event(event_id: int) -> Row:
    return box().log.event(event_id) or abort(404, _GONE)


def _motion(row: Row) -> tuple[int, int, StoredMotion | None]:
    """The part that was asked for, how many there are, and its motion."""
    if row["motion_start_s"] is None:
        return 1, 1, None
    parts = max(1, math.ceil((row["motion_end_s"] - row["motion_start_s"]) / _PART_S))
    part = whole_number("part", parts) or 1
    from_s = row["motion_start_s"] + (part - 1) * _PART_S
    return part, parts, box().log.motion(row, from_s, from_s + _PART_S)
