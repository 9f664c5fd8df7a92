"""Claiming a new box, signing in, and signing out."""

import re
import secrets

from flask import Blueprint, abort, current_app, redirect, render_template, request, session
from flask.blueprints import BlueprintSetupState
from flask.typing import ResponseReturnValue
from werkzeug import Response

from pi_appliance.store._accounts import PasswordError, Role, session_name
from pi_appliance.web._access import before_sign_in, role, viewers_may
from pi_appliance.web._access_claim import Claim, Stage
from pi_appliance.web._access_cookies import SIGN_IN_COOKIE, set_lasting_cookie
from pi_appliance.web._access_guesses import Guesses, TooSoonError
from pi_appliance.web._site import site

blueprint = Blueprint("access", __name__)
_OWN_PATH = re.compile(r"(/[\w.-]+)+(\?[\w=&%.+-]*)?", re.ASCII)


@blueprint.record_once
def _prepare(state: BlueprintSetupState) -> None:
    state.app.extensions["claim"] = Claim()
    state.app.extensions["guesses"] = Guesses(state.app.extensions["box"].clock.real_s)


@blueprint.route("/claim", methods=["GET", "POST"])
@before_sign_in
def claim() -> ResponseReturnValue:
    if not site().accounts_file.is_unclaimed:
        return redirect("/", 303)
    if request.method == "POST":
        browser = session.setdefault("browser", secrets.token_hex(16))
        _claim().ask(browser, site().clock.now_s(), site().status().pressed_s)
        return redirect("/claim", 303)
    return _claim_page()


@blueprint.get("/page/claim")
@before_sign_in
def claim_stage() -> dict[str, str]:
    return {"stage": _stage()}


@blueprint.post("/claim/password")
@before_sign_in
def first_password() -> ResponseReturnValue:
    if _stage() is not Stage.GRANTED:
        return redirect("/claim", 303)
    try:
        is_ours = site().accounts_file.claim(new_password())
    except PasswordError as error:
        return _claim_page(str(error)), 400
    return signed_in(Role.OWNER, "/setup") if is_ours else redirect("/", 303)


@blueprint.route("/sign-in", methods=["GET", "POST"])
@before_sign_in
def sign_in() -> ResponseReturnValue:
    accounts_file = site().accounts_file
    if not site().web.needs_sign_in or accounts_file.is_unclaimed:
        return redirect("/", 303)
    if accounts_file.accounts is None:
        abort(503, accounts_file.problem or "The disk does not answer. Check the SD card.")
    error, code = None, 200
    if request.method == "POST":
        try:
            if granted := guess(request.form.get("password", "")):
                back = request.args.get("next", "")
                return signed_in(granted, back if _OWN_PATH.fullmatch(back) else "/")
            error, code = "That is not the password. Check it and try again.", 400
        except PasswordError as refusal:
            error, code = str(refusal), 429
    return render_template("access_sign_in.html", error=error, hide_pages=role() is None), code


@blueprint.post("/sign-out")
@viewers_may
def sign_out() -> Response:
    if site().web.needs_sign_in:
        site().accounts_file.end_session(session_name(request.cookies[SIGN_IN_COOKIE]))
    response = redirect("/", 303)
    response.delete_cookie(SIGN_IN_COOKIE)
    return response


def guess(password: str) -> Role | None:
    """Raises PasswordError if this is too soon after wrong ones."""
    accounts = site().accounts_file.accounts
    assert accounts is not None
    guesses: Guesses = current_app.extensions["guesses"]
    try:
        return guesses.attempt(
            request.remote_addr or "", lambda: accounts.role_of_password(password)
        )
    except TooSoonError as error:
        raise PasswordError(f"Too many tries. Try again in {error.wait_s} seconds.") from None


def new_password() -> str:
    password = request.form.get("password", "")
    if password != request.form.get("again"):
        raise PasswordError("The two passwords differ. Type both again.")
    return password


def signed_in(granted: Role, path: str) -> Response:
    accounts, response = site().accounts_file.accounts, redirect(path, 303)
    assert accounts is not None
    set_lasting_cookie(response, SIGN_IN_COOKIE, accounts.new_session(granted))
    return response


def _claim() -> Claim:
    current: Claim = current_app.extensions["claim"]
    return current


def _stage() -> Stage:
    if not site().accounts_file.is_unclaimed:
        return Stage.NOT_ASKED
    return _claim().stage(
        session.get("browser", ""), site().clock.now_s(), site().status().pressed_s
    )


def _claim_page(error: str | None = None) -> str:
    return render_template(
        "access_claim.html",
        stage=_stage(),
        has_asked="browser" in session,
        error=error,
        hide_pages=True,
    )
