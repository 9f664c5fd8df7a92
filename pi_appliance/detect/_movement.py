"""Gives each segment of a limb's motion a class. Nothing here is clinically validated."""

from collections.abc import Iterable
from enum import StrEnum
from itertools import groupby
from typing import NamedTuple

import numpy as np

from pi_appliance.detect._movement_features import SEGMENT_S, SLOWEST_TURN_DPS, Basis, Segments

CAUTION = "The classes of movement are not clinically validated."
# The filters and the slowest wavelets need this much motion on either side.
CONTEXT_S = 20
_MOVING_G = 0.025
_JERKING_G = 0.18
_VIOLENT_G = 0.35
_TREMOR_FROM_HZ = 4.0
_SLOW_BELOW_HZ = 1.25
_FAST_FROM_HZ = 3.0
_STEADY_SHARE = 0.5
_SWINGING_DPS = 30.0


class MovementClass(StrEnum):
    NO_MOVEMENT = "no_movement"
    TONIC = "tonic"
    CLONIC = "clonic"
    HYPERMOTOR = "hypermotor"
    OTHER = "other"

    @property
    def label(self) -> str:
        return self.value.replace("_", " ")


class Stretch(NamedTuple):
    name: MovementClass
    start_s: float
    end_s: float


def classify(segments: Segments) -> list[MovementClass | None]:
    """None where there is a gap."""
    shake_g, turn_dps, median_hz = segments.shake_g, segments.turn_dps, segments.median_hz
    is_slow = segments.low_edge_hz < _SLOW_BELOW_HZ
    is_steady = segments.least_shake_g >= np.maximum(_STEADY_SHARE * shake_g, _MOVING_G)
    swings = (segments.mobility_dps >= _SWINGING_DPS) | (segments.basis is Basis.MAGNITUDE)
    thrashes = (shake_g >= _VIOLENT_G) & is_slow & swings & (median_hz < _FAST_FROM_HZ)
    jerks = (shake_g >= _JERKING_G) & (~is_slow | (median_hz >= _FAST_FROM_HZ))
    trembles = is_steady & ~is_slow & (median_hz >= _TREMOR_FROM_HZ)
    # A knock or a single twitch fills one segment. These three have to go on for longer.
    is_any = np.pad((thrashes | jerks | trembles) & segments.known, 1)
    lasts = is_any[:-2] | is_any[2:]
    rules = {
        MovementClass.NO_MOVEMENT: (shake_g < _MOVING_G) & (turn_dps < SLOWEST_TURN_DPS),
        MovementClass.HYPERMOTOR: thrashes & lasts,
        MovementClass.CLONIC: jerks & lasts,
        MovementClass.TONIC: trembles & lasts,
        MovementClass.OTHER: np.ones_like(lasts),
    }
    names, firsts = list(rules), np.argmax(list(rules.values()), axis=0).tolist()
    return [names[at] if known else None for at, known in zip(firsts, segments.known, strict=True)]


def strip(classes: Iterable[MovementClass | None], start_s: float) -> list[Stretch]:
    """Joins neighbours of one class. The first segment begins at start_s."""
    stretches = []
    for name, alike in groupby(classes):
        end_s = start_s + SEGMENT_S * len(list(alike))
        if name is not None:
            stretches.append(Stretch(name, start_s, end_s))
        start_s = end_s
    return stretches


def within(stretches: Iterable[Stretch], start_s: float, end_s: float) -> list[Stretch]:
    cut = (Stretch(name, max(a, start_s), min(b, end_s)) for name, a, b in stretches)
    return [each for each in cut if each.end_s > each.start_s]
