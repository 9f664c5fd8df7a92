"""The list of events, and each event with its phases and motion."""

from flask import Blueprint, abort, render_template

from pi_appliance.motion._samples import RATE_HZ
from pi_appliance.web._api import MAX_ID, whole_number
from pi_appliance.web._box import box
from pi_appliance.web._plots import trace_path

blueprint = Blueprint("events", __name__)
_PAGE = 30


@blueprint.get("/events")
def events() -> str:
    rows = box().log.events(_PAGE + 1, whole_number("before", MAX_ID))
    older_than = rows[_PAGE - 1]["id"] if len(rows) > _PAGE else None
    return render_template("events.html", events=rows[:_PAGE], older_than=older_than)


@blueprint.get(f"/events/<int(max={MAX_ID}):event_id>")
def event(event_id: int) -> str:
    row = box().log.event(event_id)
    if row is None:
        abort(404, "There is no such event. Choose one from the list of events.")
    motion = box().log.motion(row, 0, 1e9)
    waveforms = motion.waveforms if motion else {}
    return render_template(
        "event.html",
        event=row,
        motion=motion,
        motion_s=max((len(each) / RATE_HZ for each in waveforms.values()), default=0),
        traces={limb: trace_path(waveform[:, 0]) for limb, waveform in waveforms.items()},
    )
