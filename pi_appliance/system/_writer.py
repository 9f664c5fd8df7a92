"""Writes in the background, so that the detection loop never waits for a disk."""

import logging
import threading
import time
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

_log = logging.getLogger(__name__)
_Item = TypeVar("_Item")

HUNG_AFTER_S = 15.0
_RETRY_AFTER_S = 5.0


class BackgroundWriter(Generic[_Item]):
    """A bounded queue in which a newer item replaces a waiting one of the same key.

    What cannot be written is kept and tried again. When the queue is full, the oldest
    expendable item goes, or failing that the oldest.
    """

    def __init__(self, name: str, write: Callable[[list[_Item]], None], limit: int = 5000) -> None:
        self._write = write
        self._limit = limit
        self._changed = threading.Condition()
        self._waiting: dict[Hashable, _Item] = {}
        self._expendable: dict[Hashable, None] = {}
        self._attempts = 0
        self._error: str | None = None
        self._hurry = False
        self._closed = False
        self._write_began_s: float | None = None
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def put(self, key: Hashable, item: _Item, expendable: bool = False) -> None:
        with self._changed:
            self._waiting[key] = item
            if expendable:
                self._expendable[key] = None
            if len(self._waiting) > self._limit:
                self._forget(next(iter(self._expendable or self._waiting)))
            self._changed.notify_all()

    def problem(self) -> str | None:
        began_s = self._write_began_s
        if began_s is not None and time.monotonic() - began_s > HUNG_AFTER_S:
            return "The disk does not answer."
        return self._error

    def flush(self, timeout_s: float) -> bool:
        """Wait for one more try at all that is waiting. True if it is now written."""
        with self._changed:
            enough = self._attempts + 2
            while self._waiting and self._attempts < enough:
                self._hurry = True
                self._changed.notify_all()
                if not self._changed.wait(timeout_s):
                    break
            self._hurry = False
            return not self._waiting

    def close(self, timeout_s: float) -> None:
        self.flush(timeout_s)
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _forget(self, key: Hashable) -> None:
        del self._waiting[key]
        self._expendable.pop(key, None)

    def _run(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed)
                if self._closed:
                    return
                batch = dict(self._waiting)
            error = self._try(list(batch.values()))
            with self._changed:
                self._error = error
                self._attempts += 1
                self._hurry = False
                for key, item in batch.items():
                    if error is None and self._waiting.get(key) is item:
                        self._forget(key)
                self._changed.notify_all()
                if error is not None:
                    self._changed.wait_for(lambda: self._hurry or self._closed, _RETRY_AFTER_S)

    def _try(self, items: list[_Item]) -> str | None:
        self._write_began_s = time.monotonic()
        try:
            self._write(items)
        except Exception as error:
            cause = error.strerror if isinstance(error, OSError) and error.strerror else error
            if self._error is None:
                _log.error("Cannot write the %s: %s", self._thread.name, error)
            return f"Cannot write the {self._thread.name}: {cause}."
        finally:
            self._write_began_s = None
        return None
