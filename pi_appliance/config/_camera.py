"""The camera's settings."""

import re
from dataclasses import dataclass, field

from pi_appliance.config._rules import Rule, setting

Area = tuple[int, int, int, int]  # left, top, right and bottom, in percent of the picture
WHOLE_PICTURE: Area = (0, 0, 100, 100)
SMALLEST_SIDE = 10
THRESHOLDS_PX = (0.01, 100.0)
DEVICE = re.compile(r"/dev/(video\d+|v4l/by-(id|path)/[^/]+)")
# People paste passwords as they are, so everything up to the last @ is taken for the sign-in.
STREAM = re.compile(
    r"(?P<scheme>(?i:rtsps?))://((?P<user>[^:/]*)(:(?P<password>.*))?@)?"
    r"(?P<place>([\w.-]+|\[[\da-fA-F:]+\])(:\d{1,5})?([/?][!-~]*)?)",
    re.ASCII,
)
_LONGEST_SOURCE = 500


def _is_source(value: object) -> bool:
    if not (isinstance(value, str) and value.isprintable() and len(value) <= _LONGEST_SOURCE):
        return False
    return not value or value.startswith("/") or bool(STREAM.fullmatch(value))


def _is_area(value: object) -> bool:
    if not isinstance(value, list) or len(value) != len(WHOLE_PICTURE):
        return False
    if not all(type(edge) is int and 0 <= edge <= 100 for edge in value):
        return False
    left, top, right, bottom = value
    return bool(min(right - left, bottom - top) >= SMALLEST_SIDE)


_SOURCE = Rule(
    'a device such as "/dev/video0", an address that begins "rtsp://", the full path of a video '
    'file, or "" for no camera',
    _is_source,
    is_secret=True,  # it can hold a password
)
_AREA = Rule(
    "[left, top, right, bottom] in whole percent, such as [20, 10, 80, 100], "
    f"and at least {SMALLEST_SIDE} wide and high",
    _is_area,
)
_THRESHOLD = Rule(
    "a number from {:g} to {:g}, or false to follow the picture's noise".format(*THRESHOLDS_PX),
    lambda value: type(value) in (int, float) and THRESHOLDS_PX[0] <= value <= THRESHOLDS_PX[1],
    can_be_off=True,
)


@dataclass(frozen=True)
class CameraSettings:
    source: str = field(default="", repr=False, metadata={"rule": _SOURCE})
    area: Area = setting(WHOLE_PICTURE, _AREA)  # noqa: RUF009
    threshold_px: float | None = setting(None, _THRESHOLD)
