"""Keeps threads free for the status, whatever becomes of the requests that use the disk."""

import threading
from contextlib import ExitStack

from flask import Flask, abort, g, request

# These are answered from memory. Any other request may hang on the disk, and for ever.
_VITAL_PATHS = ("/", "/night", "/page/live", "/page/command", "/api/status", "/data", "/sign-in")
# More at once would be no faster, and would take turns away from the detection loop.
_VITAL_AT_ONCE = 2
_OTHERS_AT_ONCE = 3
_OTHERS_ADMITTED = 24
_VITAL_PATIENCE_S = 0.5
_OTHERS_PATIENCE_S = 5.0
THREADS = _OTHERS_ADMITTED + 4
_BUSY = "The box is busy, or its SD card does not answer. Alarms still sound. Try again."


def add_lanes(app: Flask) -> None:
    vital = threading.Semaphore(_VITAL_AT_ONCE)
    admitted = threading.Semaphore(_OTHERS_ADMITTED)
    others = threading.Semaphore(_OTHERS_AT_ONCE)

    def enters(lane: threading.Semaphore, patience_s: float) -> bool:
        if has_entered := lane.acquire(timeout=patience_s):
            g.setdefault("lanes", ExitStack()).callback(lane.release)
        return has_entered

    @app.before_request
    def wait_for_a_turn() -> None:
        if request.path in _VITAL_PATHS or request.endpoint == "static":
            enters(vital, _VITAL_PATIENCE_S)  # and if not, it goes ahead all the same
        elif not (enters(admitted, 0) and enters(others, _OTHERS_PATIENCE_S)):
            abort(503, _BUSY)

    @app.teardown_request
    def leave(error: BaseException | None) -> None:
        g.pop("lanes", ExitStack()).close()
