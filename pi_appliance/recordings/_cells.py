"""Reads a table's cells as people and spreadsheets write them."""

import csv
import math
import re
from collections.abc import Callable, Sequence

_MISSING = {"", "-", "nan", "na", "n/a", "null", "none"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+$)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,'\s])\d{3}(?:(?P=mark)\d{3})*")
_GROUPED_WITH_DECIMALS = re.compile(rf"({_GROUPED.pattern})(?!(?P=mark))[.,](\d+)")
_MINUS_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")


def split(line: str, delimiter: str) -> list[str]:
    """Each line stands alone, so an open quote cannot swallow the rows below it."""
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(delimiter)


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING or bool(_SPREADSHEET_ERROR.match(cell.strip()))


def is_comment(line: str) -> bool:
    return line.startswith(("#", "```")) and not _SPREADSHEET_ERROR.match(line)


def is_number(cell: str) -> bool:
    try:
        return math.isfinite(number(cell))
    except ValueError:
        return False


def number(cell: str) -> float:
    """NaN for a missing one. A single comma is a decimal one."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        if is_missing(cell):
            return math.nan
    cell = cell.strip().translate(_MINUS_SIGNS)
    if found := _GROUPED_WITH_DECIMALS.fullmatch(cell):
        return float(f"{found[1].replace(found[2], '')}.{found[3]}")
    if (found := _GROUPED.fullmatch(cell)) and (found[1] not in ".," or cell.count(found[1]) > 1):
        return float(cell.replace(found[1], ""))
    return float(cell.replace(",", "."))


def reader_for(sample: Sequence[str], is_in_mg: bool = False) -> Callable[[str], float]:
    """For cells of one kind. Whether 1,024 is about one or a thousand depends on the others."""
    cells = [cell.strip() for cell in sample]
    marked = [cell for cell in cells if "." in cell or "," in cell]
    if all(_GROUPED.fullmatch(cell) and not _starts_large(cell) for cell in marked):
        # A whole number from 20 is seldom in g or in m/s2.
        if marked and (is_in_mg or any(re.fullmatch(r"-?([2-9]|\d\d)\d", c) for c in cells)):
            return _grouped_by(".,")
        if any(len(cell.lstrip("-")) == 3 and cell.lstrip("-").isdigit() for cell in cells):
            return whole_number
    with_both = (_GROUPED_WITH_DECIMALS.fullmatch(cell) for cell in marked if len(cell) > 6)
    return next((_grouped_by(found["mark"]) for found in with_both if found), number)


def _starts_large(cell: str) -> bool:
    return bool(re.match(r"[-+]?\d{3}", cell))


def _grouped_by(marks: str) -> Callable[[str], float]:
    def read(cell: str) -> float:
        found = _GROUPED.fullmatch(cell.strip())
        return number(cell.replace(found[1], "") if found and found[1] in marks else cell)

    return read


# For a column that has had only whole numbers so far. Any mark in it would be one of thousands.
whole_number = _grouped_by(".,")
