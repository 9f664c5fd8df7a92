"""Judges the camera by what arrives from it. Time is an argument."""

from dataclasses import dataclass

from pi_appliance.camera._seconds import Second

_CLOCK_TOLERANCE = 1.01


@dataclass(frozen=True)
class Patience:
    start_s: float = 30.0
    lag_s: float = 10.0
    frozen_s: int = 30  # a still scene can repeat itself from one key frame to the next
    blank_s: int = 30
    recovery_s: int = 10  # so that a camera that keeps failing is one alarm, not many
    first_retry_s: float = 2.0
    last_retry_s: float = 30.0


class Vitals:
    """Of one run of the camera's process."""

    def __init__(self, now_s: float, patience: Patience) -> None:
        self._patience = patience
        self._heard_s = now_s
        self._lag_s: float | None = None
        self._frozen_s = self._blank_s = self._good_s = 0

    @property
    def is_blank(self) -> bool:
        return self._blank_s >= self._patience.blank_s

    @property
    def has_recovered(self) -> bool:
        return self._good_s >= self._patience.recovery_s

    def note(self, second: Second, now_s: float) -> None:
        late_s = now_s - self._heard_s - _CLOCK_TOLERANCE
        self._lag_s = 0.0 if self._lag_s is None else max(0.0, self._lag_s + late_s)
        self._heard_s = now_s
        self._frozen_s = 0 if second.changed else self._frozen_s + 1
        self._blank_s = self._blank_s + 1 if second.blank else 0
        self._good_s = 0 if second.blank else self._good_s + second.changed

    def stall(self, now_s: float) -> str | None:
        """Why the process has to be started again, if it has."""
        patience, silent_s = self._patience, now_s - self._heard_s
        if silent_s > (patience.start_s if self._lag_s is None else patience.lag_s):
            return "No pictures arrive from the camera. Check its power, cable or network."
        if (self._lag_s or 0) > patience.lag_s:
            return "The pictures arrive too late. Choose a smaller stream, or use a cable."
        if self._frozen_s >= patience.frozen_s:
            return BLANK if self.is_blank else "The picture is frozen. Turn the camera off and on."
        return None


BLANK = "The picture is blank. Uncover the camera, or give it a night light."
