"""Reads the small CSV tables that describe recordings, as people and spreadsheets save them."""

import csv
import io
import math
from dataclasses import dataclass
from pathlib import Path

from pi_appliance.recordings._text import encoding_of

_NO_NUMBER = {"", "nan", "na", "n/a", "null"}


class LabelError(Exception):
    """Labels that cannot be used. The message gives the file, line, cause and remedy."""


@dataclass(frozen=True)
class Row:
    path: Path
    line: int
    cells: dict[str, str]

    def error(self, problem: str) -> LabelError:
        return LabelError(f"{self.path}, line {self.line}: {problem}")

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def seconds(self, column: str) -> float | None:
        """None where the cell is empty or the column is absent."""
        cell = self.text(column)
        if cell.lower() in _NO_NUMBER:
            return None
        whole, comma, decimals = cell.partition(",")
        if comma and len(decimals) == 3 and whole != "0":
            raise self.error(
                f"{column} is {cell!r}, whose comma may mark thousands or decimals. "
                "Write it with a decimal point and no grouping."
            )
        try:
            number = float(cell.replace(",", "."))
        except ValueError:
            number = math.nan
        if not 0 <= number < math.inf:
            raise self.error(
                f"{column} is {cell[:30]!r}. Give seconds from the first sample, such as 61.5."
            )
        return number

    def span(self, start: str, end: str) -> tuple[float, float] | None:
        start_s, end_s = self.seconds(start), self.seconds(end)
        if start_s is None and end_s is None:
            return None
        if start_s is None or end_s is None:
            raise self.error(f"only one of {start} and {end} is given. Give both or neither.")
        if end_s < start_s:
            raise self.error(f"{end} is before {start}. Correct one of them.")
        return start_s, end_s


def read_table(path: Path, required: tuple[str, ...]) -> list[Row]:
    """The rows below the first line that names the required columns."""
    lines = io.StringIO(_decode(path), newline=None).readlines()
    header_at, delimiter, names = _find_header(path, lines, required)
    reader = csv.reader(
        lines[header_at + 1 :], delimiter=delimiter, skipinitialspace=delimiter != "\t"
    )
    rows, line = [], header_at + 2
    try:
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            row = Row(path, line, dict(zip(names, cells, strict=False)))
            # An open quote would swallow the rows below it.
            if any("\n" in cell for cell in raw_cells):
                raise row.error("a quote is not closed on this line. Keep each row on one line.")
            if any(cells[len(names) :]):
                raise row.error(
                    f"it has {len(cells)} cells but the header has {len(names)}. "
                    f"Put quotes around a cell that holds {delimiter!r}."
                )
            if any(cells):
                rows.append(row)
            line += 1
    except csv.Error as error:
        raise LabelError(f"{path}, line {line}: {error}. Save the file as CSV.") from None
    return rows


def _decode(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise LabelError(f"{path}: {error.strerror}. Check it and its permissions.") from None
    try:
        return data.decode(encoding_of(data[:4]))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise LabelError(f"{path}, line {line}: it is not UTF-8. Save it as CSV UTF-8.") from None


def _find_header(
    path: Path, lines: list[str], required: tuple[str, ...]
) -> tuple[int, str, list[str]]:
    for at, line in enumerate(lines):
        delimiter = max(",;\t", key=line.count)
        cells = [cell.strip().strip('"').lower() for cell in line.split(delimiter)]
        names = ["_".join(cell.split()) for cell in cells]
        if not set(required) <= set(names):
            continue
        for name in filter(None, names):
            if names.count(name) > 1:
                raise LabelError(
                    f"{path}, line {at + 1}: two columns are named {name!r}. Remove one of them."
                )
        return at, delimiter, names
    raise LabelError(
        f"{path}, line 1: there is no header with the columns {' and '.join(required)}. "
        "Name the columns on the first line, separated by commas."
    )
