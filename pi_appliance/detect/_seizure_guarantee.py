"""The rule that nothing learned can overrule: strong shaking that begins from rest and goes on."""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from pi_appliance.detect._rhythm import RHYTHM_S, rhythm_hz
from pi_appliance.detect._seconds import Seconds
from pi_appliance.motion._samples import RATE_HZ, Floats

_REST_G = 0.05
_REST_S = 4
# Long enough for an onset and a tonic phase.
_AFTER_REST_S = 30
# Well under the promised 0.3 g: slow sensors and uneven jerks lose some of it.
_STRONG_G = 0.2
_SMOOTHING_S = 3
_ENOUGH_S = 24
_LONGEST_RUN_S = 45

_IN_PLACE_S = 16
_TURNING_SHARE = 0.25
_TAPER = np.hanning(RHYTHM_S * RATE_HZ)
_TO_MEAN_SQUARE = 2 / (len(_TAPER) * (_TAPER**2).sum())
_HZ = np.fft.rfftfreq(len(_TAPER), 1 / RATE_HZ)

# A walk repeats about once a second from its first stride. A convulsion only ends that slowly.
_SLOWEST_START_HZ = 1.25
_BEGINNING_S = range(3, 13)
_STRIDES = 7

_CALM_G = 0.015
_ONE_G_WITHIN = 0.08
_LEAST_RIPPLE_SHARE = 0.3

# One second: RMS from 1 to 12 Hz, and from a sensor without axes the mean and the deviation.
Size = tuple[float, float, float]


def sizes_g(seconds: Seconds) -> Iterator[Size]:
    if seconds.acc_g.shape[1] == 1:
        frames_g = seconds.frames_g[:, 0]
        levels_g, ripples_g = frames_g.mean(axis=1).tolist(), frames_g.std(axis=1).tolist()
    else:
        levels_g = ripples_g = [0.0] * len(seconds.ends)
    return zip(seconds.shake_g.tolist(), levels_g, ripples_g, strict=True)


class Guarantee:
    def __init__(self) -> None:
        self._powers: deque[float] = deque(maxlen=_SMOOTHING_S)
        self._calm_level_g = 0.0
        self._still_s = 0
        self._since_rest_s = math.inf
        self._run: _Run | None = None

    @property
    def run_s(self) -> int:
        """How long ago the strong shaking began."""
        return self._run.seconds if self._run else 0

    def step(self, size: Size, seconds: Seconds, end_row: int) -> float:
        """How far the shaking has come towards an alarm, from 0 to 1."""
        power = self._power(*size)
        self._powers.append(power)
        self._still_s = self._still_s + 1 if power < _REST_G**2 else 0
        if self._still_s >= _REST_S:
            self._since_rest_s, self._run = 0, None
            return 0.0
        self._since_rest_s += 1
        is_strong = sum(self._powers) >= _SMOOTHING_S * _STRONG_G**2
        if self._run is None:
            if not is_strong or self._since_rest_s > _AFTER_REST_S:
                return 0.0
            self._run = _Run()
        recent_g = seconds.acc_g[end_row - RHYTHM_S * RATE_HZ : end_row]
        progress = self._run.step(is_strong, recent_g, hidden_power=power - size[0] ** 2)
        if not self._run.strong_s:
            self._run = None
        return progress

    def _power(self, shake_g: float, level_g: float, ripple_g: float) -> float:
        """The mean square of the movement, with the part that a magnitude hides.

        Shaking across gravity only ripples a magnitude, but adds its whole power to the
        magnitude's square. That holds for a true magnitude, which rests at 1 g.
        """
        if ripple_g < _CALM_G:
            self._calm_level_g = level_g
        elif abs(self._calm_level_g - 1) < _ONE_G_WITHIN:
            rise_g = level_g - self._calm_level_g
            if 0 < _LEAST_RIPPLE_SHARE * rise_g < ripple_g:
                return ripple_g**2 + level_g**2 - self._calm_level_g**2
        return shake_g**2


class _Run:
    """Strong movement that began soon after rest."""

    def __init__(self) -> None:
        self.seconds = 0
        self.strong_s = 0
        self._strides = 0
        self._in_place: deque[bool] = deque(maxlen=_ENOUGH_S)
        self._is_sure = False

    def step(self, is_strong: bool, recent_g: Floats, hidden_power: float) -> float:
        self.seconds += 1
        self.strong_s = (
            min(self.strong_s + 1, _ENOUGH_S) if is_strong else max(self.strong_s - 2, 0)
        )
        if self._is_sure:
            return float(is_strong)
        if self.seconds > _LONGEST_RUN_S or self._strides >= _STRIDES:
            return 0.0
        if self.seconds in _BEGINNING_S:
            self._strides += (rhythm_hz(recent_g) or math.inf) < _SLOWEST_START_HZ
        self._in_place.append(_shakes_in_place(recent_g, hidden_power))
        progress = min(self.strong_s / _ENOUGH_S, sum(self._in_place) / _IN_PLACE_S)
        self._is_sure = progress >= 1
        return progress


def _shakes_in_place(recent_g: Floats, hidden_power: float) -> bool:
    """Dressing and making the bed are as strong, but most of that is the limb turning."""
    spectra = np.fft.rfft((recent_g - recent_g.mean(axis=0)) * _TAPER[:, None], axis=0)
    powers = (np.abs(spectra) ** 2).sum(axis=1) * _TO_MEAN_SQUARE
    shaking = powers[(_HZ >= 1) & (_HZ <= 12)].sum() + hidden_power
    return bool(powers[_HZ <= 0.5].sum() < _TURNING_SHARE * shaking)
