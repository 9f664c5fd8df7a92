"""Lists the labelled recordings in a folder, and loads them."""

import os
import re
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import NoReturn

import numpy as np

from pi_appliance.motion._samples import Limb, Samples, magnitude
from pi_appliance.recordings._columns import RecordingError
from pi_appliance.recordings._recording import open_recording
from pi_appliance.study._table import LabelError, Row, read_table

Span = tuple[float, float]

CONVULSIVE_S = 20.0
# A recording this much shorter than its index says has been cut.
_SHORTFALL_S = 2.0
_SHORTFALL_SHARE = 0.02


class Label(StrEnum):
    SEIZURE = "seizure"
    FALL = "fall"
    NONE = "none"


@dataclass(frozen=True)
class Labelled:
    """One row of an index."""

    path: Path
    label: Label
    set_name: str = ""  # the index's folder
    subject: str = ""
    limb: Limb = Limb.LEFT_WRIST  # for a file that names none
    seconds: float | None = None
    event_s: Span | None = None  # onset and offset
    shaking_s: Span | None = None  # the longest stretch of shaking
    detail: str = ""
    is_night: bool = False
    in_bed_s: Span | None = None

    @property
    def is_convulsive(self) -> bool:
        return self.shaking_s is not None and self.shaking_s[1] - self.shaking_s[0] >= CONVULSIVE_S

    @property
    def is_out_of_bed(self) -> bool:
        return "out of bed" in self.detail.lower()


@dataclass(frozen=True)
class Loaded:
    limbs: list[Samples]
    seconds: float
    warnings: list[str]


def list_labelled(folder: Path) -> list[Labelled]:
    """The rows of every index.csv in or below the folder. Raises LabelError."""
    found: dict[Path, Labelled] = {}
    for index in _find_indexes(folder):
        inside = index.parent.relative_to(folder)
        set_name = inside.as_posix() if inside.parts else folder.resolve().name
        nights = _read_nights(index.with_name("nights.csv"))
        rows = read_table(index, ("file", "label"))
        if not rows:
            raise LabelError(f"{index}: it lists no recording. Add a row for each, or remove it.")
        for row in rows:
            labelled = _labelled(row, set_name, nights)
            if found.setdefault(labelled.path.resolve(), labelled) is not labelled:
                raise row.error(f"{row.text('file')} is listed twice. Keep one row for it.")
    if not found:
        raise LabelError(
            f"{folder}: there is no index.csv in or below it. "
            "Write one with the columns file and label (seizure, fall or none)."
        )
    return list(found.values())


def load(labelled: Labelled) -> Loaded:
    """The whole recording, in memory. Raises RecordingError, also if it cannot fit its labels."""
    with open_recording(labelled.path, labelled.limb) as recording:
        pieces = recording.play().take(np.inf)
    _check_length(labelled, recording.seconds)
    limbs = [_join([piece for piece in pieces if piece.limb is limb]) for limb in recording.limbs]
    return Loaded(limbs, recording.seconds, recording.warnings)


def _find_indexes(folder: Path) -> list[Path]:
    def refuse(error: OSError) -> NoReturn:
        raise LabelError(f"{error.filename}: {error.strerror}. Check it and its permissions.")

    indexes, seen = [], set()
    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        folders.sort()
        if (real := Path(parent).resolve()) in seen:
            folders.clear()
            continue
        seen.add(real)
        indexes += [Path(parent, name) for name in files if name.lower() == "index.csv"]
    return indexes


def _read_nights(path: Path) -> dict[Path, Span | None]:
    rows = read_table(path, ("file",)) if path.exists() else []
    return {_recording_path(row): row.span("psg_start_s", "psg_end_s") for row in rows}


def _recording_path(row: Row) -> Path:
    name = row.text("file").replace("\\", "/")
    if not name or not name.isprintable():
        raise row.error("the file cell is empty or garbled. Give the recording's file name.")
    return row.path.parent / name


def _labelled(row: Row, set_name: str, nights: dict[Path, Span | None]) -> Labelled:
    path, detail = _recording_path(row), row.text("detail")
    try:
        label = Label(row.text("label").lower())
    except ValueError:
        raise row.error(
            f"the label is {row.text('label')[:30]!r}. Use one of {', '.join(Label)}."
        ) from None
    is_night = path in nights or re.search(r"\bnight\b", detail, re.IGNORECASE) is not None
    return Labelled(
        path=path,
        label=label,
        set_name=set_name,
        subject=row.text("subject"),
        limb=_limb(row),
        seconds=row.seconds("seconds"),
        event_s=row.span("onset_s", "offset_s"),
        shaking_s=_shaking_s(row),
        detail=detail,
        is_night=is_night and label is Label.NONE,
        in_bed_s=nights.get(path),
    )


def _limb(row: Row) -> Limb:
    name = re.sub(r"[\s-]+", "_", row.text("limb").split("+")[0].strip().lower()) or "wrist"
    for limb in Limb:
        if limb in (name, f"left_{name}"):
            return limb
    raise row.error(f"the limb is {name[:30]!r}. Use wrist, ankle or one of {', '.join(Limb)}.")


def _shaking_s(row: Row) -> Span | None:
    entry = re.search(r"longest_shaking\s*=([^;]*)", row.text("detail"), re.IGNORECASE)
    if entry is None or entry[1].strip().lower() in ("", "none"):
        return None
    times = re.fullmatch(r"\s*(\d+\.?\d*)\s*-\s*(\d+\.?\d*)\s*", entry[1])
    if times is None or float(times[2]) < float(times[1]):
        raise row.error(f"{entry[0][:50]!r} is no span. Write it as longest_shaking=63-89.")
    return float(times[1]), float(times[2])


def _check_length(labelled: Labelled, seconds: float) -> None:
    listed_s = labelled.seconds or 0.0
    if listed_s - seconds > max(_SHORTFALL_S, _SHORTFALL_SHARE * listed_s):
        raise RecordingError(
            f"it lasts {seconds:.1f} s, but its index says {listed_s:g} s. "
            "Copy the file again, or correct the index."
        )
    if labelled.event_s is not None and labelled.event_s[0] > seconds:
        raise RecordingError(
            f"it ends at {seconds:.1f} s, before its onset_s of {labelled.event_s[0]:g}. "
            "In the index, give seconds from the first sample."
        )


def _join(pieces: list[Samples]) -> Samples:
    """Where a limb's sensor was swapped for one that gives less, what all of them give."""
    has_axes = all(piece.acc_g.shape[1] == 3 for piece in pieces)
    rotations = [piece.gyro_dps for piece in pieces if piece.gyro_dps is not None]
    return Samples(
        pieces[0].limb,
        pieces[0].rate_hz,
        np.concatenate([piece.time_s for piece in pieces]),
        np.vstack([each.acc_g if has_axes else magnitude(each.acc_g)[:, None] for each in pieces]),
        np.vstack(rotations) if len(rotations) == len(pieces) else None,
    )
