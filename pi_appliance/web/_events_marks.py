"""An event's marks in time: the detector's own, and those moved or added by hand."""

import re
from dataclasses import dataclass, replace

from pi_appliance.detect._events import PhaseName
from pi_appliance.store._reader import Row
from pi_appliance.store._terms import ANNOTATION_LABELS, Moment
from pi_appliance.web._diary_forms import FormError

_PHASES = frozenset(PhaseName)
_LIMITS = (Moment.START, Moment.END)
_REACH_S = 3600  # before and after the event
_SHORTEST_AFTERMATH_S = 10
_TIME = re.compile(r"([-\N{MINUS SIGN}]?)(?:([0-9]{1,4}):)?([0-9]{1,5}(?:[.,][0-9]{1,3})?)")


@dataclass(frozen=True)
class TimeMark:
    key: str  # names it in forms, and with the event's uid in the table
    label: str
    time_s: float
    own_s: float | None  # where the detector put it
    by_hand: bool = False
    note: str = ""


@dataclass(frozen=True)
class Band:
    phase: str
    start_s: float
    end_s: float


def time_marks(event: Row) -> list[TimeMark]:
    own: list[tuple[str, str, float]] = [(Moment.START, Moment.START, event["start_s"])]
    seen: list[str] = []
    for phase in event["phases"]:
        seen.append(phase["phase"])
        own.append((f"{seen[-1]}-{seen.count(seen[-1])}", phase["phase"], phase["start_s"]))
    if event["source"] != "missed" or event["end_s"] > event["start_s"]:
        own.append((Moment.END, Moment.END, event["end_s"]))
    marks = {key: TimeMark(key, label, time_s, time_s) for key, label, time_s in own}
    for each in event["annotations"]:
        key = each["uid"].removeprefix(f"{event['uid']}.")
        own_s = marks[key].own_s if key in marks else each["moved_from_s"]
        marks[key] = TimeMark(key, each["label"], each["time_s"], own_s, True, each["note"])
    placed = [_kept_within(mark, event) for mark in marks.values()]
    return sorted(placed, key=lambda mark: (mark.time_s, mark.label not in _LIMITS))


def own_bands(event: Row) -> list[Band]:
    return [Band(each["phase"], each["start_s"], each["end_s"]) for each in event["phases"]]


def bands(event: Row) -> list[Band]:
    """With marks by hand, each phase lasts until the next begins or the seizure ends."""
    marks = time_marks(event)
    if not any(mark.by_hand and (mark.label in _PHASES or mark.label in _LIMITS) for mark in marks):
        return own_bands(event)
    began_s, ended_s = event["began_s"], event["ended_s"]
    starts = [mark for mark in marks if mark.label in _PHASES]
    last_s = max([ended_s, *(each["end_s"] for each in event["phases"])])
    result = []
    for number, mark in enumerate(starts, 1):
        end_s = starts[number].time_s if number < len(starts) else None
        if mark.label == PhaseName.POST_ICTAL:
            end_s = end_s or max(last_s, mark.time_s + _SHORTEST_AFTERMATH_S)
        else:
            limit_s = began_s if mark.label == PhaseName.PRE_ICTAL else ended_s
            if end_s is None or mark.time_s <= limit_s < end_s:
                end_s = limit_s
        result.append(Band(mark.label, mark.time_s, end_s))
    return [band for band in result if band.end_s > band.start_s]


def _kept_within(mark: TimeMark, event: Row) -> TimeMark:
    """The detector's phases give way to a start or an end that someone has moved."""
    is_as_found = (event["began_s"], event["ended_s"]) == (event["start_s"], event["end_s"])
    if is_as_found or mark.by_hand or mark.label in (PhaseName.PRE_ICTAL, *_LIMITS):
        return mark
    if mark.label == PhaseName.POST_ICTAL and mark.time_s >= event["end_s"]:
        return replace(mark, time_s=event["ended_s"])
    if mark.time_s <= event["start_s"]:
        return replace(mark, time_s=event["began_s"])
    return replace(mark, time_s=min(max(mark.time_s, event["began_s"]), event["ended_s"]))


def annotation(event: Row, what: str, at: str, note: str, token: str) -> Row:
    """The row for a form that moves the mark with that key, or adds one with that label."""
    marks = {mark.key: mark for mark in time_marks(event)}
    if what in marks:
        mark = marks[what]
    elif what in ANNOTATION_LABELS:
        mark = TimeMark(what if what in _LIMITS else token, what, 0, None)
    else:
        raise FormError("what", "That mark no longer exists. Go back and choose another.")
    time_s = event["start_s"] + _seconds(at)
    if not event["start_s"] - _REACH_S <= time_s <= event["end_s"] + _REACH_S:
        raise FormError("at", "A mark must be within an hour of the event.")
    if mark.label == Moment.START and Moment.END in marks and time_s > event["ended_s"]:
        raise FormError("at", "The start cannot come after the end. Move the end first.")
    if mark.label == Moment.END and time_s < event["began_s"]:
        raise FormError("at", "The end cannot come before the start. Move the start first.")
    return {
        "uid": f"{event['uid']}.{mark.key}",
        "event_uid": event["uid"],
        "label": mark.label,
        "time_s": time_s,
        "moved_from_s": mark.own_s,
        "note": note or mark.note,
    }


def _seconds(text: str) -> float:
    if (match := _TIME.fullmatch(text.strip())) is None:
        raise FormError("at", "Give the time as on the chart, such as 1:05 or -0:10.")
    seconds = int(match[2] or 0) * 60 + float(match[3].replace(",", "."))
    return -seconds if match[1] else seconds
