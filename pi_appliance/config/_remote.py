"""The [remote] section: how people outside the room are reached."""

import re
from dataclasses import dataclass
from urllib.parse import urlsplit

from pi_appliance.config._rules import SWITCH, Rule, like, one_of, setting, whole

MOST_CONTACTS = 10


def _dialled(number: str) -> str:
    return re.sub(r"[ ().-]", "", number)


def is_phone_number(value: object) -> bool:
    """Six digits rule out the emergency services, who must not get silent calls from a box."""
    if not isinstance(value, str) or len(value) > 30 or "(0)" in value:
        return False
    return bool(re.fullmatch(r"\+?[0-9]{6,15}", _dialled(value)))


def _are_contacts(value: object) -> bool:
    if not isinstance(value, list):
        return False
    return len(value) <= MOST_CONTACTS and all(map(is_phone_number, value))


def _is_position(value: object) -> bool:
    degrees = r"(-?\d{1,3}\.\d{1,20})"
    found = isinstance(value, str) and re.fullmatch(f"{degrees}, ?{degrees}", value, re.ASCII)
    return abs(float(found[1])) <= 90 and abs(float(found[2])) <= 180 if found else value == ""


def _is_url(value: object) -> bool:
    if not isinstance(value, str) or not re.fullmatch(r"(?i)https?://[^\s#]{1,1000}", value):
        return value == ""
    try:
        url = urlsplit(value)
        host = (url.hostname or "").encode("idna")
        is_host = bool(re.fullmatch(rb"[\w.:%-]+", host)) and url.port != 0
    except ValueError:
        return False
    return is_host and url.username is None and value.isprintable()


_CONTACTS = Rule(
    f'a list of up to {MOST_CONTACTS} whole phone numbers, such as ["+44 7700 900123"]',
    _are_contacts,
    is_secret=True,
)
_URL = Rule('like "http://server:2586/topic", with no password in it', _is_url, is_secret=True)
_TOKEN = Rule("text in quotes, without spaces", like(r"[!-~]{0,1000}", "").accepts, is_secret=True)


@dataclass(frozen=True)
class RemoteSettings:
    escalate_after_s: int = setting(60, whole(0, 240))
    coordinates: str = setting("", Rule('like "51.5007, -0.1246", in quotes', _is_position))
    contacts: tuple[str, ...] = setting((), _CONTACTS)
    call_first: bool = setting(True, SWITCH)
    webhook_url: str = setting("", _URL)
    webhook_token: str = setting("", _TOKEN)
    webhook_format: str = setting("ntfy", one_of("ntfy", "json"))
    speaker: str = setting("", like(r"[ -~]{0,100}", 'a name that "aplay -L" lists, in quotes'))
    openseizuredetector: bool = setting(False, SWITCH)

    @property
    def numbers(self) -> list[str]:
        """The contacts as they are dialled, each once."""
        return list(dict.fromkeys(map(_dialled, self.contacts)))
