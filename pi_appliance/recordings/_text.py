"""Decodes users' text files: plain or gzip, with any byte-order mark and line ends."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from pi_appliance.recordings._columns import RecordingError

_CHUNK_CHARACTERS = 1 << 20
_MAX_LINE_CHARACTERS = 10_000
_MAX_EXPANSION = 200  # a still sensor packs about 10 to 1
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes) -> str:
    """The encoding that a file's first bytes show."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if len(start) >= 4 and start[:4].count(0) == 2:
        return "utf-16-le" if start[0] else "utf-16-be"
    return "utf-8-sig"


def read_lines(path: Path) -> Iterator[list[str]]:
    """The file's lines, about a megabyte at a time."""
    try:
        yield from _read_lines(path)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise RecordingError(f"the gzip data is damaged ({error}). Copy the file again.") from None
    except OSError as error:
        raise RecordingError(f"{error.strerror}. Check the path and its permissions.") from None


def _read_lines(path: Path) -> Iterator[list[str]]:
    with ExitStack() as stack:
        raw = stack.enter_context(path.open("rb"))
        packed = raw.peek(2)[:2] == b"\x1f\x8b"
        data = stack.enter_context(gzip.GzipFile(fileobj=raw)) if packed else raw
        text = io.TextIOWrapper(data, encoding_of(data.peek(4)[:4]), errors="replace")
        stack.enter_context(text)
        unfinished, characters = "", 0
        while chunk := text.read(_CHUNK_CHARACTERS):
            characters += len(chunk)
            if packed and raw.seekable() and characters > _MAX_EXPANSION * raw.tell() + (8 << 20):
                raise RecordingError(
                    f"it unpacks to over {_MAX_EXPANSION} times its size, which no recording "
                    "does. If it is one, unpack it first."
                )
            *lines, unfinished = (unfinished + chunk).split("\n")
            if len(unfinished) > _MAX_LINE_CHARACTERS:
                raise RecordingError(
                    f"a line is over {_MAX_LINE_CHARACTERS:,} characters long. Save it as CSV."
                )
            if lines:
                yield lines
        if unfinished:
            yield [unfinished]
