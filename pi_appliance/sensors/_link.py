"""Keeps one sensor connected, for ever."""

import asyncio
import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

from pi_appliance.sensors._adapter import Adapter
from pi_appliance.sensors._link_state import LinkState
from pi_appliance.sensors._protocol import OnChargerError, SensorError
from pi_appliance.sensors._radio import NotHeardError, Radio, ScanError
from pi_appliance.sensors._session import Session
from pi_appliance.sensors._timeouts import Timeouts

_log = logging.getLogger(__name__)

_FORGET_EVERY = 3  # failures in a row
_LONGEST_BACK_OFF = 3  # times retry_s

_NOT_HEARD = (
    "The sensor cannot be found. Check that it is on, charged, near the box "
    "and not connected to a phone."
)
_WILL_NOT_CONNECT = (
    "The sensor is near but will not connect. If this goes on, switch it off and on, "
    "and move the box nearer."
)
STUCK = "Bluetooth is stuck. If this lasts, restart the box."


class Link:
    def __init__(
        self, state: LinkState, adapter: Adapter, radio: Radio, timeouts: Timeouts
    ) -> None:
        self.stuck = False  # BlueZ holds a dead link and will not let go
        self._state = state
        self._address = state.spec.address.upper()
        self._adapter = adapter
        self._radio = radio
        self._timeouts = timeouts
        self._failures = 0

    async def keep_up(self) -> NoReturn:
        while True:
            self.stuck = not await self._free()
            if self.stuck:
                self._state.disconnected(SensorError(STUCK))
                await asyncio.sleep(self._timeouts.retry_s)
                continue
            try:
                await self._stream()
            except NotHeardError:
                self._failures = 0
                self._state.disconnected(SensorError(_NOT_HEARD))
                continue
            except ScanError:
                self._state.disconnected(SensorError(STUCK))
                continue
            except OnChargerError:
                self._failures = 1
            except SensorError:
                self._failures += 1
            except Exception as error:  # bleak lets many kinds through; none may end the loop
                self._failures += 1
                level = logging.INFO if self._failures <= _FORGET_EVERY else logging.DEBUG
                _log.log(level, "%s: %r", self._state.label, error)
                self._state.disconnected(SensorError(_WILL_NOT_CONNECT))
            if self._failures % _FORGET_EVERY == 0:
                await self._adapter.forget(self._address)
            await asyncio.sleep(self._timeouts.retry_s * min(self._failures, _LONGEST_BACK_OFF))

    async def _stream(self) -> NoReturn:
        connection = await self._radio.connect(self._address, self._state.is_candidate)
        session = Session(connection, self._state, self._timeouts)
        try:
            await session.run()
        finally:
            if session.stream:
                self._failures = 0

    async def _free(self) -> bool:
        """Ends a link that a crash or a hung disconnect left behind. False if it stays."""
        for remedy in (self._adapter.disconnect, self._adapter.forget):
            if not await self._adapter.holds(self._address):
                return True
            await remedy(self._address)
        return not await self._adapter.holds(self._address)


class Links:
    """The links on one adapter, which come and go with the settings and with a search."""

    def __init__(self, adapter: Adapter, radio: Radio, timeouts: Timeouts) -> None:
        self._adapter = adapter
        self._radio = radio
        self._timeouts = timeouts
        self._running: dict[LinkState, tuple[Link, asyncio.Task[NoReturn]]] = {}

    @property
    def watched(self) -> list[Link]:
        return [link for state, (link, _) in self._running.items() if not state.is_candidate]

    async def keep(self, wanted: Sequence[LinkState]) -> None:
        """Old links end before new ones begin, as both may be to the same sensor."""
        ending = {state: task for state, (_, task) in self._running.items() if state not in wanted}
        # Again and again, in case a library swallows the cancellation.
        while unfinished := [task for task in ending.values() if task.cancel()]:
            await asyncio.wait(unfinished, timeout=self._timeouts.call_s)
        for state in ending:
            del self._running[state]
            self._radio.forget(state.spec.address.upper())
            if state.is_candidate:
                state.report = replace(state.report, connected=False)
        for state in wanted:
            if state not in self._running:
                link = Link(state, self._adapter, self._radio, self._timeouts)
                self._running[state] = link, asyncio.create_task(link.keep_up())
            elif (task := self._running[state][1]).done():
                task.result()
