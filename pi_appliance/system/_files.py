"""Where the box keeps its files, and how to write one safely."""

import fcntl
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeVar

_T = TypeVar("_T")
_START_UP_PATIENCE_S = 1.0
_SAVE_PATIENCE_S = 5.0

DEFAULT_SETTINGS_FILE = Path("/etc/bedside-monitor/bedside-monitor.toml")


def default_data_dir() -> Path:
    if folder := os.environ.get("STATE_DIRECTORY"):
        return Path(folder)
    state_home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return Path(state_home) / "bedside-monitor"


def runtime_dir() -> Path | None:
    """A folder in memory that outlives the process, where systemd provides one."""
    folder = os.environ.get("RUNTIME_DIRECTORY")
    return Path(folder) if folder else None


def write_atomically(path: Path, data: bytes, mode: int = 0o600) -> None:
    """After a power cut, the file is either all old or all new."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        if mode != 0o600:
            os.fchmod(file.fileno(), mode)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


class NotSavedError(Exception):
    """The message gives the cause and the remedy."""


@contextmanager
def saving(lock: "threading.Lock", path: Path | None) -> Iterator[None]:
    """One save at a time. If one hangs, those after it give up."""
    if not lock.acquire(timeout=_SAVE_PATIENCE_S):
        raise NotSavedError("Nothing was saved: the disk does not answer. Check the SD card.")
    try:
        yield
    except OSError as error:
        remedy = "Check that the SD card works and has room."
        if isinstance(error, PermissionError):
            remedy = "The box's user must be allowed to write to that folder."
        raise NotSavedError(f"Nothing was saved to {path}: {error.strerror}. {remedy}") from None
    finally:
        lock.release()


def unless_hung(
    read: Callable[[], _T], otherwise: _T, patience_s: float = _START_UP_PATIENCE_S
) -> _T:
    """For reading at start-up: a disk that never answers must not keep the box from watching."""
    result: Future[_T] = Future()

    def attempt() -> None:
        try:
            result.set_result(read())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=attempt, name="read", daemon=True).start()
    try:
        return result.result(patience_s)
    except TimeoutError:
        return otherwise


class FolderInUseError(Exception):
    """Another daemon has this data folder."""


def lock_folder(folder: Path) -> IO[bytes] | None:
    """Held until the file is closed. None if the disk refuses, which is no reason to stop."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = (folder / "lock").open("ab")
    except OSError:
        return None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        lock.close()
        if isinstance(error, BlockingIOError):
            raise FolderInUseError(
                f"another bedside-monitor is using {folder}. Stop it, or give --data-dir."
            ) from None
        return None
    return lock
