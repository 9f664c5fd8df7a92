"""The demo's panel: the real panel code on gpiozero's mock pins."""

from gpiozero.pins.mock import MockFactory, MockPWMPin

from pi_appliance.config import PanelSettings


class _ForgetfulPin(MockPWMPin):  # type: ignore[misc]
    """gpiozero's mock keeps every change for ever, which a long demo cannot afford."""

    def _change_state(self, value: float) -> bool:
        del self.states[:-100]
        return bool(super()._change_state(value))


class MockPins:
    def __init__(self, settings: PanelSettings) -> None:
        self._settings = settings
        self.factory = MockFactory(pin_class=_ForgetfulPin)

    def set_button(self, down: bool) -> None:
        pin = self.factory.pin(self._settings.button_pin)
        if down:
            pin.drive_low()
        else:
            pin.drive_high()
