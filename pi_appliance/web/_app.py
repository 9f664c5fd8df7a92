"""The Flask application, and the guards that every request passes."""

import logging
import secrets
from urllib.parse import urlsplit

from flask import Flask, Request, Response, abort, jsonify, render_template, request
from flask.typing import ResponseReturnValue
from flask_wtf.csrf import CSRFProtect
from werkzeug.exceptions import HTTPException, InternalServerError, ServiceUnavailable
from werkzeug.local import LocalProxy

from pi_appliance.store._reader import LogUnreadableError
from pi_appliance.web import _access, _history, _status_page, _words
from pi_appliance.web._box import Box, box

_log = logging.getLogger(__name__)
_OWN_NAMES = ("127.0.0.1", "localhost", "::1")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class _LimitedRequest(Request):
    @property
    def max_content_length(self) -> int:  # type: ignore[override]
        return _access.max_body_bytes()


def create_app(the_box: Box) -> Flask:
    app = Flask(__package__)
    app.request_class = _LimitedRequest
    app.config.update(SECRET_KEY=secrets.token_hex(32), WTF_CSRF_TIME_LIMIT=None)
    app.jinja_env.globals["is_owner"] = LocalProxy(_access.is_owner)  # macros see it too
    app.extensions["box"] = the_box
    app.jinja_env.globals["box"] = the_box
    app.jinja_env.filters.update(_words.FILTERS)
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    app.before_request(_refuse_other_sites)
    CSRFProtect(app)
    app.after_request(_add_headers)
    app.register_error_handler(Exception, _explain)
    for blueprint in (_status_page.blueprint, *_history.BLUEPRINTS):
        app.register_blueprint(blueprint)
    return app


def _refuse_other_sites() -> None:
    """Any web page can make a browser on this machine call us, by our address or its own name."""
    host = request.headers.get("Host", "")
    try:
        name = urlsplit(f"//{host}").hostname
    except ValueError:
        name = None
    if name not in _OWN_NAMES or "@" in host:
        abort(400, "This box does not answer to that name. Open it as localhost or 127.0.0.1.")
    if request.method not in ("GET", "HEAD") and request.origin not in (None, f"http://{host}"):
        abort(403, "Commands are taken only from this box's own page. Reload it.")


def _add_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


def _explain(error: Exception) -> ResponseReturnValue:
    if isinstance(error, LogUnreadableError):
        error = ServiceUnavailable(f"{error} Alarms still sound. Check the SD card.")
    if not isinstance(error, HTTPException):
        _log.error("The page failed on %r", request.path, exc_info=error)
        box().report_error()
        error = InternalServerError("This page has had an error. Alarms still sound.")
    code = error.code or 500
    if request.path.startswith("/api/"):
        return jsonify(error=error.description), code
    return render_template("error.html", error=error), code
