"""`analyze` on the night of benchmarks.analyze, saved in the ways that take longest to read."""

import gzip
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import click
import numpy as np

from benchmarks.analyze import NIGHT_HOURS, measure, write_simulated

EVENING_UNIX_S = 1_769_983_200


def with_decimal_commas(rows):
    return [row.replace(",", ";").replace(".", ",") for row in rows]


def with_dates(rows):
    cells = (row.partition(",") for row in rows[1:])
    moments = ((datetime.fromtimestamp(EVENING_UNIX_S + float(t), UTC), xyz) for t, _, xyz in cells)
    return [rows[0], *(f"{moment:%d/%m/%Y %H:%M:%S.%f},{xyz}" for moment, xyz in moments)]


def with_empty_cells(rows):
    return [
        row if at % 1000 != 1 else row.rpartition(",")[0] + ",\n" for at, row in enumerate(rows)
    ]


def shuffled(rows):
    return [rows[0], *(rows[at + 1] for at in np.random.default_rng(0).permutation(len(rows) - 1))]


@click.command()
def main():
    click.echo("| Recording | Time | Peak resident |\n|---|---|---|")
    ways = [
        (NIGHT_HOURS, way)
        for way in (list, with_decimal_commas, with_dates, with_empty_cells, shuffled)
    ]
    with tempfile.TemporaryDirectory() as folder:
        clean, saved = Path(folder, "clean.csv.gz"), Path(folder, "saved.csv")
        for hours, way in [*ways, (10 * NIGHT_HOURS, shuffled)]:
            write_simulated(clean, hours)
            with gzip.open(clean, "rt") as file:
                saved.write_text("".join(way(file.readlines())))
            name = "clean" if way is list else way.__name__.replace("_", " ")
            measure(f"{hours} h, {name}", saved, 1)


if __name__ == "__main__":
    main()
