"""Finds a modem that is on a network, through ModemManager's D-Bus interface."""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from typing import Any

from dbus_fast import BusType, Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from pi_appliance.notify._courier import ChannelError
from pi_appliance.sensors._timeouts import within

SERVICE = "org.freedesktop.ModemManager1"
MODEM, SMS, CALL = f"{SERVICE}.Modem", f"{SERVICE}.Sms", f"{SERVICE}.Call"
MESSAGING, VOICE, LOCATION = f"{MODEM}.Messaging", f"{MODEM}.Voice", f"{MODEM}.Location"
PROPERTIES = "org.freedesktop.DBus.Properties"
CALL_TIMEOUT_S = 10.0
_ENABLE_TIMEOUT_S = 45.0

# MMModemState
_FAILED, _LOCKED, _DISABLED, _ENABLED, _REGISTERED = -1, 2, 3, 6, 8
_SIM_MISSING = 2
_REPLUG = "Unplug the modem and plug it in again."
_NO_SERVICE = "ModemManager is not running. Install the package modemmanager, and restart the box."
_DENIED = "The box may not use the modem. Install the package polkitd, and restart the box."
_NO_ANSWER = f"The modem does not answer. {_REPLUG}"
_LACKS = {
    MESSAGING: "This modem cannot send text messages. Use another one.",
    VOICE: "This modem cannot make calls. Use another one, or switch calls off.",
}


class RefusedError(ChannelError):
    """ModemManager answered with an error of its own."""

    def __init__(self, name: str) -> None:
        self.reason = name.rpartition(".")[2]  # the error's text can hold a phone number
        super().__init__(f"The modem refused ({self.reason}). {_REPLUG}")


@dataclass(frozen=True)
class Modem:
    bus: MessageBus
    owner: str  # ModemManager's name on the bus, which changes when it restarts
    path: str
    interfaces: Mapping[str, Mapping[str, Any]]

    def property(self, interface: str, name: str, otherwise: Any = 0) -> Any:
        variant = self.interfaces.get(interface, {}).get(name)
        return otherwise if variant is None else variant.value

    async def call(
        self, method: str, *signature_and_body: Any, path: str = "", timeout_s: float = 0
    ) -> Any:
        reply = await _call(
            self.bus, path or self.path, method, *signature_and_body, timeout_s=timeout_s
        )
        return reply.body[0] if reply.body else None

    async def read(self, path: str, interface: str) -> dict[str, Any]:
        """The properties of a message or a call. Empty if it is gone."""
        try:
            variants = await self.call(f"{PROPERTIES}.GetAll", "s", interface, path=path)
        except RefusedError:
            return {}
        return {name: variant.value for name, variant in variants.items()}


class _CountedInBytes(str):
    def __len__(self) -> int:
        return len(self.encode())


def text_variant(text: str) -> Variant:
    """Debian 12's dbus-fast counts letters where D-Bus counts bytes, so an accent ends the link."""
    probe: Any = Message(path="/", member="Probe", signature="s", body=["\xe9"])
    miscounts = hasattr(probe, "_marshall") and b"\1\0\0\0\xc3\xa9" in probe._marshall(False)
    return Variant("s", _CountedInBytes(text) if miscounts else text)


@asynccontextmanager
async def open_modem(needed: str) -> AsyncIterator[Modem]:
    """A modem that is on a network and has that interface, or ChannelError."""
    bus = None
    try:
        try:
            bus = MessageBus(bus_type=BusType.SYSTEM)
            await within(CALL_TIMEOUT_S, bus.connect())
        except Exception:  # dbus-fast's errors have no common base
            raise ChannelError("The modem cannot be reached (D-Bus). Restart the box.") from None
        modem = await _best_modem(bus, needed)
        # ModemManager leaves a modem switched off until someone wants it.
        if modem.property(MODEM, "State") == _DISABLED:
            await modem.call(f"{MODEM}.Enable", "b", True, timeout_s=_ENABLE_TIMEOUT_S)
            modem = await _best_modem(bus, needed)
        if problem := _problem(modem, needed):
            raise ChannelError(problem)
        yield modem
    finally:
        if bus is not None:
            await _hang_up(bus)


async def _hang_up(bus: Any) -> None:
    if bus.connected:
        bus.disconnect()
        with suppress(Exception):
            await within(1, bus.wait_for_disconnect())
    # Debian 12's dbus-fast leaves the socket open, which would add up to a leak.
    for part in (getattr(bus, name, None) for name in ("_stream", "_sock")):
        if part is not None:
            with suppress(OSError):
                part.close()


async def _best_modem(bus: MessageBus, needed: str) -> Modem:
    root, method = "/" + SERVICE.replace(".", "/"), "org.freedesktop.DBus.ObjectManager"
    reply = await _call(bus, root, f"{method}.GetManagedObjects")
    modems = [
        Modem(bus, reply.sender, path, interfaces)
        for path, interfaces in sorted(reply.body[0].items())
        if MODEM in interfaces
    ]
    if not modems:
        raise ChannelError("No modem is found. Plug the USB modem in.")
    return max(modems, key=lambda one: (not _problem(one, needed), one.property(MODEM, "State")))


def _problem(modem: Modem, needed: str) -> str | None:
    state = modem.property(MODEM, "State")
    if state == _FAILED:
        if modem.property(MODEM, "StateFailedReason") == _SIM_MISSING:
            return "The modem has no SIM card. Put one in, and plug the modem in again."
        return f"The modem or its SIM card is faulty. {_REPLUG}"
    if state == _LOCKED:
        return "The SIM card is locked. Put it in a phone, and switch its PIN off."
    if state < _ENABLED:
        return f"The modem is starting. If this stays: {_REPLUG.lower()}"
    if state < _REGISTERED:
        return "The modem has no mobile network. Move it, and check that the SIM card is active."
    if needed not in modem.interfaces:
        return _LACKS[needed]
    if needed == VOICE and modem.property(VOICE, "EmergencyOnly"):
        return "The modem can call only emergency numbers. Check that the SIM card is active."
    return None


async def _call(
    bus: MessageBus, path: str, method: str, signature: str = "", *body: Any, timeout_s: float = 0
) -> Any:
    interface, _, member = method.rpartition(".")
    message = Message(SERVICE, path, interface, member, signature=signature, body=[*body])
    try:
        reply = await within(timeout_s or CALL_TIMEOUT_S, bus.call(message))
    except (OSError, EOFError):
        raise ChannelError(_NO_ANSWER) from None
    if reply is None:
        raise ChannelError(_NO_ANSWER)
    if reply.message_type != MessageType.ERROR:
        return reply
    name = str(reply.error_name)
    if name.endswith((".Unauthorized", ".AccessDenied")):
        raise ChannelError(_DENIED)
    if name.endswith(".NoReply"):
        raise ChannelError(_NO_ANSWER)
    if name.endswith((".ServiceUnknown", ".NameHasNoOwner")) or ".systemd1." in name:
        raise ChannelError(_NO_SERVICE)
    raise RefusedError(name)
