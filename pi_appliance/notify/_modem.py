"""Text messages and calls through a USB modem."""

import asyncio
import time
from contextlib import suppress

from dbus_fast import Variant

from pi_appliance.notify._courier import ChannelError, Progress
from pi_appliance.notify._modem_bus import (
    CALL,
    LOCATION,
    MESSAGING,
    SMS,
    VOICE,
    Modem,
    RefusedError,
    open_modem,
    text_variant,
)
from pi_appliance.notify._wording import Letter

SEND_TIMEOUT_S = 60.0
RING_S = 40.0
POLL_EVERY_S = 0.5
ANSWERED_S = 3.0
_POSITION_TIMEOUT_S = 2.0
_NO_SUCH_MESSAGE = "/"
# MMSmsState, MMCallState, MMCallStateReason and MMModemLocationSource
_SMS_SENT = 5
_RINGING_OUT, _ACTIVE, _TERMINATED = 2, 4, 7
_REFUSED_OR_BUSY = 5
_GPS_RAW = 2
_CHECK_IT = "Check that number, and the SIM card's credit."


class Texter:
    hung_after_s = 180.0

    def __init__(self) -> None:
        self._is_permitted = False

    def check(self) -> None:
        asyncio.run(self._check())

    def send(self, letter: Letter, progress: Progress) -> str:
        asyncio.run(self._send(letter, progress))
        return ""

    async def _check(self) -> None:
        async with open_modem(MESSAGING) as modem:
            # Deleting nothing needs the same permission as sending, so a lack of it shows now.
            if not self._is_permitted:
                with suppress(RefusedError):
                    await modem.call(f"{MESSAGING}.Delete", "o", _NO_SUCH_MESSAGE)
                self._is_permitted = True
            # A first fix takes minutes, so the receiver is started long before it is needed.
            enabled = modem.property(LOCATION, "Enabled")
            if modem.property(LOCATION, "Capabilities") & ~enabled & _GPS_RAW:
                signals = modem.property(LOCATION, "SignalsLocation", False)
                with suppress(ChannelError):
                    await modem.call(f"{LOCATION}.Setup", "ub", enabled | _GPS_RAW, signals)

    async def _send(self, letter: Letter, progress: Progress) -> None:
        number = letter.delivery.recipient
        async with open_modem(MESSAGING) as modem:
            owner, _, earlier = letter.delivery.receipt.partition(" ")
            found = await modem.read(earlier, SMS) if owner == modem.owner else {}
            if found.get("Number") == number:
                if found["State"] == _SMS_SENT:
                    progress.sent()
                await _tidy(modem, f"{MESSAGING}.Delete", earlier)
                if found["State"] == _SMS_SENT:
                    return
            text = letter.text + (await _position(modem) if letter.tells_place else "")
            content = {"number": Variant("s", number), "text": text_variant(text)}
            path = None
            try:
                path = await modem.call(f"{MESSAGING}.Create", "a{sv}", content)
                progress.receipt(f"{modem.owner} {path}")
                # After a timeout the message is left, for the next attempt to see if it went.
                await modem.call(f"{SMS}.Send", path=path, timeout_s=SEND_TIMEOUT_S)
            except RefusedError as error:
                await _tidy(modem, f"{MESSAGING}.Delete", path)
                raise ChannelError(_failed("text", letter, error.reason)) from None
            progress.sent()
            await _tidy(modem, f"{MESSAGING}.Delete", path)


class Caller:
    """The call is silent: it is there to wake someone, who then reads the text."""

    hung_after_s = 180.0

    def check(self) -> None:
        asyncio.run(self._check())

    def send(self, letter: Letter, progress: Progress) -> str:
        return asyncio.run(self._call(letter, progress))

    async def _check(self) -> None:
        async with open_modem(VOICE):
            pass

    async def _call(self, letter: Letter, progress: Progress) -> str:
        number = letter.delivery.recipient
        async with open_modem(VOICE) as modem:
            for path in modem.property(VOICE, "Calls", []):
                if (await modem.read(path, CALL)).get("Number") == number:
                    await _tidy(modem, f"{VOICE}.DeleteCall", path)  # left by a crash
            path = None
            try:
                content = {"number": Variant("s", number)}
                path = await modem.call(f"{VOICE}.CreateCall", "a{sv}", content)
                await modem.call(f"{CALL}.Start", path=path, timeout_s=RING_S)
                return await self._let_it_ring(modem, path, letter, progress)
            except RefusedError as error:
                raise ChannelError(_failed("call", letter, error.reason)) from None
            finally:
                if path is not None:
                    with suppress(ChannelError):
                        await modem.call(f"{CALL}.Hangup", path=path)
                await _tidy(modem, f"{VOICE}.DeleteCall", path)

    async def _let_it_ring(
        self, modem: Modem, path: str, letter: Letter, progress: Progress
    ) -> str:
        has_rung, until_s = False, time.monotonic() + RING_S
        while time.monotonic() < until_s:
            call = await modem.read(path, CALL)
            state = call.get("State", _TERMINATED)
            if state in (_RINGING_OUT, _ACTIVE) and not has_rung:
                has_rung = True
                progress.sent()
            if state == _ACTIVE:
                await asyncio.sleep(ANSWERED_S)
                return "Answered, by a person or a voicemail."
            if state == _TERMINATED:
                if call.get("StateReason") == _REFUSED_OR_BUSY:
                    return "Busy or declined."
                break
            await asyncio.sleep(POLL_EVERY_S)
        if not has_rung:
            raise ChannelError(_failed("call", letter, "it did not ring"))
        return "It rang, and was not answered."


async def _position(modem: Modem) -> str:
    """Nothing about it may stop or hold up the text."""
    if not modem.property(LOCATION, "Enabled") & _GPS_RAW:
        return ""
    try:
        sources = await modem.call(f"{LOCATION}.GetLocation", timeout_s=_POSITION_TIMEOUT_S)
        fix = sources[_GPS_RAW].value
        return f" Modem's position: {fix['latitude'].value:.5f}, {fix['longitude'].value:.5f}."
    except (ChannelError, LookupError, TypeError, ValueError):
        return ""


async def _tidy(modem: Modem, delete: str, path: str | None) -> None:
    if path is not None:
        with suppress(ChannelError):
            await modem.call(delete, "o", path)


def _failed(what: str, letter: Letter, reason: str) -> str:
    numbers, number = letter.settings.remote.numbers, letter.delivery.recipient
    who = f"contact {numbers.index(number) + 1}" if number in numbers else "a contact"
    return f"The {what} to {who} failed ({reason}). {_CHECK_IT}"
