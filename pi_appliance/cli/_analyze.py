"""bedside-monitor analyze"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from pi_appliance.detect._detectors import detectors_for
from pi_appliance.detect._events import Course, Event, Phase, Sensitivity
from pi_appliance.detect._personal import UNTUNED, Personal
from pi_appliance.motion._samples import Limb
from pi_appliance.recordings._columns import RecordingError
from pi_appliance.recordings._recording import open_recording
from pi_appliance.study._analysis import find_events


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print one line of JSON for each file.")
@click.option(
    "--limb",
    type=click.Choice([limb.value for limb in Limb]),
    default=Limb.LEFT_WRIST.value,
    show_default=True,
    help="For a file with no limb column.",
)
@click.option(
    "--sensitivity",
    type=click.Choice([each.value for each in Sensitivity]),
    help="[default: standard, or that of --config]",
)
@click.option(
    "--config",
    "config_path",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help="Use the sensitivity and the personal tuning in this settings file.",
)
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
def analyze(
    files: tuple[str, ...],
    as_json: bool,
    limb: str,
    sensitivity: str | None,
    config_path: Path | None,
) -> None:
    """Find seizures and falls in recordings, as the live box would have.

    \b
    Example:
      bedside-monitor analyze --limb right_ankle night.csv.gz
    """
    usual, personal = _detection(config_path)
    chosen, factories = Sensitivity(sensitivity or usual), detectors_for(personal).values()
    failed = False
    for file in files:
        shown = click.format_filename(file)
        try:
            with open_recording(Path(file), Limb(limb)) as recording:
                events = find_events(recording.play(), chosen, factories)
        except RecordingError as error:
            failed = True
            click.echo(f"{shown}: {error}", err=True)
            if as_json:
                click.echo(json.dumps({"file": file, "error": str(error)}))
            continue
        for warning in recording.warnings:
            click.echo(f"{shown}: {warning}", err=True)
        if as_json:
            found = [_event_json(event) for event in events]
            seconds = round(recording.seconds, 2)
            click.echo(json.dumps({"file": file, "seconds": seconds, "events": found}))
        else:
            limbs = ", ".join(each.label for each in recording.limbs)
            click.echo(f"{shown}: {_clock(recording.seconds)} long, {limbs}")
            lines = [line for event in events for line in _timeline(event)]
            click.echo("\n".join(lines or ["  no events"]))
    if failed:
        raise SystemExit(1)


def _detection(config_path: Path | None) -> tuple[str, Personal]:
    if config_path is None:
        return Sensitivity.STANDARD, UNTUNED
    # These imports would slow every other use of the command.
    from pi_appliance.cli._options import explained
    from pi_appliance.store._settings_file import load_settings

    with explained():
        settings = load_settings(config_path).settings
    return settings.detection.sensitivity, settings.personal.tuning


def _event_json(event: Event) -> dict[str, Any]:
    found = {
        "kind": event.kind,
        "start_s": round(event.start_s, 2),
        "alarm_s": None if event.alarm_s is None else round(event.alarm_s, 2),
        "end_s": round(event.end_s, 2),
        "limbs": event.limbs,
        "phases": [_phase_json(phase) for phase in event.phases if phase.limb is None],
    }
    if event.phases:
        found["limb_phases"] = {
            limb: [_phase_json(phase) for phase in event.phases if phase.limb is limb]
            for limb in event.limbs
        }
        found["jerk_frequency"] = [
            {"time_s": round(time_s, 2), "frequency_hz": round(frequency_hz, 2)}
            for time_s, frequency_hz in event.jerk_frequency
        ]
        found["stillness_s"] = event.stillness_s and round(event.stillness_s, 2)
    return found


def _phase_json(phase: Phase) -> dict[str, Any]:
    return {"phase": phase.name, "start_s": round(phase.start_s, 2), "end_s": round(phase.end_s, 2)}


def _timeline(event: Event) -> Iterator[str]:
    alarm = "only logged" if event.alarm_s is None else f"ALARM at {_clock(event.alarm_s)}"
    limbs = ", ".join(limb.label for limb in event.limbs)
    yield f"  {_span(event)}  {event.kind.replace('_', ' ')} ({limbs}), {alarm}"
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


def _span(each: Event | Phase) -> str:
    return f"{_clock(each.start_s)} to {_clock(each.end_s)}"


def _clock(seconds: float) -> str:
    minutes, rest = divmod(max(0, int(seconds)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}"
