"""The byte layouts of Polar's measurement service. Bad frames raise ValueError."""

import struct
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from pi_appliance.motion._samples import Floats
from pi_appliance.sensors._protocol import plausible

ACC, GYRO = 2, 5
RATE, RESOLUTION, RANGE, CHANNELS, FACTOR = 0, 1, 2, 4, 5
_SETTING_FORMATS = {RATE: "<H", RESOLUTION: "<H", RANGE: "<H", 3: "<I", CHANNELS: "B", FACTOR: "<f"}
_HEADER = struct.Struct("<BQB")
_DELTA_0, _DELTA_1 = 0x80, 0x81


def parse_settings(data: bytes) -> dict[int, list[float]]:
    """Each setting's values, up to the first that is unknown or cut short."""
    settings = {}
    while len(data) >= 2 and (layout := _SETTING_FORMATS.get(data[0])):
        end = 2 + data[1] * struct.calcsize(layout)
        if not 2 < end <= len(data):
            break
        settings[data[0]] = [value for (value,) in struct.iter_unpack(layout, data[2:end])]
        data = data[end:]
    return settings


def pack_settings(chosen: Mapping[int, float]) -> bytes:
    return b"".join(
        bytes([setting, 1]) + struct.pack(_SETTING_FORMATS[setting], int(value))
        for setting, value in sorted(chosen.items())
    )


def parse_frame(data: bytes, factor: float | None) -> tuple[float, Floats]:
    """The time of the last sample, and rows in g or deg/s."""
    if len(data) <= _HEADER.size:
        raise ValueError("a frame without samples")
    measurement, stamp_ns, layout = _HEADER.unpack_from(data)
    with np.errstate(invalid="ignore"):
        rows = _rows(measurement & 0x3F, layout, data[_HEADER.size :], factor)
    if not plausible(rows):
        raise ValueError("values that are not numbers")
    return stamp_ns / 1e9, rows


def _rows(measurement: int, layout: int, payload: bytes, factor: float | None) -> Floats:
    scale = 1.0 if factor is None else factor
    if measurement == ACC and layout <= 2:
        return _plain(payload, layout + 1) / 1000.0
    if measurement == ACC and layout == _DELTA_0 and factor is not None:
        return undo_deltas(payload, 2).astype(np.float64) * factor
    if measurement == ACC and layout == _DELTA_1:
        return undo_deltas(payload, 2).astype(np.float64) * (scale / 1000)
    if measurement == GYRO and layout == _DELTA_0:
        return undo_deltas(payload, 2).astype(np.float64) * scale
    if measurement == GYRO and layout == _DELTA_1:
        return undo_deltas(payload, 4).astype(np.uint32).view(np.float32).astype(np.float64) * scale
    raise ValueError("a frame of unknown layout or scale")


def undo_deltas(payload: bytes, value_bytes: int) -> NDArray[np.int64]:
    """One whole sample, then blocks of differences, each block with its own width in bits."""
    at = 3 * value_bytes
    pieces = [_plain(payload[:at], value_bytes)]
    while at < len(payload):
        if at + 2 > len(payload):
            raise ValueError("a block cut short")
        bits, count = payload[at : at + 2]
        start, at = at + 2, at + 2 + (3 * bits * count + 7) // 8
        if at > len(payload) or bits > 32:
            raise ValueError("a block cut short or too wide")
        pieces.append(_signed_triples(payload[start:at], bits, count))
    return np.cumsum(np.concatenate(pieces), axis=0)


def _plain(payload: bytes, value_bytes: int) -> NDArray[np.int64]:
    count, spare = divmod(len(payload), 3 * value_bytes)
    if spare or not count:
        raise ValueError("a frame that is no whole number of samples")
    return _signed_triples(payload, 8 * value_bytes, count)


def _signed_triples(packed: bytes, bits: int, count: int) -> NDArray[np.int64]:
    digits = np.unpackbits(np.frombuffer(packed, np.uint8), bitorder="little")
    weights = 2 ** np.arange(bits, dtype=np.int64)
    weights[-1:] *= -1  # two's complement
    triples: NDArray[np.int64] = digits[: 3 * count * bits].reshape(count, 3, bits) @ weights
    return triples
