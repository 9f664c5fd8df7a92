"""What the writers share. They go through the motion twice, and never hold much of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pi_appliance.motion._excerpt import ALL_CHANNELS, Excerpt
from pi_appliance.motion._samples import RATE_HZ, Limb


class ExportError(Exception):
    """A file that cannot be written. The message gives the cause and the remedy."""


class Annotation(NamedTuple):
    start_s: float
    end_s: float | None  # None for a moment
    text: str


@dataclass(frozen=True)
class Survey:
    """What a header has to say before the first sample is written."""

    start_s: int
    end_s: int
    channels: dict[Limb, tuple[str, ...]]  # "acc" only where it is ever all that is known
    gaps: list[Annotation]


def survey(excerpts: Iterable[Excerpt]) -> Survey | None:
    """They are in order and do not overlap. None if they hold no motion.

    It starts with a sample on a whole second. The detectors count their seconds from a file's
    first sample, and so cut it up as they did live.
    """
    channels: dict[Limb, set[str]] = {}
    covered: dict[Limb, list[list[int]]] = {}
    for excerpt in excerpts:
        for limb, waveform in excerpt.waveforms.items():
            known = np.isfinite(waveform)
            for first, end in (runs(known[:, 0]) + round(excerpt.start_s * RATE_HZ)).tolist():
                spans = covered.setdefault(limb, [])
                spans.append([spans.pop()[0] if spans and spans[-1][1] == first else first, end])
            known[:, 0] &= ~known[:, 1]
            found = np.flatnonzero(known.any(axis=0))
            channels.setdefault(limb, set()).update(ALL_CHANNELS[at] for at in found)
    seconds = [(_next_second(a), _next_second(b)) for spans in covered.values() for a, b in spans]
    start_s = min((first for first, end in seconds if first < end), default=None)
    if start_s is None:
        return None
    end_s = max(end for _, end in seconds)
    limbs = [limb for limb in Limb if limb in covered]
    return Survey(
        start_s,
        end_s,
        {limb: tuple(name for name in ALL_CHANNELS if name in channels[limb]) for limb in limbs},
        [gap for limb in limbs for gap in _gaps(limb, covered[limb], start_s, end_s)],
    )


def runs(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """A row for each run of true flags: its first index, and the one after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _next_second(tick: int) -> int:
    return -(-tick // RATE_HZ)


def _gaps(limb: Limb, covered: list[list[int]], start_s: int, end_s: int) -> list[Annotation]:
    edges_s = np.clip(np.r_[start_s, np.ravel(covered) / RATE_HZ, end_s], start_s, end_s)
    return [Annotation(a, b, f"gap {limb}") for a, b in edges_s.reshape(-1, 2).tolist() if b > a]
