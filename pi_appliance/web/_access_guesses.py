"""Slows the guessing of passwords. Whoever is signed in never comes here."""

import math
import threading
from collections.abc import Callable
from typing import TypeVar

_T = TypeVar("_T")
_FREE_TRIES = 5
_LONGEST_WAIT_S = 300.0
_FORGOTTEN_AFTER_S = 3600.0
# For all addresses together, since one device can take many. It also bounds the hashing.
_SHARED_FREE_TRIES = 20
_SHARED_TRY_EVERY_S = 5.0


class TooSoonError(Exception):
    def __init__(self, wait_s: float) -> None:
        self.wait_s = math.ceil(wait_s)


class Guesses:
    def __init__(self, real_s: Callable[[], float]) -> None:
        self._real_s = real_s
        self._one_at_a_time = threading.Lock()
        self._failures: dict[str, tuple[int, float]] = {}  # how many, and when the last was
        self._paid_off_s = -math.inf

    def attempt(self, address: str, check: Callable[[], _T | None]) -> _T | None:
        """What `check` gives, where None is a wrong guess. Raises TooSoonError without asking."""
        self._refuse_if_early(address)
        if not self._one_at_a_time.acquire(blocking=False):
            raise TooSoonError(2)
        try:
            self._refuse_if_early(address)
            result = check()
            # A right guess forgives nothing: a viewer could go on guessing the main password.
            if result is None:
                self._count_failure(address)
            return result
        finally:
            self._one_at_a_time.release()

    def _refuse_if_early(self, address: str) -> None:
        count, last_s = self._failures.get(address, (0, 0.0))
        ready_s = self._paid_off_s - (_SHARED_FREE_TRIES - 1) * _SHARED_TRY_EVERY_S
        if count >= _FREE_TRIES:
            wait_s = min(5.0 * 2 ** min(count - _FREE_TRIES, 10), _LONGEST_WAIT_S)
            ready_s = max(ready_s, last_s + wait_s)
        if (now_s := self._real_s()) < ready_s:
            raise TooSoonError(ready_s - now_s)

    def _count_failure(self, address: str) -> None:
        now_s = self._real_s()
        failures = {
            each: (count, last_s)
            for each, (count, last_s) in self._failures.items()
            if now_s - last_s < _FORGOTTEN_AFTER_S
        }
        self._failures = failures | {address: (failures.get(address, (0, 0))[0] + 1, now_s)}
        self._paid_off_s = max(self._paid_off_s, now_s) + _SHARED_TRY_EVERY_S
