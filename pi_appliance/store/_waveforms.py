"""How motion is packed into the database."""

import zlib

import numpy as np

from pi_appliance.motion._ring import CHANNELS, Waveform

CHUNK_S = 10
_COUNTS_PER_UNIT = np.array([1000, 1000, 1000, 1000, 10, 10, 10])  # mg, and 0.1 deg/s
_UNKNOWN = -32768


def pack(waveform: Waveform) -> bytes:
    """Little-endian 16-bit differences, channel after channel, through zlib."""
    counts = np.clip(np.rint(waveform * _COUNTS_PER_UNIT), -32767, 32767)
    channels = np.nan_to_num(counts, nan=_UNKNOWN).astype("<i2").T
    steps = np.diff(channels, prepend=np.zeros((len(CHANNELS), 1), "<i2"))
    return zlib.compress(steps.tobytes())


def unpack(data: bytes) -> Waveform:
    steps = np.frombuffer(zlib.decompress(data), "<i2").reshape(len(CHANNELS), -1)
    counts = np.cumsum(steps, axis=1, dtype=np.int16).T
    return np.where(counts == _UNKNOWN, np.nan, counts / _COUNTS_PER_UNIT).astype(np.float32)
