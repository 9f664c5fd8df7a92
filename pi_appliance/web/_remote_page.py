"""Setting up and testing each way to reach someone, its log, and the state for a phone's app."""

from dataclasses import dataclass
from typing import Any

from flask import (
    Blueprint,
    abort,
    flash,
    get_template_attribute,
    redirect,
    render_template,
    request,
)
from flask.typing import ResponseReturnValue

from pi_appliance.alarm._catalogue import AlarmKind, Concern
from pi_appliance.config import SettingsError
from pi_appliance.notify import _phone_app
from pi_appliance.notify._remote import NAMES
from pi_appliance.store._deliveries import (
    Channel,
    Delivery,
    DeliveryRecord,
    Purpose,
    Result,
    logged_deliveries,
)
from pi_appliance.store._reader import LogUnreadableError, Row
from pi_appliance.system._files import NotSavedError
from pi_appliance.web._access import before_sign_in, owner_only
from pi_appliance.web._box import box
from pi_appliance.web._remote_forms import (
    CONTACTS,
    REMOTE_FORMS,
    form_for,
    remote_changes,
    shown_values,
)

blueprint = Blueprint("remote", __name__)
_HOME = "/settings/remote"
_LOG_LENGTH = 200
_TEST_SHOWN_S = 600


@dataclass(frozen=True)
class _Health:
    problem: str | None
    is_checked: bool
    tests: list[Delivery]  # the latest, for each recipient


@blueprint.get(_HOME)
@owner_only
def overview() -> str:
    return render_template("remote.html", settings=box().settings(), regions=live()["regions"])


@blueprint.get("/page/remote")
@owner_only
def live() -> dict[str, Any]:
    health = get_template_attribute("remote_live.html", "health")
    regions = {f"{each}-health": health(each, _health(each)) for each in Channel}
    phone_app = get_template_attribute("remote_live.html", "phone_app")
    return {"regions": regions | {"app-health": phone_app(**_phone_app_health())}}


@blueprint.route(f"{_HOME}/<any({','.join(REMOTE_FORMS)}):name>", methods=["GET", "POST"])
@owner_only
def form(name: str) -> ResponseReturnValue:
    settings = box().settings()
    form, errors, code = form_for(name, settings), {}, 200
    if request.method == "POST":
        try:
            box().settings_file.save(remote_changes(form, request.form, settings))
        except NotSavedError as error:
            errors, code = {"": str(error)}, 503
        except SettingsError as error:
            fixes = {each.setting: each.fix for each in form.fields if each.setting != CONTACTS}
            where = error.setting if error.setting in (*fixes, CONTACTS) else ""
            errors, code = {where: fixes.get(where, str(error))}, 400
        else:
            flash("Saved for as long as this demo runs." if box().is_demo else "Saved.")
            return redirect(f"{_HOME}#{name}", 303)
    values = request.form if errors else shown_values(form, settings)
    shown = {"has_token": bool(settings.remote.webhook_token), "name": name}
    page = render_template("remote_form.html", form=form, values=values, errors=errors, **shown)
    return page, code


@blueprint.post(f"{_HOME}/test")
@owner_only
def test() -> ResponseReturnValue:
    name, remote = request.form.get("channel", ""), box().remote
    if name == "app" and (phone_app := remote.phone_app) is not None:
        phone_app.test(box().clock.real_s())
    elif name in NAMES and remote.is_on(Channel(name)):
        remote.test(Channel(name))
    else:
        abort(400, "Nothing was sent, as that is not switched on. Set it up first.")
    return redirect(f"{_HOME}#{'modem' if name in (Channel.TEXT, Channel.CALL) else name}", 303)


@blueprint.get(f"{_HOME}/log")
@owner_only
def log() -> str:
    """What is in memory is newer, and is known even when the disk has failed."""
    clock, problem = box().clock, None
    run = {"origin_unix_s": clock.origin_unix_s(), "clock_set": clock.is_set(), "is_live": True}
    known = {
        each.uid: DeliveryRecord(box().run_uid, each).row() | run
        for each in box().remote.outbox.recent()
    }
    try:
        stored = logged_deliveries(box().log, _LOG_LENGTH)
    except LogUnreadableError as error:
        stored, problem = [], str(error)
    shown = [known.pop(row["uid"], row) for row in stored]
    # With a sound disk, a finished one that is not on it was deleted with its event.
    has_failed = problem or box().event_log.problem()
    shown[:0] = [row for row in known.values() if has_failed or row["result"] is Result.WAITING]
    return render_template(
        "remote_log.html", rows=shown, problem=problem, names=NAMES, subject=_subject
    )


@blueprint.get("/data")
@before_sign_in
def phone_app_data() -> dict[str, Any]:
    """When off it is an error, not the sign-in page, which the app would follow and misread."""
    if (phone_app := box().remote.phone_app) is None:
        abort(404, "The OpenSeizureDetector app is switched off, under Settings.")
    return phone_app.poll(box().honest_status().verdict, box().clock.real_s())


def _health(channel: Channel) -> _Health:
    remote, since_s = box().remote, box().clock.now_s() - _TEST_SHOWN_S * box().clock.speed
    courier = remote.couriers.get(channel)
    if courier is None or not remote.is_on(channel):
        return _Health(None, False, [])
    tests = [
        each
        for each in remote.outbox.recent()
        if each.channel is channel and each.news.purpose is Purpose.TEST
        if each.result not in (Result.REPLACED, Result.CANCELLED) and each.due_s > since_s
    ]
    latest = [each for each in reversed(tests) if each.news is tests[0].news]
    return _Health(courier.problem(at_once=True), courier.is_checked, latest)


def _phone_app_health() -> dict[str, Any]:
    phone_app, real_s, web = box().remote.phone_app, box().clock.real_s(), box().web
    polled_s = phone_app.polled_s if phone_app else None
    return {
        "is_heard": polled_s is not None and real_s - polled_s < _phone_app.TEST_S,
        "is_testing": phone_app is not None and phone_app.is_testing(real_s),
        "is_reachable": web.port == _phone_app.PORT and web.needs_sign_in,
    }


def _subject(row: Row) -> str:
    kind = next((each for each in AlarmKind if each == row["alarm_kind"]), None)
    return Concern(kind).title if kind else ""
