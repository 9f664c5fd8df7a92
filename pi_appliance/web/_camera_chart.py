"""The camera's lane in an event's chart."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pi_appliance.camera._frames import FRAME_RATE_HZ
from pi_appliance.motion._plots import zoomable_path
from pi_appliance.motion._samples import RATE_HZ
from pi_appliance.store._camera import CameraRecord
from pi_appliance.store._waveforms import CHUNK_S


@dataclass(frozen=True)
class CameraLane:
    """Across in ticks, and up in hundredths of a pixel."""

    signal: str
    threshold: str
    top_px: int


def camera_lane(
    chunks: Sequence[CameraRecord], zero_s: float, most_points: int
) -> CameraLane | None:
    if not chunks:
        return None
    start_s = chunks[0].start_s
    signal_px = np.full((chunks[-1].start_s + CHUNK_S - start_s) * RATE_HZ, np.nan, np.float32)
    threshold = ""
    for chunk in chunks:
        ticks = chunk.signal_px.repeat(RATE_HZ // FRAME_RATE_HZ)
        signal_px[(chunk.start_s - start_s) * RATE_HZ :][: len(ticks)] = ticks
        across = (chunk.start_s - zero_s) * RATE_HZ
        threshold += f"M{across:.0f} {chunk.threshold_px * -100:.0f}h{len(ticks)}"
    highest_px = max(np.nan_to_num(signal_px).max(), *(each.threshold_px for each in chunks))
    signal = zoomable_path(signal_px, start_s - zero_s, most_points)
    return CameraLane(signal, threshold, max(1, math.ceil(highest_px)))
