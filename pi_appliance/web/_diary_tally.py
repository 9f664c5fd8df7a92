"""What counts as a seizure or a fall. The calendar, the report and the status all ask here."""

from dataclasses import dataclass, replace

from pi_appliance.alarm._seizures import SAME_SEIZURE_S
from pi_appliance.store._period import Period
from pi_appliance.store._reader import Row
from pi_appliance.store._terms import NOT_REAL, Mark


@dataclass(frozen=True)
class Seizure:
    unix_s: float
    duration_s: float | None
    end_was_seen: bool
    certainty: str  # confirmed, unsure or unchecked
    source: str  # detector, missed or diary
    note: str
    clock_set: bool = True
    event: Row | None = None
    entry_uid: str | None = None


@dataclass(frozen=True)
class Tally:
    events: list[Row]
    seizures: list[Seizure]
    falls: list[Row]
    false_alarms: list[Row]


def counts_as(event: Row) -> str | None:
    if event["mark"] in (Mark.SEIZURE, Mark.FALL):
        return str(event["mark"])
    return None if event["mark"] in NOT_REAL else str(event["kind"])


def tally(period: Period) -> Tally:
    events = period.notable_events()
    seizures: list[Seizure] = []
    for event in (each for each in events if counts_as(each) == "seizure"):
        seizure = _of_event(event)
        if seizures and _is_one_across_a_restart(seizures[-1], seizure):
            seizure = _joined(seizures.pop(), seizure)
        seizures.append(seizure)
    seizures += map(_of_entry, period.diary_seizures())
    return Tally(
        events,
        sorted(seizures, key=lambda seizure: seizure.unix_s),
        [event for event in events if counts_as(event) == "fall"],
        [event for event in events if event["mark"] == Mark.FALSE_ALARM and event["sounded"]],
    )


def _of_event(event: Row) -> Seizure:
    # Jerks that someone calls a seizure were logged, but woke nobody.
    was_recognised = event["kind"] == "seizure" or event["sounded"]
    return Seizure(
        event["unix_s"],
        event["duration_s"],
        event["end_was_seen"],
        {Mark.SEIZURE: "confirmed", Mark.UNSURE: "unsure"}.get(event["mark"], "unchecked"),
        event["source"] if was_recognised else "missed",
        event["note"],
        bool(event["clock_set"]),
        event,
    )


def _of_entry(entry: Row) -> Seizure:
    note = ". ".join(filter(None, [entry["type"], entry["note"]]))
    return Seizure(
        entry["unix_s"],
        entry["duration_s"],
        True,
        "confirmed",
        "diary",
        note,
        entry_uid=entry["uid"],
    )


def _is_one_across_a_restart(first: Seizure, second: Seizure) -> bool:
    gap_s = second.unix_s - first.unix_s - (first.duration_s or 0)
    return (
        first.event is not None
        and second.event is not None
        and first.event["run_uid"] != second.event["run_uid"]
        and first.clock_set
        and second.clock_set
        and not first.end_was_seen
        and gap_s < SAME_SEIZURE_S
    )


def _joined(first: Seizure, second: Seizure) -> Seizure:
    return replace(
        first,
        duration_s=second.unix_s + (second.duration_s or 0) - first.unix_s,
        end_was_seen=second.end_was_seen,
        certainty=first.certainty if second.certainty == "unchecked" else second.certainty,
        note=" ".join(filter(None, [first.note, second.note])),
    )
