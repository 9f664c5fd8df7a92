"""bedside-monitor doctor"""

import os
from collections.abc import Iterator
from pathlib import Path

import click

from pi_appliance.cli._options import config_option
from pi_appliance.doctor import _bluetooth, _board, _service
from pi_appliance.doctor._finding import Finding, Level
from pi_appliance.system._clock import Clock
from pi_appliance.system._files import DEFAULT_SETTINGS_FILE, default_data_dir

_SERVICE_DATA = Path("/var/lib/bedside-monitor")
_SERVICE_RUNTIME = Path("/run/bedside-monitor")
_ANNOUNCEMENT = Path("/etc/avahi/services/bedside-monitor.service")


@click.command()
@config_option
def doctor(config_path: Path | None) -> None:
    """Check the box, and say how to mend what is wrong.

    It changes nothing, and can run while the box watches. The exit status is 1 if there is a
    fault.

    \b
    Example:
      sudo bedside-monitor doctor
    """
    service = _service.look_at_service()
    if service.is_installed and os.geteuid() != 0:
        raise click.ClickException("the box's files are private. Run: sudo bedside-monitor doctor")
    is_faulty = False
    for subject, findings in _checks(service, config_path):
        for finding in findings:
            is_faulty |= finding.level is Level.FAULT
            click.echo(f"{finding.level:8} {subject:12} {finding.text}")
            if finding.remedy:
                click.echo(f"{'':21} {finding.remedy}")
    if is_faulty:
        raise SystemExit(1)


def _checks(
    service: _service.Service, config_path: Path | None
) -> Iterator[tuple[str, Iterator[Finding]]]:
    data_dir = _SERVICE_DATA if service.is_installed else default_data_dir()
    yield "Service", _service.check_service(service)
    if service.name == _service.REPEATER:
        yield from _board_checks()
    if service.name != _service.SERVICE:
        return  # its page shows what is wrong with its settings, broker or pins
    settings, finding = _service.check_settings(config_path, data_dir)
    yield "Settings", iter([finding])
    yield "Page", _service.check_page(settings.web, _ANNOUNCEMENT)
    if service.is_installed:
        groups, folders = ("bluetooth", "gpio"), (data_dir, DEFAULT_SETTINGS_FILE.parent)
        yield "Permissions", _service.check_permissions(_service.SERVICE, groups, folders)
    bluez, rfkill = _bluetooth.look_at_bluez(settings), Path("/sys/class/rfkill")
    yield "Adapter", _bluetooth.check_adapter(bluez, settings.bluetooth.adapter, rfkill)
    are_expected = service.is_running and service.state not in ("standby", "paused")
    yield "Sensors", _bluetooth.check_sensors(bluez or _bluetooth.Bluez(), settings, are_expected)
    yield "Pins", _board.check_pins(settings.panel, service.is_running)
    yield "Disk", _board.check_disk(data_dir)
    yield "Clock", _board.check_clock(Clock(folder=_SERVICE_RUNTIME))
    yield from _board_checks()


def _board_checks() -> Iterator[tuple[str, Iterator[Finding]]]:
    yield "Power", _board.check_power()
    yield "Watchdog", _board.check_watchdog(Path("/sys/class/watchdog"))
