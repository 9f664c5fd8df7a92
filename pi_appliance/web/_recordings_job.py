"""Holds the one upload, and has it analysed in a child process."""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

from pi_appliance.store._space import PRUNE_BELOW_BYTES

# With less room than this, the log would soon drop the motion of old events.
SPARE_BYTES = PRUNE_BELOW_BYTES + 100_000_000
KEPT_S = 3600
_COMMAND = (sys.executable, "-m", "pi_appliance.study._upload_child")
_STOPPED = (
    "the analysis stopped before it was done. The box may be short of memory. Try a shorter "
    "recording, or run bedside-monitor analyze on a computer."
)


class Analysis:
    """The files have no names on the disk, so nothing is left however the daemon ends."""

    def __init__(
        self, files: Sequence[tuple[str, IO[bytes]]], form: Mapping[str, str], job: dict[str, Any]
    ) -> None:
        """Raises OSError if it cannot be started. The caller still closes its own files."""
        self.form = form
        self.names = [name for name, _ in files]
        self.is_running = True
        self.is_closed = False
        self.result: dict[str, Any] = {}
        self.has_report = False
        self._closing = threading.Event()
        with ExitStack() as stack:
            self.files = [(name, stack.enter_context(_duplicate(file))) for name, file in files]
            self._report = stack.enter_context(tempfile.TemporaryFile())
            numbers = [file.fileno() for _, file in self.files]
            self._child = subprocess.Popen(
                _COMMAND,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[*numbers, self._report.fileno()],
                cwd=Path(__file__).parents[2],
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            )
            self._held = stack.pop_all()
        places = {"files": numbers, "names": self.names, "report": self._report.fileno()}
        job = {**job, **places, "spare_bytes": SPARE_BYTES}
        threading.Thread(target=self._follow, args=[job], name="upload", daemon=True).start()

    def open_report(self) -> IO[bytes]:
        """With a position of its own."""
        return Path(f"/dev/fd/{self._report.fileno()}").open("rb")

    def close(self) -> None:
        self.is_closed = True
        self._child.kill()
        self._closing.set()

    def _follow(self, job: dict[str, Any]) -> None:
        with self._held:
            with suppress(OSError, ValueError), self._child as child:
                assert child.stdin is not None
                assert child.stdout is not None
                pickle.dump(job, child.stdin)
                child.stdin.flush()
                self.result = json.loads(child.stdout.readline())
                child.stdout.read()
                self.has_report = child.wait() == 0 and "error" not in self.result
            self.result = self.result or {"error": _STOPPED}
            self.is_running = False
            self._closing.wait(KEPT_S)
            self.is_closed = True
            self.result, self.names = {}, []


def _duplicate(file: IO[bytes]) -> IO[bytes]:
    number = file.fileno()  # which first moves a small upload from memory to the disk
    file.flush()
    return os.fdopen(os.dup(number), "rb")
