"""One connection to one sensor, from its start commands to its end."""

import asyncio
import logging
from contextlib import suppress
from typing import NoReturn

from pi_appliance.sensors._bleak import release
from pi_appliance.sensors._gatt import Gatt
from pi_appliance.sensors._link_state import LinkState
from pi_appliance.sensors._protocol import (
    Battery,
    Garbled,
    HeartRate,
    Motion,
    Read,
    Reply,
    SensorError,
    Step,
)
from pi_appliance.sensors._protocols import PROTOCOLS
from pi_appliance.sensors._radio import Connection
from pi_appliance.sensors._stream import Stream
from pi_appliance.sensors._timeouts import Timeouts, within

_log = logging.getLogger(__name__)

_STATUS_EVERY_S = 5.0
_BATTERY_EVERY_S = 60.0

_DROPPED = "The link to the sensor dropped. Check that it is charged and near the box."
_SILENT = "The sensor was connected but sent no motion. If this goes on, switch it off and on."


class Session:
    def __init__(self, connection: Connection, state: LinkState, timeouts: Timeouts) -> None:
        self.stream: Stream | None = None  # from the first sample on
        self._connection = connection
        self._state = state
        self._timeouts = timeouts
        self._ended = False
        self._failure: SensorError | None = None

    async def run(self) -> NoReturn:
        """Streams until it raises the reason why it cannot. The link is closed either way."""
        try:
            self._gatt = Gatt(self._connection.client, self._on_value, self._timeouts)
            spec = self._state.spec
            self._protocol = PROTOCOLS[spec.protocol](spec, self._gatt.characteristics.keys())
            await self._stream_and_stop()
        finally:
            try:
                with suppress(Exception):
                    await within(self._timeouts.goodbye_s, self._connection.client.disconnect())
            finally:
                release(self._connection.client)

    async def _stream_and_stop(self) -> NoReturn:
        chores = None
        try:
            await self._gatt.run(self._protocol.start())
            self._started_s = self._state.now_s()
            self._state.connected(self._connection.rssi_dbm)
            chores = asyncio.create_task(self._do_chores())
            await self._watch()
        except SensorError as error:
            self._state.disconnected(error)
            raise
        finally:
            self._ended = True
            if chores:
                chores.cancel()
            if self.stream:
                self._state.deliver(self.stream.flush())
            with suppress(Exception):
                await within(self._timeouts.goodbye_s, self._stop())

    async def _stop(self) -> None:
        for step in self._protocol.stop():
            await self._gatt.take(step)

    async def _watch(self) -> NoReturn:
        """Judges the link by its samples: BlueZ can call a dead link connected for ever."""
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._timeouts.tick_s):
                    await self._connection.dropped.wait()
            if self._failure:
                raise self._failure
            if self._connection.dropped.is_set():
                raise SensorError(_DROPPED)
            heard_s = self.stream.last_arrival_s if self.stream else self._started_s
            if self._state.now_s() - heard_s > self._protocol.silence_s:
                raise SensorError(_SILENT)
            if self.stream and self._state.gives_up_on_rate(self.stream):
                raise SensorError(
                    f"The sensor sent {self.stream.delivered_hz:.0f} samples a second instead of "
                    f"{self._protocol.rate_hz}. Move the box nearer, or switch the sensor off "
                    "and on."
                )
            self._state.publish()

    async def _do_chores(self) -> NoReturn:
        await self._try(self._protocol.extras())
        shown = None
        battery_due_s = status_due_s = self._started_s
        while True:
            now_s = self._state.now_s()
            if now_s >= battery_due_s:
                battery_due_s = now_s + _BATTERY_EVERY_S
                await self._try(self._protocol.poll_battery())
            if now_s >= status_due_s or self._state.status != shown:
                status_due_s, shown = now_s + _STATUS_EVERY_S, self._state.status
                await self._try(self._protocol.show(shown))
            await asyncio.sleep(self._timeouts.tick_s)

    async def _try(self, steps: list[Step]) -> None:
        """For what is not worth a stream of samples."""
        for step in steps:
            try:
                value = await self._gatt.take(step)
            except Exception as error:
                _log.debug("%s: %s failed: %r", self._state.label, step, error)
            else:
                if isinstance(step, Read):
                    self._on_value(step.uuid, value)

    def _on_value(self, uuid: str, data: bytes) -> None:
        state = self._state
        for reading in self._protocol.decode(uuid, data):
            if isinstance(reading, Reply):
                self._gatt.on_reply(reading.data)
            elif self._ended:
                return
            elif isinstance(reading, Motion):
                now_s = state.now_s()
                if self.stream is None:
                    rate_hz = float(self._protocol.rate_hz)
                    self.stream = Stream(state.spec.limb, rate_hz, state.last_sample_s, now_s)
                state.deliver(self.stream.feed(reading, now_s))
            elif isinstance(reading, HeartRate):
                state.heart_rate(reading.bpm)
            elif isinstance(reading, Battery):
                state.battery(reading.percent)
            elif isinstance(reading, Garbled):
                state.garbled(reading.reason)
            else:
                self._failure = reading
