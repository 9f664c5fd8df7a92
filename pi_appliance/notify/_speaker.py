"""Speaks through espeak-ng. aplay plays it, as espeak-ng reports success without a speaker."""

import re
import subprocess
import sys

from pi_appliance.notify._courier import ChannelError, Progress
from pi_appliance.notify._wording import Letter

TIMEOUT_S = 20.0
TEST_SENTENCE = "This is a test. In an alarm, this voice tells you what to do."
_PACKAGES = {"espeak-ng": "espeak-ng", "aplay": "alsa-utils"}
_ESPEAK = ("espeak-ng", "-v", "en", "-s", "150", "--stdin", "--stdout")
_CHECK_IT = "Plug it in, or choose it again."

# For the whole daemon. These ways to start a program stop every thread, the buzzer's too, until
# the disk yields it.
subprocess._USE_POSIX_SPAWN = False  # type: ignore[misc]
if sys.version_info < (3, 12):
    subprocess._USE_VFORK = False  # type: ignore[misc]


class Speaker:
    hung_after_s = 3 * TIMEOUT_S

    def __init__(self, device: str) -> None:
        self._device = device

    def check(self) -> None:
        """Does not open the device, which can click."""
        _run("espeak-ng", "--version")
        if self._device not in _devices():
            raise ChannelError(f"The speaker is not found. {_CHECK_IT}")

    def send(self, letter: Letter, progress: Progress) -> str:
        self.say(TEST_SENTENCE)
        return ""

    def say(self, sentence: str) -> None:
        sound = _run(*_ESPEAK, stdin=sentence.encode())
        try:
            _run("aplay", "--quiet", f"--device={self._device}", stdin=sound)
        except ChannelError:
            self.check()  # which may know the cause
            raise


def speakers() -> dict[str, str]:
    """One device for each sound card, with its description. Raises ChannelError."""
    return {name: about for name, about in _devices().items() if name.startswith("sysdefault:")}


def _devices() -> dict[str, str]:
    listing = _run("aplay", "--list-pcms").decode(errors="replace")
    found = re.findall(r"(?m)^(\S.*)(?:\n[ \t]+(.*))?", listing)
    return {name: about or name for name, about in found}


def _run(*command: str, stdin: bytes = b"") -> bytes:
    program = command[0]
    try:
        return subprocess.run(
            command, input=stdin, capture_output=True, timeout=TIMEOUT_S, check=True
        ).stdout
    except FileNotFoundError:
        problem = f"{program} is missing. Install the package {_PACKAGES[program]}."
    except subprocess.TimeoutExpired:
        problem = f"{program} does not finish. Unplug the speaker and plug it in again."
    except (subprocess.CalledProcessError, OSError):
        problem = f"The speaker does not play. {_CHECK_IT}"
        if program != "aplay":
            problem = f"{program} fails. Install its package again."
    raise ChannelError(problem)
