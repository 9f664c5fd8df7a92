"""Runs the live detectors so that one that fails stops nothing else."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from pi_appliance.detect._detectors import DetectorFactory
from pi_appliance.detect._events import Course, Detector, Event, EventKind, Sensitivity
from pi_appliance.motion._samples import Block, Limb

_RESTART_AFTER_S = 1.0
# A restarted detector works once it has taken motion for this long without failing again.
_PROBATION_S = 20.0


@dataclass
class _Slot:
    detector: Detector | None = None
    generation: int = 0
    failed_s: float | None = None
    fed_since_s: float | None = None
    ongoing: dict[str, Event] = field(default_factory=dict)


class DetectorBank:
    def __init__(
        self,
        factories: Mapping[EventKind, DetectorFactory],
        on_failure: Callable[[EventKind, Exception], None],
    ) -> None:
        self._factories = factories
        self._on_failure = on_failure
        self._slots = {kind: _Slot() for kind in factories}
        self.suspects: dict[EventKind, frozenset[Limb]] = {}

    @property
    def failed(self) -> list[EventKind]:
        return [kind for kind, slot in self._slots.items() if slot.failed_s is not None]

    def feed(
        self, blocks: Sequence[Block], now_s: float, sensitivity: Sensitivity
    ) -> dict[str, Event]:
        """The events that changed, by a name that no restarted detector will use again."""
        changed: dict[str, Event] = {}
        for kind, slot in self._slots.items():
            try:
                changed |= self._feed_one(kind, slot, blocks, now_s, sensitivity)
            except Exception as error:
                if slot.failed_s is None:
                    self._on_failure(kind, error)
                changed |= {
                    name: replace(event, course=Course.LOST) for name, event in slot.ongoing.items()
                }
                self._slots[kind] = _Slot(generation=slot.generation, failed_s=now_s)
                self.suspects.pop(kind, None)
        return changed

    def _feed_one(
        self,
        kind: EventKind,
        slot: _Slot,
        blocks: Sequence[Block],
        now_s: float,
        sensitivity: Sensitivity,
    ) -> dict[str, Event]:
        if slot.detector is None:
            if slot.failed_s is not None and now_s - slot.failed_s < _RESTART_AFTER_S:
                return {}
            slot.generation += 1
            slot.detector = self._factories[kind](sensitivity)
        events = {
            f"{event.kind}.{slot.generation}.{event.serial}": event
            for event in slot.detector.feed(blocks, now_s)
        }
        self.suspects[kind] = slot.detector.suspect_limbs
        for name, event in events.items():
            if event.course is Course.ONGOING:
                slot.ongoing[name] = event
            else:
                slot.ongoing.pop(name, None)
        if slot.failed_s is not None and blocks:
            slot.fed_since_s = now_s if slot.fed_since_s is None else slot.fed_since_s
            if now_s - slot.fed_since_s >= _PROBATION_S:
                slot.failed_s = None
        return events
