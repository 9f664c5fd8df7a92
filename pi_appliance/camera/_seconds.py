"""One second of what the camera saw, and how it crosses from the camera's process."""

import struct
from dataclasses import dataclass
from typing import Self

from pi_appliance.camera._frames import FRAME_RATE_HZ, HEIGHT, WIDTH

_PACKED = struct.Struct(f"<{FRAME_RATE_HZ}ff??{WIDTH * HEIGHT}s")
PACKED_BYTES = _PACKED.size
EXPLAINED = 3  # the exit status with which standard error holds words for the page
# A lamp or a key frame spoils a frame or two. A camera slowed by the dark still sends three.
_FRAMES_THAT_COUNT = 3


def level(values: tuple[float, ...]) -> float:
    """What the frames of a second reach often enough to be believed."""
    return sorted(values)[-_FRAMES_THAT_COUNT]


@dataclass(frozen=True)
class Second:
    signal_px: tuple[float, ...]  # for each frame
    noise_threshold_px: float
    changed: bool
    blank: bool
    picture: bytes  # the last frame

    @property
    def level_px(self) -> float:
        return level(self.signal_px)

    def pack(self) -> bytes:
        rest = (self.noise_threshold_px, self.changed, self.blank, self.picture)
        return _PACKED.pack(*self.signal_px, *rest)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        values = _PACKED.unpack(data)
        return cls(values[:FRAME_RATE_HZ], *values[FRAME_RATE_HZ:])
