"""One sensor's samples in one file, as a reader hands them over to be checked."""

from contextlib import ExitStack
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from pi_appliance.motion._samples import Floats, Limb
from pi_appliance.recordings._columns import RecordingError
from pi_appliance.recordings._options import Options
from pi_appliance.recordings._spool import Spool

MAX_DAYS = 60
MAX_SAMPLES = 1_000_000_000
MAX_SENSORS = 16
DAY_S = 86_400

# A row is the time and then these, of which the last two may be absent. NaN is no reading.
# A sensor that gives only a magnitude has it in x.
ACC, GYRO, FIELD = slice(1, 4), slice(4, 7), slice(7, 10)


class Clock(Enum):
    NUMBER = auto()
    DATE = auto()
    UNSURE_DATE = auto()  # day and month could be either way round
    TIME_OF_DAY = auto()


@dataclass(eq=False)
class Track:
    file: str
    sensor: str  # "" where the file names none
    rows: Spool
    has_acceleration: bool = True
    must_name_a_limb: bool = False
    one_g: float | None = None  # as the file states it
    is_linear: bool = False  # the file says that gravity is taken out
    app: str = ""
    one_second: float | None = 1.0
    clock: Clock = Clock.NUMBER
    origin_s: float = 0.0  # what the rows' times count from
    to_phone_s: float = 0.0  # from the sensor's own clock to one that other sensors share
    is_timed_on_arrival: bool = False
    rate_hz: float = 0.0

    @property
    def first_s(self) -> float:
        """This and last_s hold once the rows are in order."""
        return float(self.rows.read(0, 1)[0, 0])

    @property
    def last_s(self) -> float:
        return float(self.rows.read(len(self.rows) - 1, len(self.rows))[0, 0])

    @property
    def where(self) -> str:
        """To follow a noun in a message."""
        return f" of {self.sensor!r}" if self.sensor else ""


@dataclass(eq=False)
class Reading:
    """The reading of one file."""

    name: str
    options: Options
    is_joined: bool
    cleanup: ExitStack
    tracks: dict[tuple[str, bool], Track] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    _samples: int = 0

    def track(self, sensor: str, width: int, has_acceleration: bool = True) -> Track:
        key = sensor, has_acceleration
        if key not in self.tracks:
            rows = Spool(width, self.cleanup)
            self.tracks[key] = Track(self.name, sensor, rows, has_acceleration)
            check_sensor_count(len({name for name, _ in self.tracks}))
        return self.tracks[key]

    def add(self, track: Track, rows: Floats) -> None:
        self._samples += len(rows)
        if self._samples > MAX_SAMPLES:
            raise RecordingError(f"it has over {MAX_SAMPLES:,} samples. Split the file.")
        if len(rows):
            track.rows.append(rows)
            if track.one_second:
                check_span(float(np.abs(rows[:, 0] - track.first_s).max()) / track.one_second)

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def warn_of_unread(self, names: list[str]) -> None:
        if names:
            self.warn(
                f"{', '.join(repr(name[:30]) for name in names[:9])} may hold motion that "
                "was not read. A sensor needs all of its axes, with names such as "
                "right_ankle_x or right_ankle_gx."
            )


class SpanError(RecordingError):
    """Times that are too far apart."""


def check_span(span_s: float) -> None:
    if not span_s <= MAX_DAYS * DAY_S:
        raise SpanError(
            f"it spans more than {MAX_DAYS} days. Look for a wrong time, split the file, "
            "or give the unit of time with --time-unit."
        )


def check_sensor_count(count: int) -> None:
    if count > MAX_SENSORS:
        raise RecordingError(
            f"it names over {MAX_SENSORS} sensors, for {len(Limb)} limbs. If a column has been "
            "taken for the sensor's name by mistake, name the columns with --columns."
        )


def no_rows(count: int, width: int) -> Floats:
    return np.full((count, width), np.nan)
