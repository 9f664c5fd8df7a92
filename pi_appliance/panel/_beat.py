"""Plays a verdict on the panel, and keeps its rhythm while the detection loop is busy."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from pi_appliance.alarm._signals import Signaller
from pi_appliance.alarm._verdict import Verdict
from pi_appliance.panel._panel import Panel

_LONGEST_STEP_S = 0.1


class Beat:
    def __init__(self, signaller: Signaller, panel: Panel, real_s: Callable[[], float]) -> None:
        self._signaller = signaller
        self._panel = panel
        self._real_s = real_s
        self._verdict = Verdict()
        self._changed = threading.Condition()
        self._is_kept = False

    def show(self, verdict: Verdict) -> float:
        """Returns how long until the buzzer changes."""
        with self._changed:
            if verdict.sound is not self._verdict.sound:
                self._changed.notify()
            self._verdict, real_s = verdict, self._real_s()
            signal = self._signaller.signal(verdict, real_s)
            self._panel.show(signal, real_s)
            return signal.buzzer_changes_in_s

    @contextmanager
    def kept(self) -> Iterator[None]:
        """On a slow processor a turn in a seizure can outlast many beeps, or a whole rest."""
        self._is_kept = True
        thread = threading.Thread(target=self._keep, name="beat", daemon=True)
        thread.start()
        try:
            yield
        finally:
            with self._changed:
                self._is_kept = False
                self._changed.notify()
            thread.join()

    def _keep(self) -> None:
        with self._changed:
            while self._is_kept:
                if self._verdict.sound is None:
                    self._changed.wait()
                else:
                    self._changed.wait(min(self.show(self._verdict), _LONGEST_STEP_S))
