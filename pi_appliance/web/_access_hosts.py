"""Any web page can make a browser call the box, by its address or under the page's own name."""

import ipaddress
import socket
from urllib.parse import urlsplit

from flask import abort, request

from pi_appliance.config import WebSettings
from pi_appliance.web._access import READING
from pi_appliance.web._site import site

_PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Real-IP")


def refuse_other_sites() -> None:
    web, host = site().web, request.headers.get("Host", "")
    if not _is_own(host, web):
        if not web.needs_sign_in:
            abort(400, "This box does not answer to that name. Open it as localhost or 127.0.0.1.")
        abort(
            400,
            "This box does not answer to that name. Open it by its address, "
            "or add the name to names under [web] in its settings file.",
        )
    is_passed_on = any(name in request.headers for name in _PROXY_HEADERS)
    if is_passed_on and not web.needs_sign_in and not site().is_demo:
        abort(403, "A proxy would open this page to everyone. Set behind_proxy under [web].")
    own_origins = (None, f"http://{host}", f"https://{host}")
    if request.method not in READING and request.origin not in own_origins:
        abort(403, "Commands are taken only from this box's own page. Reload it.")


def _is_own(host: str, web: WebSettings) -> bool:
    try:
        name = (urlsplit(f"//{host}").hostname or "").removesuffix(".")
    except ValueError:
        return False
    if "@" in host or "/" in host:
        return False
    names = ["localhost", "127.0.0.1", "::1"]
    if not web.needs_sign_in:
        return name in (*names, web.host)
    hostname = socket.gethostname()
    names += [hostname, f"{hostname.partition('.')[0]}.local", *web.names]
    return name in map(str.lower, names) or _is_own_address(name)


def _is_own_address(name: str) -> bool:
    """Binding sends nothing and looks nothing up. It works only with an address of one's own."""
    try:
        address = ipaddress.ip_address(name)
        family = socket.AF_INET if address.version == 4 else socket.AF_INET6
        with socket.socket(family, socket.SOCK_STREAM) as probe:
            probe.bind((name, 0))
    except (ValueError, OSError):
        return False
    return not (address.is_unspecified or address.is_multicast)
