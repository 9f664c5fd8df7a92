"""Fits the hypermotor detector to a person: window, rest, and a curve for each threshold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count, groupby
from typing import NamedTuple

import numpy as np

from pi_appliance.config._personal import RESTS_MG, THRESHOLDS_MG, WINDOWS_S
from pi_appliance.detect._personal import ARMS, LEGS, HypermotorLimits
from pi_appliance.study._replay import Survey

# One or two strong seizures are no pattern.
LEAST_CAUGHT = 3
# On the curve, a seizure is caught only if it passes the threshold by this factor.
SPARE = 1.15
_THRESHOLDS_MG = [round(each / 5) * 5 for each in np.geomspace(*THRESHOLDS_MG, 64).tolist()]
_STEP = 1.07
_ENERGY_SHARE = 0.8
_SHORTEST_WINDOW_S = 10
_WINDOW_STEP_S = 5


class Point(NamedTuple):
    threshold_mg: int
    caught: int
    false: int


@dataclass(frozen=True)
class Roc:
    base: HypermotorLimits  # with no threshold
    arms: list[Point]  # from the lowest threshold; empty if those limbs have too few examples
    legs: list[Point]

    def within(self, false: int) -> HypermotorLimits | None:
        """The thresholds that catch the most, with at most so many false alarms from each."""
        arm_mg, leg_mg = _threshold_mg(self.arms, false), _threshold_mg(self.legs, false)
        return replace(self.base, arm_mg=arm_mg, leg_mg=leg_mg) if arm_mg or leg_mg else None


def fit_roc(
    seizures: Sequence[Survey],
    false_alarms: Sequence[Survey],
    ordinary: Sequence[Survey],
    least_ordinary_s: float,
) -> Roc:
    base = HypermotorLimits(_window_s(seizures), _rest_mg(ordinary), None, None)

    def point(limits: HypermotorLimits, threshold_mg: int) -> Point:
        spared = scaled(limits, SPARE)
        caught = sum(bool(each.hypermotor_alarms_s(spared)) for each in seizures)
        false = sum(bool(each.hypermotor_alarms_s(limits)) for each in false_alarms)
        false += sum(len(each.hypermotor_alarms_s(limits)) for each in ordinary)
        return Point(threshold_mg, caught, false)

    arms, legs = (
        [point(replace(base, **{name: each}), each) for each in _THRESHOLDS_MG]
        if sum(each.seconds(limbs) for each in ordinary) >= least_ordinary_s
        and sum(bool(each.seconds(limbs)) for each in seizures) >= LEAST_CAUGHT
        else []
        for name, limbs in (("arm_mg", ARMS), ("leg_mg", LEGS))
    )
    return Roc(base, arms, legs)


def scaled(limits: HypermotorLimits, factor: float) -> HypermotorLimits:
    thresholds_mg = limits.arm_mg, limits.leg_mg
    arm_mg, leg_mg = (each and round(each * factor) for each in thresholds_mg)
    return replace(limits, arm_mg=arm_mg, leg_mg=leg_mg)


def neighbours(limits: HypermotorLimits, direction: int) -> Iterator[HypermotorLimits]:
    """Ever higher thresholds, or for -1 ever lower ones, as far as the settings allow."""
    lowest_mg, highest_mg = THRESHOLDS_MG
    for step in count(direction, direction):
        each = scaled(limits, _STEP**step)
        if not all(lowest_mg <= mg <= highest_mg for mg in (each.arm_mg, each.leg_mg) if mg):
            return
        yield each


def _threshold_mg(curve: list[Point], most_false: int) -> int | None:
    """The middle of the best thresholds, as far from the seizures as from the rest."""
    # At a low threshold the alarms run together and seem few, so the curve is read from above.
    allowed = []
    for point in reversed(curve):
        if point.false > most_false:
            break
        allowed.append(point)
    runs = [list(run) for _, run in groupby(allowed, lambda each: (each.caught, each.false))]
    best = max(runs, key=lambda run: (run[0].caught, -run[0].false), default=None)
    if best is None or best[0].caught < LEAST_CAUGHT:
        return None
    return best[len(best) // 2].threshold_mg


def _window_s(seizures: Sequence[Survey]) -> int:
    """About as long as the seizures' movement, whatever start and end they were given."""
    lengths_s = []
    for seizure in seizures:
        by_limb = [np.square(each.spreads_mg[each.is_counted]) for each in seizure.stretches]
        sums = np.cumsum([0, *max(by_limb, key=np.sum, default=[])])
        if sums[-1]:
            ends = np.searchsorted(sums, sums + _ENERGY_SHARE * sums[-1])
            lengths_s.append((ends - np.arange(len(sums)))[ends < len(sums)].min())
    window_s = round(float(np.median(lengths_s or [0])) / _WINDOW_STEP_S) * _WINDOW_STEP_S
    return min(max(window_s, _SHORTEST_WINDOW_S), WINDOWS_S[1])


def _rest_mg(ordinary: Sequence[Survey]) -> int:
    """Most of a night is rest, so its median second is."""
    spreads = [each.spreads_mg[each.is_counted] for one in ordinary for each in one.stretches]
    return int(np.clip(np.median(np.concatenate([[0], *spreads])), *RESTS_MG))
