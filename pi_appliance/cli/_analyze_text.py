"""What `analyze` prints of a file: a timeline, or a line of JSON."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

from pi_appliance.detect._events import Course, Event, Phase
from pi_appliance.detect._movement import CAUTION, MovementClass, Stretch, within
from pi_appliance.detect._movement_features import SEGMENT_S
from pi_appliance.study._findings import Findings, Strips, clock

_LETTERS = dict(zip(MovementClass, ".TCHo", strict=True))
_MOST_LETTERS = 56


def as_json(found: Findings) -> dict[str, Any]:
    events = [_event_json(*each) for each in zip(found.events, found.strips, strict=True)]
    return {"file": found.name, "seconds": round(found.seconds, 2), "events": events}


def as_lines(found: Findings, shown_name: str) -> Iterator[str]:
    sources = ", ".join(each.label for each in found.limbs) or "video"
    yield f"{shown_name}: {clock(found.seconds)} long, {sources}"
    for event, strips in zip(found.events, found.strips, strict=True):
        yield from _timeline(event)
        yield from _strip_lines(event, strips)
    if not found.events:
        yield "  no events"
    if any(found.strips):
        key = ", ".join(f"{letter} {name.label}" for name, letter in _LETTERS.items())
        yield f"  Strips: {key}, blank for a gap."
        yield f"  {CAUTION}"


def _event_json(event: Event, strips: Strips) -> dict[str, Any]:
    found = {
        "kind": event.kind,
        "start_s": round(event.start_s, 2),
        "alarm_s": None if event.alarm_s is None else round(event.alarm_s, 2),
        "end_s": round(event.end_s, 2),
        "limbs": event.limbs,
        "phases": [_span_json("phase", each) for each in event.phases if each.limb is None],
    }
    if event.phases:
        found["limb_phases"] = {
            limb: [_span_json("phase", each) for each in event.phases if each.limb is limb]
            for limb in event.limbs
        }
        found["jerk_frequency"] = [
            {"time_s": round(time_s, 2), "frequency_hz": round(frequency_hz, 2)}
            for time_s, frequency_hz in event.jerk_frequency
        ]
        found["stillness_s"] = event.stillness_s and round(event.stillness_s, 2)
    found["movement_classes"] = {
        limb: [_span_json("class", each) for each in stretches]
        for limb, stretches in strips.items()
    }
    return found


def _span_json(key: str, span: Phase | Stretch) -> dict[str, Any]:
    return {key: span.name, "start_s": round(span.start_s, 2), "end_s": round(span.end_s, 2)}


def _timeline(event: Event) -> Iterator[str]:
    alarm = "only logged" if event.alarm_s is None else f"ALARM at {clock(event.alarm_s)}"
    where = f" ({', '.join(limb.label for limb in event.limbs)})" if event.limbs else ""
    yield f"  {_span(event)}  {event.kind.replace('_', ' ')}{where}, {alarm}"
    for phase in event.phases:
        if phase.limb is None:
            yield f"      {_span(phase)}  {phase.name.replace('_', '-')}"
    if len(event.limbs) > 1 and event.phases:
        yield f"      began on the {event.limbs[0].label}"
    if event.jerk_frequency:
        (_, first_hz), (_, last_hz) = event.jerk_frequency[0], event.jerk_frequency[-1]
        yield f"      jerks at {first_hz:.1f} Hz at first and {last_hz:.1f} Hz at last"
    if event.stillness_s:
        yield f"      still for {event.stillness_s:.0f} s afterwards"
    if event.course is not Course.OVER:
        yield "      the samples stop before it is seen to be over"


def _strip_lines(event: Event, strips: Strips) -> Iterator[str]:
    first = math.floor(event.start_s / SEGMENT_S)
    segments = max(1, math.ceil(event.end_s / SEGMENT_S) - first)
    step = math.ceil(segments / _MOST_LETTERS)
    starts_s = range(first * SEGMENT_S, (first + segments) * SEGMENT_S, step * SEGMENT_S)
    scale = f" {starts_s.step} s a letter"
    for limb, stretches in strips.items():
        letters = (_letter(within(stretches, at_s, at_s + starts_s.step)) for at_s in starts_s)
        yield f"      {limb.label:<11} |{''.join(letters)}|{scale}"
        scale = ""


def _letter(stretches: list[Stretch]) -> str:
    """Of the class that lasts longest."""
    seconds: Counter[MovementClass] = Counter()
    for name, start_s, end_s in stretches:
        seconds[name] += math.ceil(end_s - start_s)
    return _LETTERS[seconds.most_common(1)[0][0]] if seconds else " "


def _span(each: Event | Phase) -> str:
    return f"{clock(each.start_s)} to {clock(each.end_s)}"
