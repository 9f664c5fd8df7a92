"""Carries out a protocol's steps on a connected sensor, each within a time limit."""

import asyncio
from collections.abc import Callable

from bleak import BleakClient
from bleak.exc import BleakError

from pi_appliance.sensors._bleak import NOTIFY_OPTIONS, needs_pairing
from pi_appliance.sensors._protocol import Ask, Read, Script, Step, Subscribe, Write
from pi_appliance.sensors._timeouts import Timeouts, within


class Gatt:
    def __init__(
        self, client: BleakClient, on_value: Callable[[str, bytes], None], timeouts: Timeouts
    ) -> None:
        self.characteristics = {
            characteristic.uuid: characteristic
            for service in client.services
            for characteristic in service.characteristics
        }
        self._client = client
        self._on_value = on_value
        self._timeouts = timeouts
        self._question: tuple[bytes, asyncio.Future[bytes]] | None = None

    async def run(self, script: Script) -> None:
        try:
            step = next(script)
            while True:
                step = script.send(await self._take_or_pair(step))
        except StopIteration:
            return

    async def take(self, step: Step) -> bytes:
        return await within(self._timeouts.call_s, self._take(step))

    def on_reply(self, reply: bytes) -> None:
        if self._question:
            prefix, answer = self._question
            if reply.startswith(prefix) and not answer.done():
                answer.set_result(reply)

    async def _take_or_pair(self, step: Step) -> bytes:
        try:
            return await self.take(step)
        except BleakError as error:
            if not needs_pairing(error):
                raise
        await within(self._timeouts.pair_s, self._client.pair())
        return await self.take(step)

    async def _take(self, step: Step) -> bytes:
        characteristic = self.characteristics[step.uuid]
        match step:
            case Subscribe(uuid):
                await self._client.start_notify(
                    characteristic,
                    lambda _, data: self._on_value(uuid, bytes(data)),
                    **NOTIFY_OPTIONS,
                )
            case Read():
                return bytes(await self._client.read_gatt_char(characteristic))
            case Write(uuid, data, pause_s):
                await self._write(uuid, data)
                await asyncio.sleep(pause_s)
            case Ask(uuid, data, reply_prefix):
                answer: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
                self._question = (reply_prefix, answer)
                await self._write(uuid, data)
                return await answer
        return b""

    async def _write(self, uuid: str, data: bytes) -> None:
        characteristic = self.characteristics[uuid]
        acknowledged = "write" in characteristic.properties
        await self._client.write_gatt_char(characteristic, data, response=acknowledged)
