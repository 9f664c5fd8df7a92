"""Serves the page from threads of its own, and starts again when it fails."""

import contextlib
import logging
import socket
import threading
from collections.abc import Callable
from typing import Any

from flask import Flask
from waitress.server import create_server

_log = logging.getLogger(__name__)
_HOST = "127.0.0.1"  # until the page has sign-in
_RETRY_AFTER_S = 10.0
_ERROR_SHOWN_S = 600.0
_MAX_BODY_BYTES = 2_000_000_000  # each route has its own, lower limit


class PageServer:
    def __init__(self, app: Flask, port: int, real_s: Callable[[], float]) -> None:
        self.port = port
        self.start_problem: str | None = None
        self._app = app
        self._real_s = real_s
        self._server: Any = None
        self._sockets: dict[int, Any] = {}
        self._thread: threading.Thread | None = None
        self._tried_s = 0.0
        self._error_s: float | None = None
        self._start()

    @property
    def url(self) -> str:
        return f"http://{_HOST}:{self.port}/"

    def report_error(self) -> None:
        self._error_s = self._real_s()

    def problem(self) -> str | None:
        """Call this often: it is also what brings a dead server back."""
        is_running = self._thread is not None and self._thread.is_alive()
        if not is_running and self._real_s() - self._tried_s >= _RETRY_AFTER_S:
            self._start()
        if self._error_s is not None and self._real_s() - self._error_s < _ERROR_SHOWN_S:
            return self.start_problem or "The cause is in the system's journal."
        return self.start_problem

    def close(self) -> None:
        if self._thread is not None and self._thread.is_alive():
            with contextlib.suppress(OSError):  # it can be gone before this call returns
                self._server.trigger.pull_trigger(self._close_sockets)
            self._thread.join(2)

    def _start(self) -> None:
        self._tried_s = self._real_s()
        try:
            listener = socket.create_server((_HOST, self.port))
        except OSError as error:
            problem = f"Cannot listen on port {self.port}: {error.strerror}. Choose another port."
            if problem != self.start_problem:
                _log.error(problem)
            self.start_problem = problem
            return
        self.port, self.start_problem = listener.getsockname()[1], None
        self._thread = threading.Thread(target=self._serve, name="page", daemon=True)
        self._server = create_server(
            self._app,
            map=self._sockets,
            sockets=[listener],
            ident="bedside-monitor",
            max_request_body_size=_MAX_BODY_BYTES,
        )
        self._thread.start()

    def _serve(self) -> None:
        try:
            self._server.run()
        except Exception:
            _log.exception("The page's server failed, and is started again")
            self.report_error()
        finally:
            self._close_sockets()
            self._server.task_dispatcher.shutdown(timeout=1)

    def _close_sockets(self) -> None:
        for channel in list(self._sockets.values()):
            with contextlib.suppress(OSError):
                channel.close()
