"""Judges one recording's alarms against its label."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from pi_appliance.detect._events import Event, EventKind
from pi_appliance.study._labels import Label, Labelled

# When each kind of alarm sounded. A kind that the detector does not look for is absent.
Alarms = Mapping[EventKind, Sequence[float]]

SCORED_KINDS = (EventKind.SEIZURE, EventKind.FALL)
_BEFORE_SEIZURE_S = 30.0
_AFTER_SEIZURE_S = 60.0
_BEFORE_FALL_S = 2.0
_MERGE_S = 90.0


@dataclass(frozen=True)
class Outcome:
    labelled: Labelled
    has_axes: bool
    caught_s: float | None  # the first alarm that caught the labelled event
    false_s: Alarms  # has a key for every kind that the detector looks for

    @property
    def kind(self) -> EventKind | None:
        """The labelled event's kind, if the detector looks for it."""
        return next((kind for kind in self.false_s if kind.value == self.labelled.label), None)

    @property
    def is_missed(self) -> bool:
        return self.kind is not None and self.caught_s is None

    @property
    def delay_s(self) -> float | None:
        """From the start of a seizure's shaking, or from a fall's impact, to the alarm."""
        labelled = self.labelled
        if self.caught_s is None:
            return None
        if labelled.label is Label.FALL:
            return self.caught_s - sum(labelled.event_s) / 2 if labelled.event_s else None
        return self.caught_s - labelled.shaking_s[0] if labelled.shaking_s else None


def alarms_of(events: Iterable[Event]) -> Alarms:
    sounded = [(event.kind, event.alarm_s) for event in events if event.alarm_s is not None]
    return {kind: [time_s for of, time_s in sounded if of is kind] for kind in SCORED_KINDS}


def judge(labelled: Labelled, alarms: Alarms, has_axes: bool = True) -> Outcome:
    caught_s, false_s = None, {}
    for kind, unsorted_s in alarms.items():
        times_s = sorted(unsorted_s)
        if kind.value == labelled.label:
            start_s, end_s = _catching_span(labelled)
            caught_s = next((time_s for time_s in times_s if start_s <= time_s <= end_s), None)
        # A seizure may hold a fall, and more bouts than its label covers.
        is_false = labelled.label not in (Label.SEIZURE, kind.value)
        false_s[kind] = _merged(times_s) if is_false else []
    return Outcome(labelled, has_axes, caught_s, false_s)


def _catching_span(labelled: Labelled) -> tuple[float, float]:
    onset_s, offset_s = labelled.event_s or (-math.inf, math.inf)
    if labelled.label is Label.FALL:
        return onset_s - _BEFORE_FALL_S, math.inf
    return onset_s - _BEFORE_SEIZURE_S, offset_s + _AFTER_SEIZURE_S


def _merged(times_s: list[float]) -> list[float]:
    """The first of each chain of alarms."""
    pairs = zip([-math.inf, *times_s], times_s, strict=False)
    return [time_s for last_s, time_s in pairs if time_s - last_s >= _MERGE_S]
