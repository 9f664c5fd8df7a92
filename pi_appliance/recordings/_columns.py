"""Reads a recording's header line, and its rows into numbers."""

import csv
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from pi_appliance.motion._samples import Floats, Limb

_LAYOUTS = "time,x,y,z (with limb and gx,gy,gz if there are any), or time,acc"
_LIMB_NUMBERS = {limb.value: number for number, limb in enumerate(Limb)}
_EMPTY_CELLS = {"", "nan", "na", "n/a", "null"}


class RecordingError(Exception):
    """A file that cannot be read. The message gives the cause and the remedy."""


@dataclass(frozen=True)
class Columns:
    delimiter: str
    count: int
    axes: int
    numbers: tuple[int, ...]  # time, acceleration, then rotation
    limb: int | None

    @classmethod
    def from_header(cls, line: str) -> "Columns":
        delimiter = max(",;\t", key=line.count)
        names = [name.strip().strip("\"'").strip().lower() for name in line.split(delimiter)]
        acceleration = ["x", "y", "z"] if {"x", "y", "z"} <= set(names) else ["acc"]
        wanted = ["time", *acceleration]
        if {"gx", "gy", "gz"} <= set(names):
            wanted += ["gx", "gy", "gz"]
        if not set(wanted) <= set(names):
            raise RecordingError(
                f"the first line, {line.strip()[:60]!r}, does not name the columns. "
                f"It must be {_LAYOUTS}."
            )
        for name in [*wanted, "limb"]:
            if names.count(name) > 1:
                raise RecordingError(f"two columns are named {name!r}. Remove one of them.")
        numbers = tuple(names.index(name) for name in wanted)
        limb = names.index("limb") if "limb" in names else None
        return cls(delimiter, len(names), len(acceleration), numbers, limb)

    def parse(self, lines: list[str], first_line: int) -> Floats:
        """A row for each line: the numbers, then the limb's number if there is a limb column.

        Blank lines and empty cells become NaN.
        """
        try:
            return self._parse_clean(lines)
        except ValueError:
            rows = [self._parse_line(line, at) for at, line in enumerate(lines, first_line)]
            return np.array(rows)

    def _parse_clean(self, lines: list[str]) -> Floats:
        if not lines[0].strip():
            raise ValueError("numpy would warn of a batch without data")
        converters: dict[Any, Any] = {} if self.limb is None else {self.limb: _limb_number}
        rows: Floats = np.loadtxt(
            lines,
            delimiter=self.delimiter,
            comments=None,
            quotechar='"',
            converters=converters,
            encoding="utf-8",
            ndmin=2,
        )
        if rows.shape != (len(lines), self.count):
            raise ValueError("some lines are blank, or do not match the header")
        return rows[:, [*self.numbers] if self.limb is None else [*self.numbers, self.limb]]

    def _parse_line(self, line: str, number: int) -> list[float]:
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=self.delimiter))]
        except csv.Error as error:
            raise RecordingError(f"line {number} is not CSV: {error}. Remove it.") from None
        if not any(cells):
            return [np.nan] * (len(self.numbers) + (self.limb is not None))
        if any(cells[self.count :]):
            raise RecordingError(
                f"line {number} has {len(cells)} cells but the header has {self.count}. "
                "Write numbers with a decimal point, and name every column."
            )
        cells += [""] * (self.count - len(cells))
        try:
            row = [self._number(cells[column]) for column in self.numbers]
            return row if self.limb is None else [*row, _limb_number(cells[self.limb])]
        except ValueError as error:
            raise RecordingError(f"line {number}: {error}") from None

    def _number(self, cell: str) -> float:
        if cell.lower() in _EMPTY_CELLS:
            return np.nan
        try:
            return float(cell if self.delimiter == "," else cell.replace(",", "."))
        except ValueError:
            raise ValueError(
                f"{cell[:30]!r} is not a number. Give time in seconds and acceleration in g."
            ) from None


def _limb_number(cell: str) -> float:
    number = _LIMB_NUMBERS.get(cell)
    if number is None:
        number = _LIMB_NUMBERS.get(re.sub(r"[\s-]+", "_", cell.strip().lower()))
    if number is None:
        raise ValueError(f"{cell[:30]!r} is not a limb. Use one of {', '.join(Limb)}.")
    return number
