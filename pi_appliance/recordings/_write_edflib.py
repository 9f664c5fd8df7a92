"""EDFlib, as Debian packages it or as pyEDFlib's wheel contains it."""

import ctypes
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pi_appliance.recordings._write import ExportError

SYSTEM_LIBRARY = "libedf.so.1"
# By pyEDFlib's names. The others only have "edf_" before them.
_C_NAMES = {
    "open_file_writeonly": "edfopen_file_writeonly",
    "close_file": "edfclose_file",
    "set_samples_per_record": "edf_set_samplefrequency",
    "write_annotation_utf8": "edfwrite_annotation_utf8",
}
Argument = int | float | str | NDArray[np.int16]


class Edflib:
    """Only functions on plain values are used, since its structures change between releases."""

    def __init__(self) -> None:
        self._wheel: Any = None
        try:
            self._system = ctypes.CDLL(SYSTEM_LIBRARY)
        except OSError:
            try:
                self._wheel = import_module("pyedflib")
            except ImportError:
                raise ExportError(
                    "EDFlib is missing. Install the package libedf1, or pyedflib with pip."
                ) from None

    def __call__(self, name: str, *arguments: Argument) -> int:
        if self._wheel is None:
            function = getattr(self._system, _C_NAMES.get(name, f"edf_{name}"))
            values = [_to_c(each) for each in arguments]
            if name == "write_annotation_utf8":
                values[1:3] = [ctypes.c_longlong(each) for each in values[1:3]]
        else:
            function, values = getattr(self._wheel, name), list(arguments)
            if name != "open_file_writeonly":
                values = [each.encode() if isinstance(each, str) else each for each in values]
        result: int = function(*values)
        if result < 0:
            raise ExportError(
                f"EDFlib could not write the file ({name} gave {result}). "
                "Check that the folder can be written to and has room."
            )
        return result


def _to_c(value: Argument) -> Any:
    if isinstance(value, np.ndarray):
        return value.ctypes.data_as(ctypes.c_void_p)
    if isinstance(value, str):
        return value.encode(errors="surrogateescape")
    return ctypes.c_double(value) if isinstance(value, float) else value
