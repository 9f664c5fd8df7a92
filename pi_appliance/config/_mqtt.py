"""The settings under [mqtt], which the box and the ward share."""

import ipaddress
import re
import socket
from dataclasses import dataclass, field

from pi_appliance.config._rules import SWITCH, Rule, SettingsError, like, setting, whole

MAX_NAME_LENGTH = 40


def is_bed_name(name: str) -> bool:
    """It is one level of a topic, and the heading of a tile."""
    fits = 0 < len(name) <= MAX_NAME_LENGTH and name == name.strip()
    return fits and name.isprintable() and not set(name) & set("/+#")


def _is_host(value: object) -> bool:
    if not isinstance(value, str):
        return False
    try:
        ipaddress.ip_address(value)
    except ValueError:
        return len(value) <= 253 and bool(re.fullmatch(r"([\w-]{1,63}(\.|$))*", value, re.A))
    return True


def _is_line(value: object) -> bool:
    return isinstance(value, str) and len(value) <= 256 and value.isprintable()


_LINE = "one line in quotes, of at most 256 characters"
_PASSWORD = Rule(_LINE, _is_line, is_secret=True)
_NAME = Rule(
    f"a name in quotes, of at most {MAX_NAME_LENGTH} characters, without /, + or #, "
    "and with no invisible character but plain spaces between words",
    lambda value: isinstance(value, str) and (not value or is_bed_name(value)),
)
_CERTIFICATE = like(
    r"|/[^\x00\n]{1,4000}|(?s:(?=.{0,16000}\Z).*-----BEGIN CERTIFICATE-----.*)",
    "a certificate in PEM form, or the full path of a file that has one",
)


@dataclass(frozen=True)
class MqttSettings:
    host: str = setting("", Rule('a name or address such as "broker.local", or ""', _is_host))
    port: int = setting(1883, whole(1, 65535))
    name: str = setting("", _NAME)
    username: str = setting("", Rule(_LINE, _is_line))
    password: str = field(default="", repr=False, metadata={"rule": _PASSWORD})
    tls: bool = setting(False, SWITCH)
    ca_certificate: str = setting("", _CERTIFICATE)
    home_assistant: bool = setting(True, SWITCH)

    def __post_init__(self) -> None:
        if self.password and not self.username:
            raise SettingsError("mqtt.password needs mqtt.username too.", "mqtt.username")
        if self.ca_certificate and not self.tls:
            raise SettingsError("mqtt.ca_certificate needs mqtt.tls = true.", "mqtt.tls")

    @property
    def bed_name(self) -> str:
        hostname = socket.gethostname().partition(".")[0][:MAX_NAME_LENGTH]
        return self.name or (hostname if is_bed_name(hostname) else "bed")
