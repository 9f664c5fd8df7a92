"""Writes motion in the CSV format that `analyze` reads."""

from collections.abc import Collection, Iterable, Iterator
from itertools import pairwise

import numpy as np

from pi_appliance.motion._excerpt import AXES, GYRO, NORM, Excerpt
from pi_appliance.motion._samples import RATE_HZ, Floats, Samples

_ORDER = ("x", "y", "z", "acc", "gx", "gy", "gz", "mx", "my", "mz")
_ROWS_AT_ONCE = 5000


def columns_of(samples: Samples) -> dict[str, Floats]:
    groups = {
        ("x", "y", "z") if samples.acc_g.shape[1] == 3 else ("acc",): samples.acc_g,
        ("gx", "gy", "gz"): samples.gyro_dps,
        ("mx", "my", "mz"): samples.mag_ut,
    }
    return {
        name: column
        for names, values in groups.items()
        if values is not None
        for name, column in zip(names, values.T, strict=True)
    }


def csv_pieces(pieces: Iterable[Samples], columns: Collection[str]) -> Iterator[bytes]:
    """A cell is empty where a limb lacks what another one has."""
    names = [name for name in _ORDER if name in columns]
    yield ",".join(["time", "limb", *names]).encode() + b"\n"
    for samples in pieces:
        own = columns_of(samples)
        line = ",".join(["%.13g", samples.limb, *("%.9g" if n in own else "" for n in names)])
        rows = np.column_stack([samples.time_s, *(own[name] for name in names if name in own)])
        for at in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[at : at + _ROWS_AT_ONCE]
            text = f"{line}\n" * len(some) % tuple(some.ravel().tolist())
            yield text.replace("nan", "").encode()


def as_samples(excerpts: Iterable[Excerpt], zero_s: int) -> Iterator[Samples]:
    """The box's own motion from that time on, to the precision with which it is stored."""
    for excerpt in excerpts:
        first_tick = round((excerpt.start_s - zero_s) * RATE_HZ)
        for limb, waveform in excerpt.waveforms.items():
            ticks = first_tick + np.arange(len(waveform))
            kept = np.isfinite(waveform[:, 0]) & (ticks >= 0)
            time_s, rows = ticks[kept] / RATE_HZ, waveform[kept].astype(float)
            has = np.isfinite(rows[:, [AXES.start, GYRO.start]])
            changes = np.flatnonzero((has[1:] != has[:-1]).any(axis=1)) + 1
            for first, end in pairwise([0, *changes, len(rows)] if len(rows) else []):
                alike, (has_axes, has_gyro) = rows[first:end], has[first]
                # Adding zero turns -0 into 0.
                acc_g = alike[:, AXES if has_axes else NORM].round(3) + 0.0
                gyro_dps = alike[:, GYRO].round(1) + 0.0 if has_gyro else None
                yield Samples(limb, RATE_HZ, time_s[first:end], acc_g, gyro_dps)
