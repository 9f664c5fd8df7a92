"""Measures how often a movement repeats."""

import numpy as np

from pi_appliance.motion._samples import RATE_HZ, Floats

RHYTHM_S = 4

_PADDED = 2 * RHYTHM_S * RATE_HZ
_HZ = np.fft.rfftfreq(_PADDED, 1 / RATE_HZ)
_BAND = np.clip(_HZ / 0.5 - 1, 0, 1) * (_HZ <= 10)
_LONGEST_LAG = 2 * RATE_HZ
_LEAST_LIKENESS = 0.2
# Two periods match nearly as well as one, so the first good match wins over the best.
_GOOD_SHARE = 0.75


def rhythm_hz(acc_g: Floats) -> float | None:
    """The repetitions a second in up to RHYTHM_S of rows, or None if nothing repeats.

    It uses the autocorrelation, because the spectrum of sharp jerks peaks at a harmonic.
    """
    spectra = np.fft.rfft(acc_g - acc_g.mean(axis=0), _PADDED, axis=0)
    sums = np.fft.irfft(_BAND * (np.abs(spectra) ** 2).sum(axis=1))[:_LONGEST_LAG]
    before, here, after = sums[:-2], sums[1:-1], sums[2:]
    peaks = np.flatnonzero((here > before) & (here >= after) & (here > _LEAST_LIKENESS * sums[0]))
    if not len(peaks):
        return None
    at = peaks[np.argmax(here[peaks] >= _GOOD_SHARE * here[peaks].max())]
    between = 0.5 * (before[at] - after[at]) / (before[at] - 2 * here[at] + after[at])
    return round(float(RATE_HZ / (at + 1 + between)), 2)
