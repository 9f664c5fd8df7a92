"""A stand-in for ModemManager, on the private bus of the stand-in BlueZ.

Its methods, signatures, property types and numbers are read from ModemManager's own interface
description and header, so a call that the real one would not understand fails here too.
"""

import re
from functools import cache
from itertools import count
from pathlib import Path
from xml.etree import ElementTree

import pytest
from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

SERVICE = "org.freedesktop.ModemManager1"
ROOT = "/org/freedesktop/ModemManager1"
MODEM = f"{ROOT}/Modem/0"
HANG = "hang"
_DESCRIPTIONS = Path("/usr/share/dbus-1/interfaces")
_HEADER = Path("/usr/include/ModemManager/ModemManager-enums.h")


@cache
def _described(interface):
    return ElementTree.parse(_DESCRIPTIONS / f"{SERVICE}.{interface}.xml").find("interface")


@cache
def enum(name):
    value, shift = re.search(rf"MM_{name} += (-?\d+)(?: << (\d+))?", _HEADER.read_text()).groups()
    return int(value) << int(shift or 0)


def _variants(interface, values):
    types = {each.get("name"): each.get("type") for each in _described(interface).iter("property")}
    return {name: Variant(types[name], value) for name, value in values.items()}


def _signature(method, direction):
    arguments = (one for one in method.iter("arg") if one.get("direction", "in") == direction)
    return "".join(one.get("type") for one in arguments)


class _RefusalError(Exception):
    pass


class ModemManager:
    def __init__(self, bluez):
        if not _HEADER.exists():
            pytest.skip("ModemManager's description is absent: install modemmanager-dev")
        self.is_plugged_in = self.has_voice = self.is_permitted = True
        self.state, self.failed_reason = "REGISTERED", "NONE"
        self.has_gps, self.fix, self.location_sources = False, None, 0
        self.call_goes = ["DIALING", "RINGING_OUT", "ACTIVE"]  # a step each time it is looked at
        self.call_ends_with = "TERMINATED"
        self.faults = {}  # by method name or phone number: HANG, or the name of an error
        self.texts, self.calls = [], []
        self.objects = {}  # the messages and calls that exist, by path
        self._numbers = count()
        self._bluez, self._bus = bluez, None
        self.start()

    def start(self):
        async def connect():
            self._bus = await MessageBus(self._bluez.address).connect()
            self._bus.add_message_handler(self._handle)
            await self._bus.request_name(SERVICE)

        self._bluez.do(connect)

    def stop(self):
        async def disconnect():
            await self._bus.release_name(SERVICE)
            self._bus.disconnect()

        self._bluez.do(disconnect)
        self.objects.clear()

    def _handle(self, message):
        if message.message_type is not MessageType.METHOD_CALL:
            return None
        number = self.objects.get(message.path, {}).get("Number")
        fault = self.faults.get(message.member)
        if message.member in ("Send", "Start"):
            fault = fault or self.faults.get(number)
        try:
            if fault == HANG:
                return True
            if fault:
                raise _RefusalError(fault)
            signature, body = self._answer(message)
        except _RefusalError as error:
            return Message.new_error(message, f"{SERVICE}.Error.{error}", f"about {number}")
        if self.faults.get(f"{message.member} reply") == HANG:
            return True
        return Message.new_method_return(message, signature, body)

    def _answer(self, message):
        if (message.path, message.member) == (ROOT, "GetManagedObjects"):
            modem = {
                f"{SERVICE}.{one}": _variants(one, each) for one, each in self._modem().items()
            }
            return "a{oa{sa{sv}}}", [{MODEM: modem} if self.is_plugged_in else {}]
        if message.member == "GetAll" and message.path in self.objects:
            interface = message.body[0].removeprefix(f"{SERVICE}.")
            return "a{sv}", [_variants(interface, self._look_at(message.path))]
        interface = message.interface.removeprefix(f"{SERVICE}.")
        is_there = message.path in self.objects or (message.path, interface) in (
            (MODEM, each) for each in self._modem()
        )
        method = (
            _described(interface).find(f"method[@name='{message.member}']") if is_there else None
        )
        if method is None or message.signature != _signature(method, "in"):
            raise _RefusalError("Core.InvalidArgs")
        if not self.is_permitted:
            raise _RefusalError("Core.Unauthorized")
        result = getattr(self, f"_on_{message.member.lower()}")(message.path, *message.body)
        return _signature(method, "out"), [] if result is None else [result]

    def _modem(self):
        state = enum(f"MODEM_STATE_{self.state}")
        reason = enum(f"MODEM_STATE_FAILED_REASON_{self.failed_reason}")
        interfaces = {"Modem": {"State": state, "StateFailedReason": reason}}
        if state >= enum("MODEM_STATE_DISABLED"):
            interfaces["Modem.Messaging"] = {}
            interfaces["Modem.Location"] = {
                "Capabilities": enum("MODEM_LOCATION_SOURCE_GPS_RAW") * self.has_gps,
                "Enabled": self.location_sources,
            }
            if self.has_voice:
                calls = [path for path in self.objects if "/Call/" in path]
                interfaces["Modem.Voice"] = {"Calls": calls, "EmergencyOnly": False}
        return interfaces

    def _look_at(self, path):
        found = self.objects[path]
        if steps := found.get("steps"):
            found["State"] = enum(f"CALL_STATE_{steps.pop(0)}")
            if found["State"] == enum("CALL_STATE_TERMINATED"):
                found["StateReason"] = enum(f"CALL_STATE_REASON_{self.call_ends_with}")
        return {name: value for name, value in found.items() if name not in ("steps", "Text")}

    def _add(self, kind, properties):
        path = f"{ROOT}/{kind}/{next(self._numbers)}"
        self.objects[path] = {name.title(): each.value for name, each in properties.items()}
        self.objects[path]["State"] = 0
        return path

    def _on_enable(self, _, on):
        self.state = "REGISTERED" if on else "DISABLED"

    def _on_setup(self, _, sources, signals):
        self.location_sources = sources

    def _on_getlocation(self, _):
        gps = enum("MODEM_LOCATION_SOURCE_GPS_RAW")
        if not (self.fix and self.location_sources & gps):
            return {}
        fix = {"latitude": Variant("d", self.fix[0]), "longitude": Variant("d", self.fix[1])}
        return {gps: Variant("a{sv}", fix)}

    def _on_create(self, _, properties):
        return self._add("SMS", properties)

    def _on_send(self, path):
        self.objects[path]["State"] = enum("SMS_STATE_SENT")
        self.texts.append((self.objects[path]["Number"], self.objects[path]["Text"]))

    def _on_delete(self, _, path):
        if self.objects.pop(path, None) is None:
            raise _RefusalError("Core.NotFound")

    _on_deletecall = _on_delete

    def _on_createcall(self, _, properties):
        return self._add("Call", properties)

    def _on_start(self, path):
        self.objects[path]["steps"] = list(self.call_goes)
        self.calls.append(self.objects[path]["Number"])

    def _on_hangup(self, path):
        self.objects[path].update(State=enum("CALL_STATE_TERMINATED"), steps=[])
