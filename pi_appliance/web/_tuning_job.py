"""Runs the replay in a child process that gives way to the daemon, for processor and memory."""

import json
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from pi_appliance.config import Settings

_COMMAND = (sys.executable, "-m", "pi_appliance.study._tuning_child")
_PACKAGE_PARENT = Path(__file__).parents[2]
_NICENESS = 10
_FAILED = "The replay stopped before it was done. The box may be short of memory. Try again."


class TuningJob:
    def __init__(self, data_dir: Path, settings: Settings, marks_digest: str) -> None:
        """Raises OSError if no process can be started."""
        self.sensitivity = settings.detection.sensitivity
        self.marks_digest = marks_digest
        self.token = os.urandom(8).hex()  # ties a form to the result that it showed
        self.is_running = True
        self.share = 0.0
        self.parts: list[dict[str, Any]] = []
        self.error = ""
        tables = {
            "detection": {"sensitivity": self.sensitivity},
            "personal": settings.personal.table,
        }
        job = json.dumps({"data_dir": str(data_dir.absolute()), "settings": tables})
        self._child = subprocess.Popen(
            _COMMAND,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            cwd=_PACKAGE_PARENT,
            env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
            text=True,
        )
        _give_way(self._child.pid)
        threading.Thread(target=self._follow, args=[job], name="tuning", daemon=True).start()

    def stop(self) -> None:
        self._child.kill()

    def _follow(self, job: str) -> None:
        message: dict[str, Any] = {}
        with suppress(OSError, ValueError), self._child as child:
            assert child.stdin is not None
            assert child.stdout is not None
            child.stdin.write(job)
            child.stdin.close()
            for line in child.stdout:
                message = json.loads(line)
                self.share = message.get("share", self.share)
        self.parts = message.get("parts", [])
        self.error = "" if self.parts else message.get("error", _FAILED)
        self.is_running = False


def _give_way(pid: int) -> None:
    """The child has inherited the service's shelter from the out-of-memory killer."""
    with suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, _NICENESS)
    with suppress(OSError):
        Path(f"/proc/{pid}/oom_score_adj").write_text("1000")
