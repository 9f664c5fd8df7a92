"""Reads a bed's status. Anyone who can reach the broker may have written it."""

import json
from dataclasses import dataclass
from typing import Any

from pi_appliance.alarm._catalogue import CATALOGUE, AlarmKind, Concern, Priority
from pi_appliance.alarm._verdict import State

_MAX_ALARMS = 20
_MAX_WORDS_LENGTH = 300
_LONGEST_SEIZURE_S = 1_000_000
_PRIORITIES = {each.name.lower(): each for each in Priority}
_SOUNDING_STATES = {Priority.HIGH: State.ALARM, Priority.MEDIUM: State.FAULT}


@dataclass(frozen=True)
class BedAlarm:
    kind: str
    priority: Priority
    silenced: bool
    title: str
    advice: str = ""


@dataclass(frozen=True)
class Report:
    state: State
    alarms: tuple[BedAlarm, ...] = ()  # most urgent first
    seizure_s: int | None = None
    sender: str = ""

    @property
    def urgency(self) -> tuple[int, int]:
        """The priority of its worst alarm that calls for sound, then of its worst unsilenced."""
        loud = [each for each in self.alarms if each.priority >= Priority.MEDIUM]
        return (
            max((each.priority for each in loud), default=0),
            max((each.priority for each in loud if not each.silenced), default=0),
        )


def read_report(payload: bytes) -> Report | None:
    """None if it is no status. Where its state and its alarms disagree, the worse one counts."""
    try:
        status = json.loads(payload)
        state = State(status["state"])
    except (ValueError, LookupError, TypeError, RecursionError):
        return None
    listed = status.get("alarms", [])
    readable = [_alarm(each) for each in listed] if isinstance(listed, list) else [None]
    alarms = [each for each in readable if each is not None]
    if None in readable and state not in _SOUNDING_STATES.values() and not alarms:
        return None
    for priority, its_state in _SOUNDING_STATES.items():
        if state is its_state and all(each.priority is not priority for each in alarms):
            alarms.append(BedAlarm(state.value, priority, False, state.capitalize()))
    alarms.sort(key=lambda alarm: -alarm.priority)
    if alarms:
        calm = State.WARNING if state is State.WATCHING else state
        state = _SOUNDING_STATES.get(alarms[0].priority, calm)
    timer_s = status.get("seizure_s")
    is_timed = type(timer_s) in (int, float) and 0 <= timer_s < _LONGEST_SEIZURE_S
    seizure_s = int(timer_s) if is_timed else None
    return Report(state, tuple(alarms[:_MAX_ALARMS]), seizure_s, _words(status.get("sender")))


def _alarm(entry: Any) -> BedAlarm | None:
    try:
        kind, priority = _words(entry["kind"]), _PRIORITIES[entry["priority"]]
    except (LookupError, TypeError):
        return None
    title, _, advice = _words(entry.get("message")).partition(". ")
    if not title:
        is_known = kind in CATALOGUE
        title = Concern(AlarmKind(kind)).title if is_known else kind.replace("_", " ").capitalize()
    return BedAlarm(kind, priority, entry.get("silenced") is True, title or "Alarm", advice)


def _words(value: object) -> str:
    text = value[:_MAX_WORDS_LENGTH] if isinstance(value, str) else ""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)
