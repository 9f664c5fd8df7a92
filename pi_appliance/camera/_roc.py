"""A threshold from the ROC curve of seconds that someone has marked as movement or rest."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pi_appliance.config._camera import THRESHOLDS_PX

_USEFUL_FROM = 0.5  # Youden's index, which is 0 for guessing and 1 for a clean split


@dataclass(frozen=True)
class Point:
    threshold_px: float
    found: float  # the share of the movement that is above it
    mistaken: float  # and of the rest

    @property
    def youden(self) -> float:
        return self.found - self.mistaken


@dataclass(frozen=True)
class Curve:
    points: list[Point]  # from the highest threshold down

    @property
    def best(self) -> Point:
        """Of equals, the highest."""
        return max(self.points, key=lambda point: round(point.youden, 9))

    @property
    def is_useful(self) -> bool:
        return self.best.youden >= _USEFUL_FROM


def roc_curve(moving_px: Sequence[float], resting_px: Sequence[float]) -> Curve:
    """Each threshold lies midway between two levels, by ratio, to leave room on both sides."""
    lowest, highest = THRESHOLDS_PX
    levels = np.unique(np.clip([lowest, *moving_px, *resting_px], lowest, highest)).tolist()
    between = (math.sqrt(low * high) for low, high in pairwise(levels))
    thresholds = sorted({round(each, 3) for each in (lowest, *between, highest)}, reverse=True)
    shares = [
        (1 - np.searchsorted(np.sort(marked), thresholds, "right") / len(marked)).tolist()
        for marked in (moving_px, resting_px)
    ]
    return Curve([Point(*row) for row in zip(thresholds, *shares, strict=True)])
