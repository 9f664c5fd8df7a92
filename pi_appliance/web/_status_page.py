"""The status page, its live updates, and its buttons."""

from typing import Any

from flask import Blueprint, abort, get_template_attribute, render_template, request

from pi_appliance.alarm._catalogue import AlarmKind, Priority
from pi_appliance.alarm._signals import LIGHTS
from pi_appliance.alarm._verdict import Command
from pi_appliance.store._reader import LogUnreadableError
from pi_appliance.web._box import box
from pi_appliance.web._plots import trace_path

blueprint = Blueprint("status", __name__)
_REGIONS = ("headline", "timer", "alarms", "controls", "limbs", "panel")
_PAGE_COMMANDS = (
    Command.SILENCE,
    Command.PAUSE,
    Command.STANDBY,
    Command.RESUME,
    Command.CALL_FOR_HELP,
)
_RECENT_EVENTS = 5


@blueprint.get("/")
def page() -> str:
    """It never reads the disk, so it shows an alarm even when that hangs."""
    return render_template("status.html", live=live())


@blueprint.get("/page/live")
def live() -> dict[str, Any]:
    status = box().honest_status()
    verdict = status.verdict
    highest = Priority.HIGH if box().settings().alarms.page_can_silence else Priority.MEDIUM
    sounding = [
        alarm.concern.priority
        for alarm in verdict.alarms
        if alarm.concern.priority >= Priority.MEDIUM
        and not alarm.silenced
        and alarm.concern.kind is not AlarmKind.STALLED
    ]
    view = {
        "status": status,
        "verdict": verdict,
        "watched": sum(each.health.trouble is None for each in status.limbs.values()),
        "may_silence": bool(sounding) and max(sounding) <= highest,
        "traces": {limb: trace_path(each.trace_g) for limb, each in status.limbs.items()},
        "light": LIGHTS[verdict.state][0].name.lower(),
    }
    regions = {name: get_template_attribute("live.html", name)(view) for name in _REGIONS}
    return {"state": verdict.state, "regions": regions}


@blueprint.get("/page/recent")
def recent() -> dict[str, Any]:
    try:
        html = get_template_attribute("event_list.html", "rows")(box().log.events(_RECENT_EVENTS))
    except LogUnreadableError:
        html = "<p>The event log cannot be read.</p>"
    return {"regions": {"recent": html}}


@blueprint.post("/page/command")
def command() -> tuple[str, int]:
    name = request.form.get("command", "")
    set_demo_button = box().set_demo_button
    if set_demo_button is not None and name in (Command.BUTTON_DOWN, Command.BUTTON_UP):
        set_demo_button(name == Command.BUTTON_DOWN)
    elif name in _PAGE_COMMANDS:
        box().send(Command(name))
    else:
        abort(400, f"The command must be one of: {', '.join(_PAGE_COMMANDS)}.")
    return "", 204
