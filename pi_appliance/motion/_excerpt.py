"""A stretch of every limb's motion, held in memory at RATE_HZ."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from pi_appliance.motion._playback import Playback
from pi_appliance.motion._resample import MAX_BRIDGE_S, Resampler
from pi_appliance.motion._ring import CHANNELS, Waveform
from pi_appliance.motion._samples import RATE_HZ, Floats, Limb, Samples

# A waveform has the ring's channels, and from a recording maybe these after them.
ALL_CHANNELS = (*CHANNELS, "mx", "my", "mz")
NORM, AXES, GYRO, FIELD = slice(0, 1), slice(1, 4), slice(4, 7), slice(7, 10)
_MARGIN_S = 2 * MAX_BRIDGE_S  # the resampler needs samples on both sides of a tick


@dataclass(frozen=True, eq=False)
class Excerpt:
    start_s: float
    waveforms: Mapping[Limb, Waveform]  # all of one length
    rates_hz: Mapping[Limb, float] = field(default_factory=dict)  # the sensors' own, where known


def cut(playback: Playback, spans_s: Iterable[tuple[int, int]]) -> Iterator[Excerpt]:
    """One for each span. They may overlap, and come in the order of their starts.

    What lies between them is skipped without being resampled or kept.
    """
    held: list[Samples] = []
    for start_s, end_s in spans_s:
        from_s, until_s = start_s - _MARGIN_S, end_s + _MARGIN_S
        while (next_s := playback.next_time_s) is not None and next_s < from_s:
            playback.take(min(next_s + 600, math.nextafter(from_s, -math.inf)))
        held = [each for each in (*held, *playback.take(until_s)) if each.time_s[-1] >= from_s]
        inside = [each[slice(*np.searchsorted(each.time_s, [from_s, until_s]))] for each in held]
        yield _resampled([each for each in inside if len(each)], start_s, end_s)


def _resampled(pieces: list[Samples], start_s: int, end_s: int) -> Excerpt:
    shape = ((end_s - start_s) * RATE_HZ, len(ALL_CHANNELS))
    rates_hz = {each.limb: each.rate_hz for each in pieces}
    waveforms = {limb: np.full(shape, np.nan, np.float32) for limb in Limb if limb in rates_hz}

    def place(limb: Limb, tick: int, columns: slice, rows: Floats) -> None:
        at = tick - start_s * RATE_HZ
        rows = rows[max(0, -at) : max(0, shape[0] - at)]
        waveforms[limb][max(0, at) :][: len(rows), columns] = rows

    for block in Resampler().resample(pieces):
        place(block.limb, block.start_tick, NORM, block.magnitude_g[:, None])
        if block.has_axes:
            place(block.limb, block.start_tick, AXES, block.acc_g)
        if block.gyro_dps is not None:
            place(block.limb, block.start_tick, GYRO, block.gyro_dps)
    # On its own, since a magnetometer is often slower and leaves most rows empty.
    fields = [
        Samples(p.limb, p.rate_hz, p.time_s, p.mag_ut) for p in pieces if p.mag_ut is not None
    ]
    for block in Resampler().resample(fields):
        place(block.limb, block.start_tick, FIELD, block.acc_g)
    return Excerpt(start_s, waveforms, rates_hz)
