"""Turns scenes into what sensors on the limbs would read."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count

import numpy as np

from pi_appliance.motion._playback import Playback
from pi_appliance.motion._samples import RATE_HZ, Floats, Limb, Samples
from pi_appliance.sensors._scenes import Brushing, Fall, Motion, Scene, Seizure, Turning, Walking

DEMO_SCENES: tuple[Scene, ...] = (
    Seizure(11.0, delay_s=0.5),
    Turning(170.0, angle_deg=-70.0),
    Walking(182.0, seconds=20.0),
    Brushing(200.0, seconds=30.0),
    Fall(260.0, lying_s=25.0),
)

_NOISE_G = 0.003
_NOISE_DPS = 0.15
_BREATHING_HZ = 0.25
_BREATHING_DEG = 0.25
# The gyroscope reads how far the limb turns in this instant.
_INSTANT_S = 1e-4
_DEMO_PIECE_S = 10
_DEMO_ROUND_S = 600


def simulate(
    scenes: Iterable[Scene],
    seconds: float,
    limbs: Iterable[Limb] = tuple(Limb),
    rate_hz: float = RATE_HZ,
    seed: int = 0,
) -> list[Samples]:
    """Each limb's samples from time 0, of a person who otherwise lies at rest. Scenes add up."""
    scenes = tuple(scenes)
    rows = range(round(seconds * rate_hz))
    return [_sense(scenes, limb, rows, rate_hz, seed) for limb in limbs]


def demo_story() -> Playback:
    """DEMO_SCENES on four limbs, then rest with a turn now and then, without end."""
    return Playback(_demo_stream(limb) for limb in Limb)


def _demo_stream(limb: Limb) -> Iterator[Samples]:
    for start_s in count(0, _DEMO_PIECE_S):
        round_s = start_s - start_s % _DEMO_ROUND_S
        # The two turns cancel, so earlier rounds can be forgotten.
        turns = (Turning(round_s + 370.0), Turning(round_s + 580.0, angle_deg=-90.0))
        rows = range(start_s * RATE_HZ, (start_s + _DEMO_PIECE_S) * RATE_HZ)
        yield _sense((*DEMO_SCENES, *turns), limb, rows, RATE_HZ, seed=0)


def _sense(scenes: Sequence[Scene], limb: Limb, rows: range, rate_hz: float, seed: int) -> Samples:
    time_s = np.arange(rows.start, rows.stop) / rate_hz
    limb_seed = (seed, list(Limb).index(limb))
    now = _move(scenes, limb, time_s, limb_seed)
    soon = _move(scenes, limb, time_s + _INSTANT_S, limb_seed)
    roll, pitch = np.radians(now.roll_deg), np.radians(now.pitch_deg)
    forward_g, sideways_g, up_g = (now.push_g + np.array([0, 0, 1])).T
    along_g = np.cos(pitch) * forward_g - np.sin(pitch) * up_g
    across_g = np.sin(pitch) * forward_g + np.cos(pitch) * up_g
    acc_g = _rolled(along_g, sideways_g, across_g, roll)
    roll_dps = (soon.roll_deg - now.roll_deg) / _INSTANT_S
    pitch_dps = (soon.pitch_deg - now.pitch_deg) / _INSTANT_S
    gyro_dps = _rolled(roll_dps, pitch_dps, np.zeros_like(roll), roll)
    noise = np.random.default_rng([*limb_seed, 1, rows.start]).standard_normal((2, len(rows), 3))
    return Samples(
        limb, rate_hz, time_s, acc_g + _NOISE_G * noise[0], gyro_dps + _NOISE_DPS * noise[1]
    )


def _move(scenes: Sequence[Scene], limb: Limb, time_s: Floats, seed: tuple[int, int]) -> Motion:
    roll, pitch, breath = np.random.default_rng(seed).uniform(-1, 1, 3)
    breathing_deg = _BREATHING_DEG * np.sin(2 * np.pi * (_BREATHING_HZ * time_s + breath))
    push_g = np.zeros((len(time_s), 3))
    roll_deg, pitch_deg = 40 * roll + breathing_deg, 12 * pitch + breathing_deg
    for number, scene in enumerate(scenes):
        first, last = np.searchsorted(time_s, [scene.start_s, scene.end_s])
        if limb not in scene.limbs or first == len(time_s):
            continue
        rng = np.random.default_rng([*seed, 2, number])
        motion = scene.motion(limb, np.append(time_s[first:last], scene.end_s), rng)
        push_g[first:last] += motion.push_g[:-1]
        for total_deg, added_deg in ((roll_deg, motion.roll_deg), (pitch_deg, motion.pitch_deg)):
            total_deg[first:last] += added_deg[:-1]
            total_deg[last:] += added_deg[-1]
    return Motion(push_g, roll_deg, pitch_deg)


def _rolled(x: Floats, y: Floats, z: Floats, roll: Floats) -> Floats:
    """The vector as a sensor sees it that is rolled about x."""
    cos, sin = np.cos(roll), np.sin(roll)
    return np.column_stack([x, cos * y + sin * z, cos * z - sin * y])
