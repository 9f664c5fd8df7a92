"""Last night in one sentence, for the status page."""

from pi_appliance.alarm._verdict import State
from pi_appliance.store._period import Period
from pi_appliance.web._box import box
from pi_appliance.web._diary_tally import tally
from pi_appliance.web._diary_time import DAY, local_time
from pi_appliance.web._words import counted, hours

_TONIGHT_AFTER_S = 3600  # before that, the night before says more


def last_night() -> str:
    if not box().clock.is_set():
        return "Last night cannot be summed up until the box's clock is set."
    local = local_time()
    nights = (local.night(local.today - back * DAY) for back in range(4))
    start, end = next(
        (start, end)
        for start, end in nights
        if end - start >= _TONIGHT_AFTER_S or start < end < local.now_unix_s
    )
    with box().log.connect() as db:
        period = Period(db, start, end)
        (watched_s,), found = period.watched_s([(start, end)]), tally(period)
        alarms = period.sounded_alarms()
    when = "Tonight so far" if end == local.now_unix_s else "Last night"
    if watched_s < 60 and not (found.seizures or found.falls or alarms):
        # The log lags by a minute or two, and must not contradict a green page.
        if end == local.now_unix_s and box().honest_status().verdict.state is State.WATCHING:
            return "Tonight: watching has only just begun."
        return f"{when}: not watched."
    return (
        f"{when}: watched for {hours(watched_s)} of {hours(end - start)}, with "
        f"{counted(len(found.seizures), 'seizure')}, {counted(len(found.falls), 'fall')} and "
        f"{counted(len(alarms), 'alarm')} recorded."
    )
