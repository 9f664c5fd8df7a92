"""Where the box keeps its files, and how to write one safely."""

import fcntl
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import IO, TypeVar

_T = TypeVar("_T")
_START_UP_PATIENCE_S = 1.0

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


def write_atomically(path: Path, data: bytes) -> None:
    """After a power cut, the file is either all old or all new."""
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.new")
    with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def unless_hung(read: Callable[[], _T], otherwise: _T) -> _T:
    """For reading at start-up: a disk that never answers must not keep the box from watching."""
    result: Future[_T] = Future()

    def attempt() -> None:
        try:
            result.set_result(read())
        except Exception as error:
            result.set_exception(error)

    threading.Thread(target=attempt, name="read", daemon=True).start()
    try:
        return result.result(_START_UP_PATIENCE_S)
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
