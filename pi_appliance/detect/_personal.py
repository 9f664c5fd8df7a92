"""What tuning changes in the detectors for one person. The defaults change nothing."""

from dataclasses import dataclass

from pi_appliance.motion._samples import Limb

ARMS = (Limb.LEFT_WRIST, Limb.RIGHT_WRIST)
LEGS = (Limb.LEFT_ANKLE, Limb.RIGHT_ANKLE)


@dataclass(frozen=True)
class HypermotorLimits:
    window_s: int
    rest_mg: int  # the standard deviation of a resting limb's resultant
    arm_mg: int | None  # None leaves those limbs out
    leg_mg: int | None

    @property
    def limb_words(self) -> str:
        groups = {"arms": self.arm_mg, "legs": self.leg_mg}
        return " and ".join(name for name, threshold_mg in groups.items() if threshold_mg)

    def threshold_mg(self, limb: Limb) -> int | None:
        return self.arm_mg if limb in ARMS else self.leg_mg


@dataclass(frozen=True)
class SeizureTuning:
    shift: int = 0  # steps from the sensitivity: up is fewer alarms
    hypermotor: HypermotorLimits | None = None


@dataclass(frozen=True)
class JerkTuning:
    start_mg: int | None = None
    hold_mg: int | None = None  # None is the sensitivity's


@dataclass(frozen=True)
class Personal:
    seizure: SeizureTuning = SeizureTuning()
    jerks: JerkTuning = JerkTuning()


UNTUNED = Personal()
