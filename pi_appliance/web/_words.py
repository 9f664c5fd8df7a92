"""Plain words for the page, as template filters."""

from collections.abc import Callable
from datetime import datetime
from typing import Any

from pi_appliance._status import LimbStatus
from pi_appliance.alarm._verdict import State
from pi_appliance.detect._events import EventKind, PhaseName
from pi_appliance.detect._health import Trouble
from pi_appliance.motion._samples import Limb
from pi_appliance.store._reader import Row
from pi_appliance.web._box import box

_NAMES: dict[str, str] = {
    State.STARTING: "Starting",
    State.PAUSED: "Paused",
    State.STANDBY: "Standby",
    EventKind.SEIZURE: "Seizure",
    EventKind.FALL: "Fall",
    EventKind.GOT_UP: "Got up after a fall",
    EventKind.JERKS: "Jerks",
    EventKind.PRACTICE: "Practice alarm",
    PhaseName.PRE_ICTAL: "Before (pre-ictal)",
    PhaseName.ONSET: "Onset",
    PhaseName.TONIC: "Stiffening (tonic)",
    PhaseName.CLONIC: "Jerking (clonic)",
    PhaseName.POST_ICTAL: "After (post-ictal)",
    Trouble.SILENT: "No signal",
    Trouble.WRONG_RATE: "Wrong speed",
    Trouble.FROZEN: "Stuck",
    Trouble.ABSURD: "Faulty",
    Trouble.UNWORN: "Not worn",
    **{limb: limb.label.capitalize() for limb in Limb},
}


def _limb_state(limb: LimbStatus) -> str:
    if limb.health.trouble is not None:
        return "Charging" if limb.link.charging else _NAMES[limb.health.trouble]
    return "Moving" if limb.health.moving else "Still"


def _stopwatch(seconds: float) -> str:
    minutes, rest = divmod(max(0, int(seconds)), 60)
    return f"{minutes}:{rest:02}"


def _duration(seconds: float) -> str:
    minutes, rest = divmod(max(0, round(seconds)), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest} s" if minutes else f"{rest} s"


def _started(event: Row) -> str:
    unix_s = event["origin_unix_s"] + event["start_s"]
    local = datetime.fromtimestamp(unix_s, box().settings().watch.zone)
    doubt = "" if event["clock_set"] else " (the clock was not set)"
    return f"{local:%a} {local.day} {local:%b %Y, %H:%M:%S}{doubt}"


FILTERS: dict[str, Callable[[Any], str]] = {
    "name": _NAMES.__getitem__,
    "limb_state": _limb_state,
    "stopwatch": _stopwatch,
    "duration": _duration,
    "started": _started,
}
