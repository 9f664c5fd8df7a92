"""Puts the fake sensors on a Bumble radio, whose one other controller is the guest's adapter."""

import asyncio
import threading
import time
from functools import partial

from bumble import att, gatt, hci, ll
from bumble.controller import Controller
from bumble.core import AdvertisingData
from bumble.device import Device
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport import open_transport
from bumble.transport.common import AsyncPipeSink

_PROPERTIES = {
    "read": gatt.Characteristic.Properties.READ,
    "write": gatt.Characteristic.Properties.WRITE,
    "write-without-response": gatt.Characteristic.Properties.WRITE_WITHOUT_RESPONSE,
    "notify": gatt.Characteristic.Properties.NOTIFY,
    "indicate": gatt.Characteristic.Properties.INDICATE,
}
_ADVERTISING_MS = 250
_CONNECTION_INTERVAL_S = 0.03


class _Link(LocalLink):
    def send_acl_data(self, sender, address, transport, data):
        """Bumble's own sends from the random address, while Linux connects from the public one."""
        connection, peer = sender.le_connections.get(address), self.find_le_controller(address)
        if connection and peer:
            deliver = partial(peer.on_link_acl_data, connection.self_address, transport, data)
            asyncio.get_running_loop().call_soon(deliver)


class _Adapter(Controller):
    # Linux would use these, and Bumble's are incomplete.
    le_features = Controller.le_features & ~(
        hci.LeFeatureMask.LL_PRIVACY
        | hci.LeFeatureMask.LE_EXTENDED_ADVERTISING
        | hci.LeFeatureMask.LE_PERIODIC_ADVERTISING
    )

    def on_hci_reset_command(self, command):
        """Bumble's forgets nothing."""
        self.pending_le_connection, self.le_scan_enable = None, False
        for connection in self.le_connections.values():
            ending = ll.TerminateInd(hci.HCI_ErrorCode.CONNECTION_TIMEOUT_ERROR)
            connection.send_ll_control_pdu(ending)
        self.le_connections.clear()
        return super().on_hci_reset_command(command)

    def on_hci_le_create_connection_cancel_command(self, command):
        """Bumble's cancels nothing."""
        pending, self.pending_le_connection = self.pending_le_connection, None
        if pending is None:
            return hci.HCI_StatusReturnParameters(hci.HCI_ErrorCode.COMMAND_DISALLOWED_ERROR)
        ended = hci.HCI_LE_Connection_Complete_Event(
            status=hci.HCI_ErrorCode.UNKNOWN_CONNECTION_IDENTIFIER_ERROR,
            connection_handle=0,
            role=hci.Role.CENTRAL,
            peer_address_type=pending.peer_address_type,
            peer_address=pending.peer_address,
            connection_interval=0,
            peripheral_latency=0,
            supervision_timeout=0,
            central_clock_accuracy=0,
        )
        asyncio.get_running_loop().call_soon(self.send_hci_packet, ended)
        return super().on_hci_le_create_connection_cancel_command(command)


class _Peripheral:
    """Serves one sensor of tests.bluez over real GATT."""

    def __init__(self, sensor, link):
        self._sensor = sensor
        self._connection = None
        self._answers = []
        address = hci.Address(sensor.address)
        controller = Controller(sensor.name, link=link)
        host = Host(controller, AsyncPipeSink(controller))
        self._device = Device(name=sensor.name, address=address, host=host)
        self._characteristics = {
            uuid: self._characteristic(uuid) for uuid in sensor.characteristics
        }
        self._device.add_service(gatt.Service(sensor.service, [*self._characteristics.values()]))
        self._device.on("connection", self._on_connect)

    async def serve(self):
        sensor, device = self._sensor, self._device
        sensor.on_disconnect()
        await device.power_on()
        while True:
            await asyncio.sleep(_CONNECTION_INTERVAL_S)
            if self._connection and not sensor.in_range:
                await self._connection.disconnect(hci.HCI_ErrorCode.CONNECTION_TIMEOUT_ERROR)
            elif self._connection:
                answers, self._answers = self._answers, []
                for uuid, data in answers + sensor.packets_until(time.monotonic()):
                    await self._send(uuid, data)
            elif sensor.in_range and not device.is_advertising:
                name = [(AdvertisingData.COMPLETE_LOCAL_NAME, sensor.name.encode())]
                await device.start_advertising(
                    advertising_data=bytes(
                        AdvertisingData([(AdvertisingData.FLAGS, b"\6"), *name])
                    ),
                    advertising_interval_min=_ADVERTISING_MS,
                    advertising_interval_max=_ADVERTISING_MS,
                )

    async def _send(self, uuid, data):
        if "indicate" in self._sensor.characteristics[uuid]:
            await self._device.indicate_subscribers(self._characteristics[uuid], data)
        else:
            await self._device.notify_subscribers(self._characteristics[uuid], data)

    def _characteristic(self, uuid):
        sensor = self._sensor

        def write(connection, data):
            self._answers += sensor.on_write(uuid, bytes(data)) or ()

        def subscribe(connection, notify, indicate):
            (sensor.subscribed.add if notify or indicate else sensor.subscribed.discard)(uuid)

        characteristic = gatt.Characteristic(
            uuid,
            gatt.Characteristic.Properties(
                sum(_PROPERTIES[flag] for flag in sensor.characteristics[uuid].split())
            ),
            att.Attribute.READABLE | att.Attribute.WRITEABLE,
            gatt.CharacteristicValue(read=lambda connection: sensor.on_read(uuid), write=write),
        )
        characteristic.on("subscription", subscribe)
        return characteristic

    def _on_connect(self, connection):
        self._connection = connection
        self._sensor.on_connect()
        connection.on("disconnection", self._on_disconnect)

    def _on_disconnect(self, reason):
        self._connection, self._answers = None, []
        self._sensor.on_disconnect()


class Radio:
    """Runs in a thread of its own, for one boot of the guest."""

    def __init__(self, socket_path, sensors):
        self._listening, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(
            target=asyncio.run, args=(self._serve(socket_path, sensors),), daemon=True
        )
        self._thread.start()
        assert self._listening.wait(60), "Bumble did not start"

    def close(self):
        self._closing.set()
        self._thread.join()

    async def _serve(self, socket_path, sensors):
        link = _Link()
        async with await open_transport(f"unix-server:{socket_path}") as (source, sink):
            _Adapter("guest", source, sink, link, public_address="00:1A:7D:00:00:01")
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(_Peripheral(each, link).serve()) for each in sensors]
                self._listening.set()
                while not self._closing.is_set():  # noqa: ASYNC110  another thread sets it
                    await asyncio.sleep(0.1)
                for task in tasks:
                    task.cancel()
