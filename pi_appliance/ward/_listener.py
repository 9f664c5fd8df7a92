"""Passes what the broker sends to the board. The ward publishes nothing."""

from collections.abc import Callable

from paho.mqtt.client import Client

from pi_appliance.config._mqtt import MqttSettings
from pi_appliance.notify._mqtt_link import Link
from pi_appliance.notify._mqtt_topics import AVAILABILITY, STATUS, TEST, topic
from pi_appliance.ward._board import Board


class Listener:
    will = None

    def __init__(self, board: Board, now_s: Callable[[], float]) -> None:
        self.subscriptions = [topic("+", leaf) for leaf in (STATUS, AVAILABILITY, TEST)]
        self._board, self._now_s = board, now_s
        self._settings = MqttSettings()
        self._link: Link | None = None

    @property
    def is_up(self) -> bool:
        link = self._link
        return link is not None and link.is_up

    @property
    def problem(self) -> str | None:
        link = self._link
        return link.problem if link else None

    def use(self, settings: MqttSettings) -> None:
        if settings != self._settings:
            self.close()
            self._settings = settings
            self._link = Link(settings, self) if settings.host else None

    def close(self) -> None:
        if self._link is not None:
            self._link.close()

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        self._board.hear(topic, payload, retained, self._now_s())

    def end(self) -> None:
        self._board.lose_broker()

    def _say_nothing(self, client: Client) -> None:
        pass

    begin = turn = farewell = _say_nothing
