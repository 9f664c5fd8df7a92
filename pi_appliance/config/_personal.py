"""The settings that tuning suggests for one person."""

from dataclasses import dataclass

from pi_appliance.config._rules import setting, whole
from pi_appliance.detect._personal import HypermotorLimits, JerkTuning, Personal, SeizureTuning

MOST_SHIFT = 6
WINDOWS_S = (5, 60)
RESTS_MG = (1, 30)
THRESHOLDS_MG = (100, 8000)
_THRESHOLD = whole(*THRESHOLDS_MG, off=True)
_JERK = whole(40, 2000, off=True)


@dataclass(frozen=True)
class PersonalSettings:
    seizure_shift: int = setting(0, whole(-MOST_SHIFT, MOST_SHIFT))
    hypermotor_arm_mg: int | None = setting(None, _THRESHOLD)
    hypermotor_leg_mg: int | None = setting(None, _THRESHOLD)
    hypermotor_window_s: int = setting(20, whole(*WINDOWS_S))
    hypermotor_rest_mg: int = setting(10, whole(*RESTS_MG))
    jerk_start_mg: int | None = setting(None, _JERK)
    jerk_hold_mg: int | None = setting(None, _JERK)

    @property
    def tuning(self) -> Personal:
        thresholds_mg = self.hypermotor_arm_mg, self.hypermotor_leg_mg
        limits = HypermotorLimits(self.hypermotor_window_s, self.hypermotor_rest_mg, *thresholds_mg)
        return Personal(
            SeizureTuning(self.seizure_shift, limits if any(thresholds_mg) else None),
            JerkTuning(self.jerk_start_mg, self.jerk_hold_mg),
        )

    @classmethod
    def of(cls, tuning: Personal) -> "PersonalSettings":
        usual = HypermotorLimits(cls.hypermotor_window_s, cls.hypermotor_rest_mg, None, None)
        limits = tuning.seizure.hypermotor or usual
        return cls(
            tuning.seizure.shift,
            limits.arm_mg,
            limits.leg_mg,
            limits.window_s,
            limits.rest_mg,
            tuning.jerks.start_mg,
            tuning.jerks.hold_mg,
        )

    @property
    def table(self) -> dict[str, int]:
        """As in the file."""
        return {name: False if value is None else value for name, value in vars(self).items()}

    @property
    def words(self) -> list[str]:
        """What differs from an untuned box."""
        shift = shift_words(self.seizure_shift)
        lines = [f"The seizure alarm is {shift}."] if shift else []
        if limits := self.tuning.seizure.hypermotor:
            lines.append(f"It also sounds for violent movement of the {limits.limb_words}.")
        if self.jerk_start_mg or self.jerk_hold_mg:
            lines.append("Jerks are logged by this person's own limits.")
        return lines


def shift_words(shift: int) -> str:
    if not shift:
        return ""
    return f"{abs(shift)} step{'s' * (abs(shift) > 1)} {'less' if shift > 0 else 'more'} sensitive"
