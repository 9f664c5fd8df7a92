"""The camera's process: seconds go to standard output, and a last word to standard error."""

import contextlib
import ctypes
import json
import os
import signal
import sys
from functools import partial
from pathlib import Path

from pi_appliance.camera._frames import Video, VideoError, live_input
from pi_appliance.camera._seconds import EXPLAINED
from pi_appliance.camera._signal import measure

_PR_SET_PDEATHSIG = 1


def _die_with(parent_pid: int) -> None:
    """Even if the parent is killed, and even while this process hangs."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    if os.getppid() != parent_pid:
        os._exit(1)


def main() -> int:
    order = json.load(sys.stdin)
    _die_with(order["parent_pid"])
    # The daemon is the last to be killed for memory, and this would inherit that.
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    try:
        video = Video(live_input(order["source"]), partial(_die_with, os.getpid()))
        for second in measure(video.frames(), order["area"]):
            sys.stdout.buffer.write(second.pack())
            sys.stdout.buffer.flush()
        raise VideoError("The video has stopped.")
    except VideoError as error:
        sys.stderr.write(str(error))
    return EXPLAINED


if __name__ == "__main__":
    sys.exit(main())
