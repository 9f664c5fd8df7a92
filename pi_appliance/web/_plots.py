"""Draws motion as an SVG path."""

import math

import numpy as np

from pi_appliance.motion._ring import Waveform

WIDTH = 300
HEIGHT = 60
TOP_G = 3.0


def trace_path(magnitude_g: Waveform) -> str:
    """Each column spans its lowest and highest value, so no jerk is lost. Gaps stay empty."""
    step = max(1, math.ceil(len(magnitude_g) / WIDTH))
    starts = np.arange(0, len(magnitude_g), step)
    heights = HEIGHT * (1 - np.clip(magnitude_g / TOP_G, 0, 1))
    columns = zip(
        (starts * WIDTH / len(magnitude_g)).tolist(),
        np.fmin.reduceat(heights, starts).tolist(),
        np.fmax.reduceat(heights, starts).tolist(),
        strict=True,
    )
    parts, pen = [], "M"
    for x, top, bottom in columns:
        if math.isnan(top):
            pen = "M"
        else:
            parts.append(f"{pen}{x:.1f} {top:.1f}V{bottom:.1f}")
            pen = "L"
    return "".join(parts)
