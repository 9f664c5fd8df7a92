"""Gives a new box to the one browser that asked just before its button was pressed."""

import math
import threading
from enum import StrEnum

PRESS_WITHIN_S = 60.0
_PASSWORD_WITHIN_S = 600.0


class Stage(StrEnum):
    NOT_ASKED = "not_asked"
    WAITING = "waiting"
    GRANTED = "granted"
    CONTESTED = "contested"


class Claim:
    """`pressed_s` is when the button last went down."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._stage = Stage.NOT_ASKED
        self._browser: str | None = None
        self._asked_s = self._until_s = -math.inf
        self._earlier_press_s: float | None = None

    def ask(self, browser: str, now_s: float, pressed_s: float | None) -> None:
        with self._lock:
            self._advance(now_s, pressed_s)
            if self._stage is Stage.CONTESTED:
                return
            # A press cannot say which of two browsers it means.
            is_alone = self._stage is Stage.NOT_ASKED or browser == self._browser
            self._stage = Stage.WAITING if is_alone else Stage.CONTESTED
            self._browser, self._earlier_press_s = browser, pressed_s
            self._asked_s, self._until_s = now_s, now_s + PRESS_WITHIN_S

    def stage(self, browser: str, now_s: float, pressed_s: float | None) -> Stage:
        with self._lock:
            self._advance(now_s, pressed_s)
            concerns_it = browser == self._browser or self._stage is Stage.CONTESTED
            return self._stage if concerns_it else Stage.NOT_ASKED

    def _advance(self, now_s: float, pressed_s: float | None) -> None:
        if (
            self._stage is Stage.WAITING
            and pressed_s is not None
            and pressed_s != self._earlier_press_s
            and self._asked_s <= pressed_s <= self._until_s
        ):
            self._stage, self._until_s = Stage.GRANTED, pressed_s + _PASSWORD_WITHIN_S
        if now_s > self._until_s:
            self._stage = Stage.NOT_ASKED
