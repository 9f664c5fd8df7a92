"""The daemon's two times: a steady one for timers, and the wall clock, which may be wrong."""

import ctypes
import time
from functools import cache
from pathlib import Path

_PLAUSIBLE_AFTER_UNIX_S = 1_767_225_600  # 2026, before which this program did not exist
_JUMP_S = 2.0
_TIME_ERROR = 5  # adjtimex: not synchronised


class Clock:
    """Counts seconds from its creation, optionally faster than real time."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        self.boot_id = _read(Path("/proc/sys/kernel/random/boot_id"))
        self.origin_since_boot_s = time.monotonic()
        self._first_origin_unix_s = self.origin_unix_s()
        self._is_set = False

    def now_s(self) -> float:
        return self.real_s() * self.speed

    def real_s(self) -> float:
        return time.monotonic() - self.origin_since_boot_s

    def origin_unix_s(self) -> float:
        """What the wall clock now says the time was at zero. It changes when that is set."""
        return time.time() - (time.monotonic() - self.origin_since_boot_s)

    def is_set(self) -> bool:
        if not self._is_set and time.time() > _PLAUSIBLE_AFTER_UNIX_S:
            someone_set_it = abs(self.origin_unix_s() - self._first_origin_unix_s) > _JUMP_S
            self._is_set = someone_set_it or _keeps_time_when_off() or _is_synchronised()
        return self._is_set


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


@cache
def _keeps_time_when_off() -> bool:
    """PCs do. A Pi does only with a battery clock, which then agrees with the system's."""
    if "Raspberry Pi" not in _read(Path("/proc/device-tree/model")):
        return True
    battery_clock = _read(Path("/sys/class/rtc/rtc0/since_epoch"))
    return battery_clock.isdigit() and abs(int(battery_clock) - time.time()) < 60


def _is_synchronised() -> bool:
    timex = ctypes.create_string_buffer(512)  # all zero: ask, and change nothing
    return 0 <= int(ctypes.CDLL(None).adjtimex(timex)) < _TIME_ERROR
