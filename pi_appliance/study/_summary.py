"""Adds up outcomes into figures with confidence intervals."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

from pi_appliance.detect._events import EventKind
from pi_appliance.study._intervals import count_interval, median_interval, share_interval
from pi_appliance.study._labels import Label
from pi_appliance.study._scoring import Outcome

_PROMPT_S = 5.0


class Unit(StrEnum):
    RECORDINGS = "recordings"  # its interval is a share of 1
    ALARMS = "alarms"
    SECONDS = "seconds"  # a median


@dataclass(frozen=True)
class Figure:
    measure: str
    set_name: str | None  # None: all sets together
    unit: Unit
    value: float
    of: int  # how many recordings it rests on
    interval: tuple[float, float]


Figures = dict[tuple[str, str | None], Figure]


def summarise(outcomes: Sequence[Outcome]) -> Figures:
    """By measure and set. A measure that no recording bears on is absent."""
    figures = [
        *_seizure_figures([each for each in outcomes if each.kind is EventKind.SEIZURE]),
        *_false_alarm_figures(outcomes, EventKind.SEIZURE),
        *_fall_figures([each for each in outcomes if each.kind is EventKind.FALL]),
        *_false_alarm_figures(outcomes, EventKind.FALL),
    ]
    return {(figure.measure, figure.set_name): figure for figure in figures}


def _seizure_figures(seizures: list[Outcome]) -> Iterator[Figure]:
    convulsive = [each for each in seizures if each.labelled.is_convulsive]
    yield from _shares_by_set("seizures_caught", seizures, _is_caught)
    yield from _share("convulsive_caught", convulsive, _is_caught)
    yield from _share("three_axis_caught", [each for each in seizures if each.has_axes], _is_caught)
    yield from _median_delay("seizure_latency", convulsive)


def _fall_figures(falls: list[Outcome]) -> Iterator[Figure]:
    out_of_bed = [each for each in falls if each.labelled.is_out_of_bed]
    timed = [each for each in falls if each.delay_s is not None]
    yield from _shares_by_set("falls_caught", falls, _is_caught)
    yield from _share("out_of_bed_caught", out_of_bed, _is_caught)
    yield from _median_delay("fall_delay", falls)
    yield from _share("falls_within_5_s", timed, lambda each: (each.delay_s or 0) <= _PROMPT_S)


def _false_alarm_figures(outcomes: Sequence[Outcome], kind: EventKind) -> Iterator[Figure]:
    def alarmed(outcome: Outcome) -> bool:
        return bool(outcome.false_s[kind])

    watched = [each for each in outcomes if kind in each.false_s]
    nights = [each for each in watched if each.labelled.is_night]
    clips = [each for each in watched if not each.labelled.is_night]
    for set_name, chosen in _by_set(nights):
        counts = [len(each.false_s[kind]) for each in chosen]
        yield from _count(f"night_{kind}_alarms", counts, set_name)
    in_bed = [
        sum(span_s[0] <= time_s <= span_s[1] for time_s in each.false_s[kind])
        for each in nights
        if (span_s := each.labelled.in_bed_s)
    ]
    yield from _count(f"in_bed_{kind}_alarms", in_bed)
    everyday = [each for each in clips if each.labelled.label is Label.NONE]
    yield from _shares_by_set(f"everyday_{kind}_alarms", everyday, alarmed)
    if kind is EventKind.SEIZURE:
        falls = [each for each in clips if each.labelled.label is Label.FALL]
        yield from _share("falls_with_seizure_alarm", falls, alarmed)


def _is_caught(outcome: Outcome) -> bool:
    return outcome.caught_s is not None


def _by_set(outcomes: list[Outcome]) -> Iterator[tuple[str | None, list[Outcome]]]:
    """All together, then each set if there are several."""
    yield None, outcomes
    names = sorted({each.labelled.set_name for each in outcomes})
    if len(names) > 1:
        for name in names:
            yield name, [each for each in outcomes if each.labelled.set_name == name]


def _shares_by_set(
    measure: str, outcomes: list[Outcome], counts: Callable[[Outcome], bool]
) -> Iterator[Figure]:
    for set_name, chosen in _by_set(outcomes):
        yield from _share(measure, chosen, counts, set_name)


def _share(
    measure: str,
    outcomes: list[Outcome],
    counts: Callable[[Outcome], bool],
    set_name: str | None = None,
) -> Iterator[Figure]:
    if outcomes:
        count, total = sum(map(counts, outcomes)), len(outcomes)
        yield Figure(measure, set_name, Unit.RECORDINGS, count, total, share_interval(count, total))


def _count(measure: str, counts: list[int], set_name: str | None = None) -> Iterator[Figure]:
    if counts:
        total = sum(counts)
        yield Figure(measure, set_name, Unit.ALARMS, total, len(counts), count_interval(total))


def _median_delay(measure: str, outcomes: list[Outcome]) -> Iterator[Figure]:
    if delays_s := [each.delay_s for each in outcomes if each.delay_s is not None]:
        median_s = statistics.median(delays_s)
        yield Figure(
            measure, None, Unit.SECONDS, median_s, len(delays_s), median_interval(delays_s)
        )
