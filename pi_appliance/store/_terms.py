"""The words that people's entries are stored with. Their values never change."""

from enum import StrEnum

from pi_appliance.detect._events import PhaseName

MAX_NOTE_CHARS = 4000
MAX_LINE_CHARS = 100
MAX_DURATION_S = 24 * 3600


class Mark(StrEnum):
    """What someone says an event really was."""

    SEIZURE = "seizure"
    FALL = "fall"
    UNSURE = "unsure"
    FALSE_ALARM = "false_alarm"
    TEST = "test"


NOT_REAL = (Mark.FALSE_ALARM, Mark.TEST)


class Moment(StrEnum):
    """What can be marked on an event's time axis, beside the start of a phase."""

    START = "start"
    END = "end"
    FELL = "fell"
    STOOD_UP = "stood_up"
    SENSOR_MOVED = "sensor_moved"
    OTHER = "other"


ANNOTATION_LABELS: tuple[str, ...] = (*PhaseName, *Moment)


class Outcome(StrEnum):
    GIVEN = "given"
    RESCUE = "rescue"
    MISSED = "missed"
