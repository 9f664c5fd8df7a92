"""Turns one connection's motion packets into timed samples, and judges their flow."""

from pi_appliance.motion._clock import ArrivalClock, StampedClock
from pi_appliance.motion._samples import Floats, Limb, Samples
from pi_appliance.sensors._protocol import Motion

_RATE_WINDOW_S = 10.0
_RATE_TOLERANCE = 0.3


class Stream:
    def __init__(self, limb: Limb, rate_hz: float, after_s: float, now_s: float) -> None:
        self.last_arrival_s = now_s
        self.delivered_hz = rate_hz  # in the last whole window
        # How long every window has been too fast, or too slow; likewise for the right rate.
        self.wrong_rate_s = 0.0
        self.right_rate_s = 0.0
        self._limb = limb
        self._rate_hz = rate_hz
        self._by_arrival = ArrivalClock[Motion](rate_hz, after_s)
        self._by_stamp = StampedClock(rate_hz, after_s)
        self._window_start_s = now_s
        self._window_count = 0

    def feed(self, motion: Motion, arrival_s: float) -> list[Samples]:
        count = len(motion.acc_g)
        if motion.stamp_s is None:
            timed = self._by_arrival.feed(motion, count, arrival_s)
        else:
            time_s = self._by_stamp.feed(count, motion.stamp_s, arrival_s - motion.waited_s)
            if time_s is None:
                return []
            timed = [(motion, time_s)]
        self._count(count, arrival_s)
        return self._samples(timed)

    def flush(self) -> list[Samples]:
        return self._samples(self._by_arrival.flush())

    def _samples(self, timed: list[tuple[Motion, Floats]]) -> list[Samples]:
        return [
            Samples(self._limb, self._rate_hz, time_s, motion.acc_g, motion.gyro_dps)
            for motion, time_s in timed
        ]

    def _count(self, count: int, arrival_s: float) -> None:
        self.last_arrival_s = arrival_s
        self._window_count += count
        window_s = arrival_s - self._window_start_s
        if window_s < _RATE_WINDOW_S:
            return
        delivered_hz = self._window_count / window_s
        if abs(delivered_hz / self._rate_hz - 1) <= _RATE_TOLERANCE:
            self.wrong_rate_s, self.right_rate_s = 0.0, self.right_rate_s + window_s
        else:
            # Slow and then fast is a stall and its burst.
            turned = (delivered_hz > self._rate_hz) != (self.delivered_hz > self._rate_hz)
            self.wrong_rate_s = window_s + (0.0 if turned else self.wrong_rate_s)
            self.right_rate_s = 0.0
        self.delivered_hz = delivered_hz
        self._window_start_s, self._window_count = arrival_s, 0
