"""Who may do what. By default a viewer may read everything, and only the owner may change it."""

from collections.abc import Callable
from typing import Any, TypeVar

from flask import Response, abort, current_app, redirect, request, url_for
from flask.typing import ResponseReturnValue

from pi_appliance.store._accounts import Role
from pi_appliance.web._access_cookies import SIGN_IN_COOKIE, set_lasting_cookie
from pi_appliance.web._site import site

_View = TypeVar("_View", bound=Callable[..., Any])
MAX_BODY_BYTES = 64_000
READING = ("GET", "HEAD")


def owner_only(view: _View) -> _View:
    """For a page that a viewer may not even read."""
    return _marked(view, "owner_only", True)


def viewers_may(view: _View) -> _View:
    """For a change that a viewer may make too."""
    return _marked(view, "viewers_may", True)


def before_sign_in(view: _View) -> _View:
    """For the pages by which one gets in."""
    return _marked(view, "before_sign_in", True)


def accepts_upload(max_bytes: int) -> Callable[[_View], _View]:
    return lambda view: _marked(view, "max_body_bytes", max_bytes)


def role() -> Role | None:
    if not site().web.needs_sign_in:
        return Role.OWNER
    accounts = site().accounts_file.accounts
    if accounts is None:
        return None
    scheme, _, token = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        reads_the_api = request.method in READING and request.path.startswith("/api/")
        return Role.VIEWER if reads_the_api and accounts.has_token(token.strip()) else None
    return accounts.role_of_session(request.cookies.get(SIGN_IN_COOKIE, ""))


def is_owner() -> bool:
    return role() is Role.OWNER


def is_from_a_script() -> bool:
    return request.path.startswith(("/api/", "/page/"))


def check_role() -> ResponseReturnValue | None:
    if request.endpoint == "static" or _mark("before_sign_in"):
        return None
    if (current := role()) is None:
        if is_from_a_script():
            abort(401, "Sign in first. A program needs a token, which is made under Settings.")
        if site().accounts_file.is_unclaimed:
            return redirect(url_for("access.claim"), 303)
        back = request.full_path.rstrip("?") if request.method in READING else "/"
        return redirect(url_for("access.sign_in", next=None if back == "/" else back), 303)
    needs_owner = _mark("owner_only") or not (request.method in READING or _mark("viewers_may"))
    if needs_owner and current is not Role.OWNER:
        abort(403, "You are signed in to view only. Sign in with the main password to do this.")
    return None


def max_body_bytes() -> int:
    return int(_mark("max_body_bytes") or MAX_BODY_BYTES)


def check_size() -> None:
    if (request.content_length or 0) > max_body_bytes():
        abort(413, f"That is too large. This page takes up to {max_body_bytes():,} bytes.")


def renew_sign_in(response: Response) -> Response:
    """Browsers keep no cookie beyond 400 days, so each use of the status starts them again."""
    session = request.cookies.get(SIGN_IN_COOKIE)
    if session and request.path in ("/", "/night") and response.status_code == 200:
        set_lasting_cookie(response, SIGN_IN_COOKIE, session)
    return response


def _marked(view: _View, name: str, value: object) -> _View:
    setattr(view, name, value)
    return view


def _mark(name: str) -> Any:
    return getattr(current_app.view_functions.get(request.endpoint or ""), name, None)
