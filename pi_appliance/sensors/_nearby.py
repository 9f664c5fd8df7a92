"""Lists the supported sensors that are advertising."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass

from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData

from pi_appliance.sensors._adapter import AdapterError, open_adapter
from pi_appliance.sensors._bleak import make_scanner
from pi_appliance.sensors._protocols import recognise
from pi_appliance.sensors._timeouts import Timeouts, within


@dataclass(frozen=True)
class NearbySensor:
    address: str
    protocol: str
    name: str
    rssi_dbm: int


def identify(device: BLEDevice, advertisement: AdvertisementData) -> NearbySensor | None:
    name = "".join(filter(str.isprintable, advertisement.local_name or ""))
    if protocol := recognise(name):
        return NearbySensor(device.address.upper(), protocol, name, advertisement.rssi)
    return None


async def find_sensors(seconds: float, adapter_name: str | None = None) -> list[NearbySensor]:
    """The strongest first. Raises AdapterError if Bluetooth does not work."""
    timeouts = Timeouts()
    found: dict[str, NearbySensor] = {}

    def on_heard(device: BLEDevice, advertisement: AdvertisementData) -> None:
        if sensor := identify(device, advertisement):
            found[sensor.address] = sensor

    async with open_adapter(adapter_name, timeouts) as adapter:
        scanner = make_scanner(adapter.name, on_heard)
        try:
            await within(timeouts.call_s, scanner.start())
        except Exception as error:  # bleak lets many kinds through
            raise AdapterError(
                f"Bluetooth would not scan ({error}). Run: sudo systemctl restart bluetooth"
            ) from error
        await asyncio.sleep(seconds)
        with suppress(Exception):  # leaving the adapter ends the scan in any case
            await within(timeouts.call_s, scanner.stop())
    return sorted(found.values(), key=lambda sensor: -sensor.rssi_dbm)
