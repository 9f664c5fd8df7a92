"""Measures how often a movement repeats."""

import numpy as np

from pi_appliance.motion._samples import RATE_HZ, Floats

RHYTHM_S = 4

_PADDED = 2 * RHYTHM_S * RATE_HZ
_HZ = np.fft.rfftfreq(_PADDED, 1 / RATE_HZ)
_BAND = np.clip(_HZ / 0.5 - 1, 0, 1) * (_HZ <= 10)
_STRIDE_BAND = ((_HZ >= 0.5) & (_HZ <= 10)).astype(float)
_LONGEST_LAG = 2 * RATE_HZ
_LEAST_LIKENESS = 0.2
# Two periods match nearly as well as one, so the first good match wins over the best.
_GOOD_SHARE = 0.75

_STRIDE_LAGS = (42, 80)  # 1.2 to 0.6 strides a second
_STRIDE_LIKENESS = 0.6
_BETTER_THAN_STEP = 0.15


def rhythm_hz(acc_g: Floats) -> float | None:
    """The repetitions a second in up to RHYTHM_S of rows, or None if nothing repeats.

    It uses the autocorrelation, because the spectrum of sharp jerks peaks at a harmonic.
    """
    sums = _autocorrelation(acc_g, _BAND)
    before, here, after = sums[:-2], sums[1:-1], sums[2:]
    peaks = np.flatnonzero((here > before) & (here >= after) & (here > _LEAST_LIKENESS * sums[0]))
    if not len(peaks):
        return None
    at = peaks[np.argmax(here[peaks] >= _GOOD_SHARE * here[peaks].max())]
    between = 0.5 * (before[at] - after[at]) / (before[at] - 2 * here[at] + after[at])
    return round(float(RATE_HZ / (at + 1 + between)), 2)


def has_stride(acc_g: Floats) -> bool:
    """Whether RHYTHM_S of rows repeat about once a second, and clearly less well any sooner.

    A limb swings once for every two steps. One jerk of a convulsion is like the very next.
    """
    sums = _autocorrelation(acc_g, _STRIDE_BAND) / (len(acc_g) - np.arange(_LONGEST_LAG))
    here = sums[1:-1]
    peaks = np.where((here > sums[:-2]) & (here >= sums[2:]), here, 0)
    first, last = _STRIDE_LAGS
    stride, sooner = peaks[first - 1 : last].max(), peaks[: first - 1].max()
    return bool(stride > max(_STRIDE_LIKENESS * sums[0], sooner + _BETTER_THAN_STEP * sums[0]))


def _autocorrelation(acc_g: Floats, band: Floats) -> Floats:
    spectra = np.fft.rfft(acc_g - acc_g.mean(axis=0), _PADDED, axis=0)
    return np.fft.irfft(band * (np.abs(spectra) ** 2).sum(axis=1))[:_LONGEST_LAG]
