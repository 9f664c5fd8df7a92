"""Where movement that only the camera sees is shown. It never raises or ends anything else."""

from dataclasses import replace

from pi_appliance.alarm._catalogue import AlarmKind, Concern

SEEN = "The camera sees someone moving."


def with_unfelt_movement_placed(concerns: list[Concern], is_off_duty: bool) -> list[Concern]:
    """With the fault if nobody is watched, as a notice otherwise, and not at all off duty."""
    others = [each for each in concerns if each.kind is not AlarmKind.UNFELT_MOVEMENT]
    if len(others) == len(concerns) or is_off_duty:
        return others
    if not any(each.kind is AlarmKind.UNWATCHED for each in others):
        return concerns
    return [
        replace(each, detail=f"{SEEN} {each.detail}".strip())
        if each.kind is AlarmKind.UNWATCHED
        else each
        for each in others
    ]
