"""Runs a recording through the live resampler and detectors."""

from collections.abc import Iterable

from pi_appliance.detect._detectors import DETECTORS, DetectorFactory
from pi_appliance.detect._events import Event, Sensitivity
from pi_appliance.motion._playback import Playback
from pi_appliance.motion._resample import Resampler


def find_events(
    playback: Playback,
    sensitivity: Sensitivity = Sensitivity.STANDARD,
    factories: Iterable[DetectorFactory] | None = None,
    batch_s: float = 300.0,
) -> list[Event]:
    """Every event in its final form, by start time. The batch length changes only the speed."""
    resampler = Resampler()
    detectors = [make(sensitivity) for make in factories or DETECTORS.values()]
    events = {}
    while (start_s := playback.next_time_s) is not None:
        batches = playback.take(start_s + batch_s)
        now_s = max(float(samples.time_s[-1]) for samples in batches)
        blocks = resampler.resample(batches)
        for detector in detectors:
            events.update({event.key: event for event in detector.feed(blocks, now_s)})
    for detector in detectors:
        events.update({event.key: event for event in detector.finish()})
    return sorted(events.values(), key=lambda event: (event.start_s, event.kind))
