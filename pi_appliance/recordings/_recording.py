"""Opens a recording: checks the whole file, then plays it in constant memory."""

import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from pi_appliance.motion._playback import Playback
from pi_appliance.motion._resample import MAX_BRIDGE_S
from pi_appliance.motion._samples import Floats, Limb, Samples, magnitude
from pi_appliance.recordings._columns import Columns, RecordingError
from pi_appliance.recordings._text import read_lines

MAX_DAYS = 60
_RATES_HZ = (8, 2000)
_SLOW_HZ = 16
_MEDIANS_G = (0.4, 6.0)
_ABSURD = 1e5
_ROWS_AT_ONCE = 32_768
_SPOOL_IN_MEMORY_BYTES = 2 << 20


class _Track:
    """One limb's rows, spooled so that limbs may come in any order in the file."""

    def __init__(self, limb: Limb, columns: Columns, spool: IO[bytes]) -> None:
        self.limb = limb
        self.first_s = math.inf
        self.last_s = -math.inf
        self.rows = 0
        self._columns = columns
        self._spool = spool
        self._steps = 0
        self._covered_s = 0.0
        self._rows_too_weak = 0
        self._rows_too_strong = 0
        self._has_gyro = False

    @property
    def rate_hz(self) -> float:
        return round(self._steps / self._covered_s, 1) if self._covered_s else 0.0

    def add(self, rows: Floats, line_numbers: NDArray[np.intp]) -> None:
        steps_s = np.diff(rows[:, 0], prepend=self.last_s)
        if (steps_s < 0).any():
            raise RecordingError(
                f"time goes backwards at line {line_numbers[np.argmax(steps_s < 0)]}. "
                "Sort the rows by time."
            )
        self.first_s, self.last_s = min(self.first_s, float(rows[0, 0])), float(rows[-1, 0])
        if self.last_s - self.first_s > MAX_DAYS * 86_400:
            raise RecordingError(
                f"it spans more than {MAX_DAYS} days. Give time in seconds, or split the file."
            )
        unbroken_s = steps_s[steps_s <= MAX_BRIDGE_S]
        self._steps += len(unbroken_s)
        self._covered_s += float(unbroken_s.sum())
        size_g = np.abs(magnitude(rows[:, 1 : 1 + self._columns.axes]))
        self._rows_too_weak += int((size_g < _MEDIANS_G[0]).sum())
        self._rows_too_strong += int((size_g > _MEDIANS_G[1]).sum())
        gyro_dps = rows[:, 1 + self._columns.axes :]
        self._has_gyro |= bool(np.isfinite(gyro_dps).any())
        gyro_dps[~np.isfinite(gyro_dps)] = 0
        self.rows += len(rows)
        self._spool.write(rows.tobytes())

    def check(self) -> None:
        where = f"on the {self.limb.label}"
        if self._rows_too_strong > self.rows / 2:
            raise RecordingError(
                f"acceleration {where} is mostly over {_MEDIANS_G[1]:g}, so it is not in g. "
                "Divide m/s² by 9.81, or mg by 1000."
            )
        if self._rows_too_weak > self.rows / 2:
            raise RecordingError(
                f"acceleration {where} is mostly near 0, so gravity has been removed. "
                "Export the raw or total acceleration, in g."
            )
        if self.rows > 1 and not _RATES_HZ[0] <= self.rate_hz <= _RATES_HZ[1]:
            raise RecordingError(
                f"the times {where} do not give {_RATES_HZ[0]} to {_RATES_HZ[1]} samples a "
                "second. Give time in seconds with decimals, and record at 20 Hz or more."
            )

    def stream(self, origin_s: float) -> Iterator[Samples]:
        width, gyro_at = len(self._columns.numbers), 1 + self._columns.axes
        chunk_bytes = _ROWS_AT_ONCE * width * 8
        for offset in range(0, self.rows * width * 8, chunk_bytes):
            self._spool.seek(offset)
            rows = np.frombuffer(self._spool.read(chunk_bytes)).reshape(-1, width)
            # Rounding takes out the float error of times that count from 1970.
            time_s = np.round(rows[:, 0] - origin_s, 6)
            gyro_dps = rows[:, gyro_at:] if self._has_gyro else None
            yield Samples(self.limb, self.rate_hz, time_s, rows[:, 1:gyro_at], gyro_dps)


class Recording:
    """A checked recording. Its times count from the first sample."""

    def __init__(self, tracks: list[_Track], rows_left_out: int) -> None:
        self._tracks = tracks
        self._origin_s = min(track.first_s for track in tracks)
        self.limbs = tuple(track.limb for track in tracks)
        end_s = max(track.last_s + (1 / track.rate_hz if track.rate_hz else 0) for track in tracks)
        self.seconds = end_s - self._origin_s
        self.warnings = [
            f"the {track.limb.label} has {track.rate_hz:g} samples a second, too few to see "
            "fast shaking. Record at 20 Hz or more."
            for track in tracks
            if track.rate_hz < _SLOW_HZ
        ]
        if rows_left_out:
            self.warnings.append(
                f"rows with a missing or absurd value were read as gaps: {rows_left_out:,}."
            )

    def play(self) -> Playback:
        """Plays from the start. May be called again while the recording is open."""
        return Playback(track.stream(self._origin_s) for track in self._tracks)


@contextmanager
def open_recording(path: Path, limb: Limb = Limb.LEFT_WRIST) -> Iterator[Recording]:
    """Read a file, or raise RecordingError. The limb applies where the file names none."""
    with ExitStack() as spools:
        try:
            recording = _read(path, limb, spools)
        except OSError as error:
            raise RecordingError(
                f"no room to unpack it ({error.strerror}). Set TMPDIR to a folder with space."
            ) from None
        yield recording


def _read(path: Path, default_limb: Limb, spools: ExitStack) -> Recording:
    chunks = read_lines(path)
    first_chunk = next(chunks, [])
    header_at = next((at for at, line in enumerate(first_chunk) if line.strip(",; \t")), None)
    if header_at is None:
        raise RecordingError("the file is empty. Export the recording again.")
    columns = Columns.from_header(first_chunk[header_at])
    tracks: dict[Limb, _Track] = {}
    line_number, rows_left_out = header_at + 2, 0
    for lines in filter(None, chain([first_chunk[header_at + 1 :]], chunks)):
        rows = columns.parse(lines, line_number)
        usable = np.isfinite(rows[:, 0]) & (np.abs(rows[:, 1 : 1 + columns.axes]) < _ABSURD).all(1)
        rows_left_out += int((~np.isnan(rows[~usable]).all(axis=1)).sum())
        for number, limb in enumerate(Limb):
            of_limb = limb is default_limb if columns.limb is None else rows[:, -1] == number
            chosen = np.flatnonzero(usable & of_limb)
            if not len(chosen):
                continue
            if limb not in tracks:
                spool = tempfile.SpooledTemporaryFile(_SPOOL_IN_MEMORY_BYTES)  # noqa: SIM115
                tracks[limb] = _Track(limb, columns, spools.enter_context(spool))
            tracks[limb].add(rows[chosen, : len(columns.numbers)], chosen + line_number)
        line_number += len(lines)
    if not tracks:
        raise RecordingError("there are no samples below the header. Export the recording again.")
    for track in tracks.values():
        track.check()
    return Recording([tracks[limb] for limb in Limb if limb in tracks], rows_left_out)
