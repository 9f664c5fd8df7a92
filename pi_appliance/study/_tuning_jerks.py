"""Finds the pair of jerk thresholds that logs a person's confirmed jerks, and the fewest others."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from pi_appliance.detect._events import Sensitivity
from pi_appliance.detect._jerks import JerkDetector
from pi_appliance.detect._personal import JerkTuning
from pi_appliance.motion._samples import Block
from pi_appliance.store._examples import DamagedMotionError, Example, Examples
from pi_appliance.study._hypermotor_roc import SPARE
from pi_appliance.study._replay import replay
from pi_appliance.study._tuning import LEAST_FALSE_ALARMS, LEAST_SEIZURES

# Only logged jerks can be marked, so nothing shows what lower thresholds would log.
_STEPS_MG = (60, 75, 100, 125, 160, 200, 250, 320, 400, 500, 640)

_Clip = tuple[Example, list[list[Block]]]


@dataclass(frozen=True)
class JerkOutcome:
    tuning: JerkTuning
    logged: int  # of the confirmed ones
    false: int


@dataclass(frozen=True)
class JerkAdvice:
    confirmed: int
    false: int
    now: JerkOutcome | None = None  # None with too few examples
    suggested: JerkOutcome | None = None


def advise_on_jerks(
    examples: Examples, sensitivity: Sensitivity, present: JerkTuning
) -> JerkAdvice:
    real, false = list(_clips(examples.jerks)), list(_clips(examples.false_jerks))
    if len(real) < LEAST_SEIZURES or len(false) < LEAST_FALSE_ALARMS:
        return JerkAdvice(len(real), len(false))

    def logs(clips: Sequence[_Clip], tuning: JerkTuning) -> Iterator[bool]:
        for example, batches in clips:
            events = replay(batches, JerkDetector(sensitivity, tuning))
            yield any(example.counts(each.start_s) or example.counts(each.end_s) for each in events)

    now = best = JerkOutcome(present, sum(logs(real, present)), sum(logs(false, present)))
    least_mg = JerkDetector(sensitivity, present).hold_mg
    for hold_mg in sorted({least_mg, *(each for each in _STEPS_MG if each > least_mg)}):
        for start_mg in (hold_mg, *(each for each in _STEPS_MG if each > hold_mg)):
            spare_hold_mg = round(hold_mg * SPARE) if hold_mg > least_mg else hold_mg
            if not all(logs(real, JerkTuning(round(start_mg * SPARE), spare_hold_mg))):
                break
            tuning = JerkTuning(start_mg, hold_mg)
            if (count := sum(logs(false, tuning))) < best.false:
                best = JerkOutcome(tuning, len(real), count)
    is_safe = best is not now and len(real) == len(examples.jerks)
    return JerkAdvice(len(real), len(false), now, best if is_safe else None)


def _clips(examples: Sequence[Example]) -> Iterator[_Clip]:
    for example in examples:
        with suppress(DamagedMotionError):
            if batches := list(example.read(*example.extent_s)):
                yield example, batches
