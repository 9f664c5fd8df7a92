"""Cookies that hold no date, because the box's clock may be years out and then jump."""

from flask import Flask, Request, request
from flask.sessions import (
    SecureCookieSession,
    SessionInterface,
    SessionMixin,
    session_json_serializer,
)
from itsdangerous import BadData, URLSafeSerializer
from werkzeug import Response

from pi_appliance.store._accounts import AccountsFile

SIGN_IN_COOKIE = "bedside_sign_in"
_FORMS_COOKIE = "bedside_forms"
_LONGEST_S = 400 * 86400


def set_lasting_cookie(response: Response, name: str, value: str) -> None:
    """The browser counts Max-Age on its own clock."""
    response.set_cookie(
        name, value, max_age=_LONGEST_S, secure=request.is_secure, httponly=True, samesite="Lax"
    )


class UndatedSessions(SessionInterface):
    """Flask's session, which here holds the CSRF token and flashed messages, and no sign-in."""

    def __init__(self, accounts_file: AccountsFile) -> None:
        self._accounts_file = accounts_file

    def open_session(self, app: Flask, request: Request) -> SecureCookieSession:
        self._accounts_file.wait_for_first_read()
        app.secret_key = self._accounts_file.page_key
        try:
            return SecureCookieSession(self._signer.loads(request.cookies.get(_FORMS_COOKIE, "")))
        except BadData:
            return SecureCookieSession()

    def save_session(self, app: Flask, session: SessionMixin, response: Response) -> None:
        if session.modified:
            set_lasting_cookie(response, _FORMS_COOKIE, self._signer.dumps(dict(session)))

    @property
    def _signer(self) -> URLSafeSerializer:
        return URLSafeSerializer(self._accounts_file.page_key, serializer=session_json_serializer)
