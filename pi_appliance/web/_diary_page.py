"""The calendar, and one day with its night."""

import calendar
from collections import Counter
from datetime import date

from flask import Blueprint, abort, render_template, request

from pi_appliance.alarm._catalogue import CATALOGUE, AlarmKind
from pi_appliance.store._period import Period
from pi_appliance.store._terms import Outcome
from pi_appliance.web._box import box
from pi_appliance.web._diary_forms import parse_day
from pi_appliance.web._diary_tally import tally
from pi_appliance.web._diary_time import DAY, local_time, nights

blueprint = Blueprint("diary", __name__, url_prefix="/diary")
_SHORTEST_BREAK_S = 60


@blueprint.get("")
def month() -> str:
    local = local_time()
    first = _day(request.args.get("month", f"{local.today:%Y-%m}") + "-01")
    last = first.replace(day=calendar.monthrange(first.year, first.month)[1])
    with box().log.connect() as db:
        period = Period(db, *local.days(first, last))
        found, doses = tally(period), period.doses()
        watched = nights(db, local, first, last)
    rescues = [dose for dose in doses if dose["outcome"] == Outcome.RESCUE]
    return render_template(
        "diary.html",
        local=local,
        first=first,
        before=first - DAY,
        after=last + DAY,
        weeks=calendar.Calendar().monthdatescalendar(first.year, first.month),
        found=found,
        nights={night.evening: night for night in watched},
        seizures=Counter(local.at(seizure.unix_s).date() for seizure in found.seizures),
        falls=Counter(local.at(fall["unix_s"]).date() for fall in found.falls),
        rescues=Counter(local.at(dose["unix_s"]).date() for dose in rescues),
    )


@blueprint.get("/day/<text>")
def day(text: str) -> str:
    local, shown = local_time(), _day(text)
    with box().log.connect() as db:
        period = Period(db, *local.days(shown, shown))
        breaks = Period(db, *local.night(shown)).breaks()
        return render_template(
            "diary_day.html",
            local=local,
            day=shown,
            before=shown - DAY,
            after=shown + DAY,
            found=tally(period),
            doses=period.doses(),
            jerks=period.jerk_count(),
            alarms=[
                (alarm["unix_s"], CATALOGUE[AlarmKind(alarm["kind"])].title)
                for alarm in period.sounded_alarms()
            ],
            nights=nights(db, local, shown, shown),
            breaks=[b for b in breaks if b["end_unix_s"] - b["start_unix_s"] >= _SHORTEST_BREAK_S],
        )


def _day(text: str) -> date:
    return parse_day(text) or abort(404, "There is no such date. Choose one in the diary.")
