"""95 % confidence intervals."""

import math
from collections.abc import Sequence

import numpy as np

_TAIL = 0.025
_Z = 1.959964
_RESAMPLES = 2000


def share_interval(count: int, total: int) -> tuple[float, float]:
    """Wilson's score interval, as shares of 1."""
    centre = count + _Z**2 / 2
    spread = _Z * math.sqrt(count * (total - count) / total + _Z**2 / 4)
    scale = total + _Z**2
    return max(0.0, (centre - spread) / scale), min(1.0, (centre + spread) / scale)


def count_interval(count: int) -> tuple[float, float]:
    """The exact Poisson interval."""
    low = _poisson_mean(count - 1, 1 - _TAIL) if count else 0.0
    return low, _poisson_mean(count, _TAIL)


def median_interval(values: Sequence[float]) -> tuple[float, float]:
    """A percentile bootstrap, the same every time and in any order of the values."""
    resamples = np.random.default_rng(0).choice(sorted(values), (_RESAMPLES, len(values)))
    low, high = np.quantile(np.median(resamples, axis=1), [_TAIL, 1 - _TAIL])
    return float(low), float(high)


def _poisson_mean(count: int, chance: float) -> float:
    """The mean at which count or fewer events have this chance, by bisection."""
    counts = np.arange(count + 1)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    low, high = 0.0, 2.0 * count + 10
    for _ in range(50):
        mean = (low + high) / 2
        if np.exp(counts * math.log(mean) - mean - log_factorials).sum() > chance:
            low = mean
        else:
            high = mean
    return mean
