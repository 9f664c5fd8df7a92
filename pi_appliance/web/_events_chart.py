"""What the chart draws of one event. The page's script only zooms it and moves a cursor."""

import math
from dataclasses import dataclass

import numpy as np

from pi_appliance.motion._plots import pulse_path, zoomable_path
from pi_appliance.motion._samples import RATE_HZ, Limb
from pi_appliance.store._reader import Row, StoredMotion
from pi_appliance.web._camera_chart import CameraLane, camera_lane
from pi_appliance.web._events_marks import Band, bands, own_bands, time_marks

_SPOKEN_FOR = ("start", "end")


@dataclass(frozen=True)
class Layer:
    """Its times are seconds from the moment on which it is aligned."""

    event: Row
    start_s: float
    end_s: float
    traces: dict[Limb, str]
    peak_g: float
    pulse: str
    pulses_bpm: list[int]
    bands: list[Band]
    own_bands: list[Band]
    pins: list[tuple[float, str]]
    camera: CameraLane | None


@dataclass(frozen=True)
class Chart:
    layers: list[Layer]
    focus_s: tuple[float, float]  # what is in view at first
    rate_hz: int = RATE_HZ

    @property
    def extent_s(self) -> tuple[float, float]:
        return min(each.start_s for each in self.layers), max(each.end_s for each in self.layers)

    @property
    def limbs(self) -> list[Limb]:
        return [limb for limb in Limb if any(limb in each.traces for each in self.layers)]

    @property
    def top_g(self) -> int:
        return max(2, math.ceil(max(each.peak_g for each in self.layers)))

    @property
    def pulses_bpm(self) -> list[int]:
        return [bpm for each in self.layers for bpm in each.pulses_bpm]


def layer(event: Row, motion: StoredMotion, zero_s: float, most_points: int) -> Layer:
    start_s = motion.start_s - zero_s
    magnitudes_g = {limb: waveform[:, 0] for limb, waveform in motion.waveforms.items()}
    pulses = {limb: each for limb, each in motion.heart_rate.items() if each}

    def shifted(these: list[Band]) -> list[Band]:
        return [Band(each.phase, each.start_s - zero_s, each.end_s - zero_s) for each in these]

    return Layer(
        event,
        start_s,
        start_s + max(map(len, magnitudes_g.values())) / RATE_HZ,
        {limb: zoomable_path(each, start_s, most_points) for limb, each in magnitudes_g.items()},
        max(float(np.nan_to_num(each).max()) for each in magnitudes_g.values()),
        "".join(pulse_path(each, zero_s) for each in pulses.values()),
        [bpm for each in pulses.values() for _, bpm in each],
        shifted(bands(event)),
        shifted(own_bands(event)),
        sorted((time_s - zero_s, label) for time_s, label in _pins(event)),
        camera_lane(motion.camera, zero_s, most_points),
    )


def alarm_moments(event: Row) -> list[tuple[float, str]]:
    if not event["sounded"] or event["alarm_s"] is None:
        return []
    moments = [(event["alarm_s"], "alarm")]
    if event["acknowledged_after_s"] is not None:
        source = "button" if event["acknowledged_by"] == "button" else "page"
        moments.append((event["alarm_s"] + event["acknowledged_after_s"], source))
    return moments


def _pins(event: Row) -> list[tuple[float, str]]:
    """Where phases show the start and the end, those need no pin unless someone moved them."""
    marks = [
        (mark.time_s, mark.label)
        for mark in time_marks(event)
        if mark.by_hand or (mark.label in _SPOKEN_FOR and not event["phases"])
    ]
    return marks + alarm_moments(event)
