"""Will a sensor's battery last the night?"""

_ASSUMED_PERCENT_PER_HOUR = 5.0  # the supported sensors stream for roughly 20 hours
_ALWAYS_LOW_PERCENT = 10
_MEASURED_AFTER_S = 2 * 3600
_CHARGED_BY_PERCENT = 15  # voltage gauges wander by a step of 10


class BatteryGauge:
    def __init__(self) -> None:
        self._peak: tuple[float, int] | None = None
        self._percent_per_hour = _ASSUMED_PERCENT_PER_HOUR
        self._lowest_percent: int | None = None

    def add(self, now_s: float, percent: int) -> None:
        lowest = self._lowest_percent
        if self._peak is None or lowest is None or percent >= lowest + _CHARGED_BY_PERCENT:
            self._peak, self._lowest_percent = (now_s, percent), percent
            return
        if percent < lowest:
            self._lowest_percent = percent
            peak_s, peak_percent = self._peak
            if now_s - peak_s >= _MEASURED_AFTER_S:
                self._percent_per_hour = (peak_percent - percent) * 3600 / (now_s - peak_s)

    def lasts(self, hours: float) -> bool:
        """True also while the level is unknown, as some sensors never give it."""
        percent = self._lowest_percent
        return percent is None or percent > max(_ALWAYS_LOW_PERCENT, self._percent_per_hour * hours)
