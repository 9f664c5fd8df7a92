"""What a failing sensor does to its samples, and the alarm that must name it."""

from dataclasses import replace

import numpy as np

_RANDOM = np.random.default_rng(0)


def _doubled(samples):
    time_s = (samples.time_s[:, None] + [-0.5 / samples.rate_hz, 0]).ravel()
    acc_g = np.repeat(samples.acc_g, 2, axis=0)
    gyro_dps = None if samples.gyro_dps is None else np.repeat(samples.gyro_dps, 2, axis=0)
    return replace(samples, time_s=time_s, acc_g=acc_g, gyro_dps=gyro_dps)


def _too_slow(samples):
    return samples[np.round(samples.time_s * samples.rate_hz) % 3 == 0]


def _reading(acc_g):
    return lambda samples: replace(samples, acc_g=np.tile(acc_g, (len(samples), 1)))


def _out_of_scale(samples):
    return replace(samples, acc_g=_RANDOM.normal(9, 0.005, samples.acc_g.shape))


SAMPLE_FAULTS = {
    "silent": (lambda samples: None, "sensor_silent"),
    "doubled": (_doubled, "sensor_wrong_rate"),
    "too slow": (_too_slow, "sensor_wrong_rate"),
    "frozen": (_reading([0.0, 0.6, 0.8]), "sensor_frozen"),
    "zeros": (_reading([0.0, 0.0, 0.0]), "sensor_absurd"),
    "out of scale": (_out_of_scale, "sensor_absurd"),
}


class Breakable:
    """Makes real detectors that raise an exception for as long as it is broken."""

    def __init__(self, factory):
        self.factory = factory
        self.broken = False

    def __call__(self, sensitivity):
        detector = self.factory(sensitivity)
        feed = detector.feed

        def feed_or_fail(blocks, now_s):
            if self.broken and blocks:
                raise ZeroDivisionError("broken on purpose")
            return feed(blocks, now_s)

        detector.feed = feed_or_fail
        return detector
