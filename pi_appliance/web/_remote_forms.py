"""The forms under [remote], and their way to and from the settings."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import urlsplit

from pi_appliance.config import Settings, SettingsError
from pi_appliance.config._remote import MOST_CONTACTS, is_phone_number
from pi_appliance.notify._courier import ChannelError
from pi_appliance.notify._speaker import speakers
from pi_appliance.store._settings_edit import Changes
from pi_appliance.web._settings_forms import FORMS, Field, Form, changes_from, filled_in

CONTACTS, TOKEN, URL = "remote.contacts", "remote.webhook_token", "remote.webhook_url"
_CARE = {field.setting: field for field in FORMS["care"].fields}
_SPEAKER = Field("remote.speaker", "choice", "Speaker", choices=(("", "None: do not speak"),))
REMOTE_FORMS = {
    "message": Form(
        "When and what to send",
        "An alarm that nobody answers is sent once after this wait, and again at 5 minutes.",
        (
            Field(
                "remote.escalate_after_s",
                "limit",
                "Seconds to wait for someone to press the button",
                "0 sends every alarm at once, false ones too.",
                "Give a whole number from 0 to 240.",
            ),
            _CARE["care.name"],
            replace(_CARE["care.address"], label="Address"),
            Field(
                "remote.coordinates",
                "line",
                "Coordinates, if the address is hard to find",
                "Copy them from a map app, such as 51.5007, -0.1246",
                "Give latitude and longitude with decimal points, such as 51.5007, -0.1246",
            ),
        ),
    ),
    "modem": Form(
        "Text messages and a call",
        "These need a USB modem in the box, with a SIM card that has credit and no PIN.",
        (
            Field(
                CONTACTS,
                "lines",
                "Phone numbers, one on each line",
                "With the country code, such as +44 7700 900123. Empty switches this off.",
            ),
            Field(
                "remote.call_first",
                "switch",
                "Also ring the first number",
                "The call is silent: it wakes them, and the text says why. Tell them to let the "
                "box's number ring through Do Not Disturb.",
            ),
        ),
    ),
    "webhook": Form(
        "Push messages",
        "The box posts each message to a server of yours (a webhook), such as ntfy.",
        (
            Field(
                URL,
                "line",
                "Address",
                "Such as http://192.168.1.20:2586/bedside. Empty switches this off.",
                "Give a whole address that begins with http:// or https://, with no password.",
            ),
            Field(
                TOKEN,
                "line",
                "Token, if the server needs one",
                fix="Give the token alone, without spaces.",
            ),
            Field(
                "remote.webhook_format",
                "choice",
                "Kind of server",
                choices=(("ntfy", "ntfy"), ("json", "Another, which takes JSON")),
            ),
        ),
    ),
    "speaker": Form(
        "Spoken first aid",
        "During an alarm, a speaker on the box says what to do and how long it has lasted.",
        (_SPEAKER,),
    ),
    "app": Form(
        "A phone as an alarm",
        "An Android phone with the OpenSeizureDetector app can sound in another room, over Wi-Fi.",
        (
            Field(
                "remote.openseizuredetector",
                "switch",
                "Show the alarm state without a password",
                "The app cannot sign in. So anyone on your network can then see whether there is "
                "an alarm, and of what kind. They see no name or history, and can change nothing.",
            ),
        ),
    ),
}


def form_for(name: str, settings: Settings) -> Form:
    if name != "speaker":
        return REMOTE_FORMS[name]
    try:
        found = speakers()
        hint = "" if found else "No speaker is found. Plug one in, and reload this page."
    except ChannelError as error:
        found, hint = {}, str(error)
    if chosen := settings.remote.speaker:
        found.setdefault(chosen, f"The one chosen before ({chosen})")
    field = replace(_SPEAKER, hint=hint, choices=(*_SPEAKER.choices, *found.items()))
    return replace(REMOTE_FORMS[name], fields=(field,))


def shown_values(form: Form, settings: Settings) -> dict[str, str]:
    remote = settings.remote
    return filled_in(form, settings) | {
        CONTACTS: "\n".join(remote.contacts),
        "remote.escalate_after_s": str(remote.escalate_after_s),
    }


def remote_changes(form: Form, sent: Mapping[str, str], settings: Settings) -> Changes:
    changes = {section: dict(values) for section, values in changes_from(form, sent).items()}
    remote: dict[str, Any] = changes["remote"]
    if "contacts" in remote:
        remote["contacts"] = _contacts(remote["contacts"])
    if "coordinates" in remote:
        remote["coordinates"] = _plain(remote["coordinates"]).strip("(). ")
    # A token that is left empty stays, but is never sent to another server.
    is_kept = remote.get("webhook_token") == "" and "forget_token" not in sent
    if is_kept and _server(remote["webhook_url"]) == _server(settings.remote.webhook_url):
        del remote["webhook_token"]
    return changes


def _plain(text: str) -> str:
    """Numbers copied on a phone come with invisible marks, and with odd spaces and dashes."""
    visible = (each for each in text if unicodedata.category(each) != "Cf")
    return re.sub("[\u2010-\u2015\u2212]", "-", unicodedata.normalize("NFKC", "".join(visible)))


def _contacts(text: str) -> list[str]:
    lines = (each.strip() for each in re.split(r"[\n,;]", _plain(text)))
    numbers = [each.replace("(0)", "") if each[0] == "+" else each for each in lines if each]
    if len(numbers) > MOST_CONTACTS:
        raise SettingsError(f"Give at most {MOST_CONTACTS} numbers.", CONTACTS)
    for number in (each for each in numbers if not is_phone_number(each)):
        raise SettingsError(
            f"\N{LEFT DOUBLE QUOTATION MARK}{number[:40]}\N{RIGHT DOUBLE QUOTATION MARK} is not a "
            "whole phone number. Give only its digits. Emergency numbers cannot be used.",
            CONTACTS,
        )
    return numbers


def _server(url: str) -> tuple[str, ...]:
    try:
        return urlsplit(url.lower())[:2]
    except ValueError:
        return ()
