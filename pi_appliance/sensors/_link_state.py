"""What is known of one sensor across its connections, and the reports that tell it."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace

from pi_appliance.motion._samples import Samples
from pi_appliance.sensors._charging import ChargeTrend
from pi_appliance.sensors._protocol import OnChargerError, SensorError
from pi_appliance.sensors._reports import (
    HeartRateReport,
    LinkReport,
    Report,
    SensorSpec,
    WearerStatus,
)
from pi_appliance.sensors._stream import Stream

_log = logging.getLogger(__name__)

# Reconnecting costs seconds of samples, so each time that it does not help the wait grows.
_FIRST_RATE_PATIENCE_S = 20.0
_LAST_RATE_PATIENCE_S = 1800.0
_CURED_AFTER_S = 60.0


class LinkState:
    def __init__(
        self, spec: SensorSpec, now_s: Callable[[], float], is_candidate: bool = False
    ) -> None:
        self.spec = spec
        self.is_candidate = is_candidate
        self.label = f"new sensor {spec.address}" if is_candidate else spec.limb.label
        self.now_s = now_s
        self.status = WearerStatus.OK
        self.last_sample_s = -math.inf
        self.report = LinkReport(spec.limb, connected=False)
        self._published: LinkReport | None = None
        self._emit: Callable[[Report], None] = lambda _: None
        self._trend = ChargeTrend()
        self._rate_patience_s = _FIRST_RATE_PATIENCE_S

    def report_to(self, emit: Callable[[Report], None]) -> None:
        self._emit, self._published = emit, None
        self.publish()

    def publish(self) -> None:
        if self.report != self._published:
            self._published = self.report
            self._emit(self.report)

    def connected(self, rssi_dbm: int) -> None:
        _log.info("%s: connected to %s", self.label, self.spec.address)
        self.report = replace(
            self.report, connected=True, problem=None, charging=None, rssi_dbm=rssi_dbm
        )
        self.publish()

    def disconnected(self, cause: SensorError) -> None:
        if str(cause) != self.report.problem:
            _log.warning("%s: %s", self.label, cause)
        charging = True if isinstance(cause, OnChargerError) else None
        self.report = replace(
            self.report, connected=False, problem=str(cause), charging=charging, rssi_dbm=None
        )
        self.publish()

    def deliver(self, batches: list[Samples]) -> None:
        for samples in batches:
            self.last_sample_s = float(samples.time_s[-1])
            self._emit(samples)

    def heart_rate(self, bpm: int) -> None:
        self._emit(HeartRateReport(self.spec.limb, self.now_s(), bpm))

    def battery(self, percent: int) -> None:
        charging = self._trend.charging(percent, self.now_s())
        self.report = replace(self.report, battery_percent=percent, charging=charging)
        self.publish()

    def garbled(self, reason: str) -> None:
        """Counted now and published later, so that a flood of junk is no flood of reports."""
        errors = self.report.decode_errors + 1
        if errors.bit_count() == 1:
            _log.warning("%s: bad packet number %d: %s", self.label, errors, reason)
        self.report = replace(self.report, decode_errors=errors)

    def gives_up_on_rate(self, stream: Stream) -> bool:
        """Whether to reconnect now for a wrong rate. During a seizure any samples beat none."""
        if stream.right_rate_s >= _CURED_AFTER_S:
            self._rate_patience_s = _FIRST_RATE_PATIENCE_S
        if stream.wrong_rate_s < self._rate_patience_s or self.status == WearerStatus.ALARM:
            return False
        self._rate_patience_s = min(4 * self._rate_patience_s, _LAST_RATE_PATIENCE_S)
        return True
