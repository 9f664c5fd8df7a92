"""Notes when the person is really watched. Time of which nothing is stored was not watched."""

from collections.abc import Mapping

from pi_appliance._monitor import Channel
from pi_appliance._status import Status
from pi_appliance.alarm._catalogue import Priority
from pi_appliance.alarm._verdict import State
from pi_appliance.detect._health import Trouble
from pi_appliance.motion._samples import RATE_HZ, Limb
from pi_appliance.store._records import WatchedRecord

_STALLED_AFTER_S = 10.0


class WatchedTime:
    def __init__(self, run_uid: str, speed: float) -> None:
        self.since_s: float | None = None
        self._run_uid = run_uid
        self._stalled_after_s = _STALLED_AFTER_S * speed
        self._until_s = 0.0
        self._usable: list[Limb] = []

    def note(self, status: Status, channels: Mapping[Limb, Channel]) -> list[WatchedRecord]:
        """Returns the stretch that has just ended, if one has."""
        verdict = status.verdict
        usable = [limb for limb, each in status.limbs.items() if each.health.trouble is None]
        is_watched = (
            bool(usable)
            and verdict.state in (State.WATCHING, State.WARNING, State.ALARM)
            and verdict.pause_ends_s is None
            and all(each.concern.priority is not Priority.MEDIUM for each in verdict.alarms)
        )
        if self.since_s is not None and not usable:
            good_s = [_good_until_s(status, channels, limb) for limb in self._usable]
            self._until_s = min(self._until_s, max(good_s))
        has_stalled = status.now_s - self._until_s > self._stalled_after_s
        ended = self.stop() if has_stalled or not is_watched else []
        if is_watched:
            self.since_s = status.now_s if self.since_s is None else self.since_s
            self._until_s, self._usable = status.now_s, usable
        return ended

    def stop(self) -> list[WatchedRecord]:
        since_s, self.since_s = self.since_s, None
        if since_s is None:
            return []
        return [WatchedRecord(self._run_uid, since_s, max(since_s, self._until_s))]


def _good_until_s(status: Status, channels: Mapping[Limb, Channel], limb: Limb) -> float:
    """Trouble is noticed late: a sensor on the table, only after more than an hour."""
    if limb not in channels:
        return status.now_s
    if status.limbs[limb].health.trouble is Trouble.UNWORN:
        return channels[limb].judge.last_moved_s or 0.0
    return channels[limb].ring.end_tick / RATE_HZ
