"""The Flask application, and the guards that every request passes."""

import logging
from collections.abc import Mapping

from flask import Flask, Response, jsonify, render_template, request
from flask.typing import ResponseReturnValue
from flask_wtf.csrf import CSRFError, CSRFProtect
from werkzeug.exceptions import (
    BadRequest,
    HTTPException,
    InternalServerError,
    ServiceUnavailable,
)
from werkzeug.local import LocalProxy

from pi_appliance.config import SettingsError
from pi_appliance.store._reader import LogUnreadableError
from pi_appliance.system._files import NotSavedError
from pi_appliance.web import (
    _access,
    _access_page,
    _camera_page,
    _history,
    _remote_page,
    _settings_access,
    _settings_mqtt,
    _settings_page,
    _settings_sensors,
    _setup_page,
    _status_page,
    _tuning_page,
    _words,
)
from pi_appliance.web._access_cookies import UndatedSessions
from pi_appliance.web._access_hosts import refuse_other_sites
from pi_appliance.web._assets import add_assets
from pi_appliance.web._box import Box
from pi_appliance.web._lanes import add_lanes
from pi_appliance.web._site import Site, site

_log = logging.getLogger(__name__)
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'; "
        "object-src 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_WORDING = {"source": "the box", "machine": "box", "device": "phone", "mode": "Night mode"}
_BLUEPRINTS = (
    _status_page.blueprint,
    *_history.BLUEPRINTS,
    _access_page.blueprint,
    _settings_page.blueprint,
    _remote_page.blueprint,
    _settings_access.blueprint,
    _settings_mqtt.blueprint,
    _settings_sensors.live_blueprint,
    _setup_page.blueprint,
    _camera_page.blueprint,
    _tuning_page.blueprint,
)


def create_app(the_box: Box) -> Flask:
    app = guarded_app(the_box)
    for blueprint in _BLUEPRINTS:
        app.register_blueprint(blueprint)
    for part in ("settings", "setup"):
        app.register_blueprint(
            _settings_sensors.blueprint, url_prefix=f"/{part}", name=f"{part}_sensors"
        )
    return app


def guarded_app(the_site: Site) -> Flask:
    """It has no pages yet."""
    app = Flask(__package__, static_folder=None)
    app.session_interface = UndatedSessions(the_site.accounts_file)
    app.config["WTF_CSRF_TIME_LIMIT"] = None  # a page stays open for weeks
    app.extensions["box"] = the_site
    app.jinja_env.globals.update(
        box=the_site, wording=_WORDING, is_owner=LocalProxy(_access.is_owner)
    )
    app.jinja_env.filters.update(_words.FILTERS)
    app.jinja_env.trim_blocks = app.jinja_env.lstrip_blocks = True
    add_assets(app)
    app.before_request(_admit)
    app.before_request(_access.check_size)
    add_lanes(app)
    CSRFProtect(app)  # last, as it reads the body
    app.after_request(_access.renew_sign_in)
    app.after_request(_add_headers)
    app.register_error_handler(Exception, _explain)
    return app


def body_limit(app: Flask, method: str, path: str, headers: Mapping[str, str]) -> int:
    """For the server, which has the headers and has yet to read the body."""
    environ = {f"HTTP_{name}": value for name, value in headers.items()}
    environ |= {"REQUEST_METHOD": method, "PATH_INFO": path, "wsgi.url_scheme": "http"}
    environ |= {"SERVER_NAME": "localhost", "SERVER_PORT": "80"}
    try:
        with app.request_context(environ):
            return _access.MAX_BODY_BYTES if _admit() else _access.max_body_bytes()
    except HTTPException:
        return _access.MAX_BODY_BYTES


def _admit() -> ResponseReturnValue | None:
    refuse_other_sites()
    return _access.check_role()


def _add_headers(response: Response) -> Response:
    caching = response.headers.get("Cache-Control")
    response.headers.update(_HEADERS)
    if request.endpoint == "static" and caching:
        response.headers["Cache-Control"] = caching
    if response.status_code == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


def _explain(error: Exception) -> ResponseReturnValue:
    if isinstance(error, LogUnreadableError):
        error = ServiceUnavailable(f"{error} Alarms still sound. Check the SD card.")
    elif isinstance(error, NotSavedError):
        error = ServiceUnavailable(str(error))
    elif isinstance(error, SettingsError):
        error = BadRequest(f"Nothing was saved: {error}")
    elif isinstance(error, CSRFError):
        error = BadRequest("That page was out of date. Allow cookies, reload it and try again.")
    elif not isinstance(error, HTTPException):
        _log.error("The page failed on %r", request.path, exc_info=error)
        site().report_error()
        error = InternalServerError("This page has had an error. Alarms still sound.")
    code = error.code or 500
    if _access.is_from_a_script():
        return jsonify(error=error.description), code
    return render_template("error.html", error=error, hide_pages=_access.role() is None), code
