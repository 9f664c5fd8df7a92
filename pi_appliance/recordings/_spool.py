"""Rows of numbers in a temporary file, so that memory does not grow with a recording."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack

import numpy as np

from pi_appliance.motion._samples import Floats

ROWS_AT_ONCE = 32_768
_SORTED_AT_ONCE = 131_072
_LEAST_MERGED_AT_ONCE = 256
_IN_MEMORY_BYTES = 1 << 18


class Spool:
    """The first column is time."""

    def __init__(self, width: int, cleanup: ExitStack) -> None:
        self.width = width
        self._rows = 0
        self._cleanup = cleanup
        file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        self._file = cleanup.enter_context(file)

    def __len__(self) -> int:
        return self._rows

    def __iter__(self) -> Iterator[Floats]:
        for start in range(0, self._rows, ROWS_AT_ONCE):
            yield self.read(start, start + ROWS_AT_ONCE)

    def another(self, width: int) -> "Spool":
        return Spool(width, self._cleanup)

    def close(self) -> None:
        self._file.close()

    def read(self, start: int, stop: int) -> Floats:
        """Read-only."""
        self._file.seek(start * self.width * 8)
        data = self._file.read((min(stop, self._rows) - start) * self.width * 8)
        return np.frombuffer(data).reshape(-1, self.width)

    def append(self, rows: Floats) -> None:
        self._write(self._rows, rows)
        self._rows += len(rows)

    def rewrite(self, change: Callable[[Floats], Floats]) -> None:
        """`change` may alter the rows that it is given, and may return fewer."""
        kept = 0
        for rows in self:
            changed = change(rows.copy())
            self._write(kept, changed)
            kept += len(changed)
        self._rows = kept

    def in_order(self) -> Iterator[Floats]:
        """An external merge sort. Within a sorted stretch, rows of one time keep their order."""
        starts = np.arange(0, self._rows, _SORTED_AT_ONCE)
        for start in starts.tolist():
            self._write(start, _sorted(self.read(start, start + _SORTED_AT_ONCE)))
        ends = np.minimum(starts + _SORTED_AT_ONCE, self._rows)
        block = max(_SORTED_AT_ONCE // len(starts), _LEAST_MERGED_AT_ONCE)
        # For each sorted stretch: the time of its next row, and of the row a block further on.
        next_s, ahead_s = np.empty(len(starts)), np.empty(len(starts))
        moved = np.arange(len(starts))
        while True:
            for at in moved:
                next_s[at] = self._time_at(starts[at], ends[at])
                ahead_s[at] = self._time_at(min(starts[at] + block, ends[at] - 1), ends[at])
            ahead_s[starts == ends] = np.inf
            if (until_s := ahead_s.min()) == np.inf:
                return
            pieces, moved = [], np.flatnonzero(next_s <= until_s)
            for at in moved:
                rows = self.read(int(starts[at]), int(min(starts[at] + block + 1, ends[at])))
                pieces.append(rows[: np.searchsorted(rows[:, 0], until_s, side="right")])
                starts[at] += len(pieces[-1])
            yield _sorted(np.concatenate(pieces))

    def _time_at(self, row: int, end: int) -> float:
        return float(self.read(int(row), int(row) + 1)[0, 0]) if row < end else np.inf

    def _write(self, start: int, rows: Floats) -> None:
        self._file.seek(start * self.width * 8)
        if len(rows):
            self._file.write(np.ascontiguousarray(rows).data.cast("B"))


def _sorted(rows: Floats) -> Floats:
    return rows[np.argsort(rows[:, 0], kind="stable")]
