"""Filters, wavelets and spectra of stored motion: a row a tick, a column a signal."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pi_appliance.motion._samples import RATE_HZ, Floats

_BUTTERWORTH_ORDER = 4
_MORLET_CYCLES = 6.0
_MORLET_REACH = 3.5 / _MORLET_CYCLES  # of its frequency; beyond it, it passes no energy
_VOICES_AN_OCTAVE = 4
_MIRRORED_TICKS = 20 * RATE_HZ
_FINE_BINS = 256


def low_pass(signals: Floats, cutoff_hz: float) -> Floats:
    """A 4th-order Butterworth filter run forwards and backwards, so that nothing is delayed."""
    padded, before = _mirrored(signals, 1)
    line = _chord(padded)
    warped = np.tan(np.pi * np.fft.rfftfreq(len(padded))) / math.tan(math.pi * cutoff_hz / RATE_HZ)
    gain = 1 / (1 + warped ** (2 * _BUTTERWORTH_ORDER))
    smooth: Floats = np.fft.irfft(np.fft.rfft((padded - line).T) * gain, len(padded)).T + line
    return smooth[before : before + len(signals)]


def morlet_energies(signals: Floats, edges_hz: Sequence[float], segment_ticks: int) -> Floats:
    """By segment, signal and band between neighbouring edges. They add up to the variance."""
    padded, before = _mirrored(signals, segment_ticks)
    spectra = np.fft.rfft((padded - _chord(padded)).T) / len(padded)
    bin_hz, segments = RATE_HZ / len(padded), len(padded) // segment_ticks
    energies = np.zeros((len(edges_hz) - 1, signals.shape[1], segments))
    for band, (low_hz, high_hz) in zip(energies, pairwise(edges_hz), strict=True):
        voices = math.ceil(math.log2(high_hz / low_hz) * _VOICES_AN_OCTAVE)
        for voice in range(voices):
            step = math.log(high_hz / low_hz) / voices
            centre = low_hz * math.exp((voice + 0.5) * step) / bin_hz
            end = min(spectra.shape[1], math.ceil(centre * (1 + _MORLET_REACH)) + 1)
            bins = np.arange(int(centre * (1 - _MORLET_REACH)), end)
            wavelet = np.exp(-0.5 * (_MORLET_CYCLES * (bins / centre - 1)) ** 2)
            # Only the size of the result is wanted, so its few bins can be moved down to 0 Hz.
            points = 2 ** max(3, math.ceil(math.log2(len(bins) / segments)))
            # Each point stands for the ticks around it, not for those after it.
            centred = np.exp(1j * np.pi * bins * (1 / points - 1 / segment_ticks) / segments)
            passed = spectra[:, bins] * (wavelet * centred)
            waves = np.fft.ifft(passed, segments * points, norm="forward")
            power = (waves.real**2 + waves.imag**2).reshape(-1, segments, points).mean(axis=2)
            band += power * (2 * step * _MORLET_CYCLES / math.sqrt(math.pi))
    return energies.T[before // segment_ticks :][: len(signals) // segment_ticks]


def power_spectra(signals: Floats, segment_ticks: int, top_hz: float) -> tuple[Floats, Floats]:
    """Frequencies, and power by segment, signal and frequency, in a window of two segments."""
    length = 2 * segment_ticks
    padded = np.pad(signals, ((segment_ticks // 2,) * 2, (0, 0)), "reflect")
    windows = sliding_window_view(padded, length, axis=0)[::segment_ticks]
    level = windows - windows.mean(axis=2, keepdims=True)
    slope = np.linspace(-1, 1, length)
    level -= (level @ slope / (slope @ slope))[..., None] * slope
    bins = max(length, _FINE_BINS)
    frequencies_hz = np.arange(int(top_hz * bins / RATE_HZ) + 1, dtype=np.float64) * RATE_HZ / bins
    spectra = np.fft.rfft(level * np.hanning(length), bins)[..., : len(frequencies_hz)]
    return frequencies_hz, spectra.real**2 + spectra.imag**2


def edge_hz(frequencies_hz: Floats, power: Floats, share: float) -> Floats:
    """The frequency below which that share of each row's power lies. 0 where there is none."""
    below = power.cumsum(axis=-1)
    edges: Floats = frequencies_hz[(below >= share * below[..., -1:] - 1e-12).argmax(axis=-1)]
    return edges


def _mirrored(signals: Floats, unit_ticks: int) -> tuple[Floats, int]:
    """Extended at both ends, to a number of units that the FFT is fast for."""
    before = math.ceil(_MIRRORED_TICKS / unit_ticks) * unit_ticks
    least = math.ceil((len(signals) + 2 * before) / unit_ticks)
    units = min(odd * 2 ** math.ceil(math.log2(least / odd)) for odd in (1, 3, 5, 9))
    after = units * unit_ticks - len(signals) - before
    return np.pad(signals, ((before, after), (0, 0)), "reflect"), before


def _chord(signals: Floats) -> Floats:
    """Without it the ends meet, and the FFT sees no step where it wraps round."""
    line: Floats = np.linspace(signals[0], signals[-1], len(signals))
    return line
