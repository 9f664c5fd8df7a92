"""What sign-in and the guards need. The box has it, and so has the ward."""

from collections.abc import Callable
from dataclasses import dataclass

from flask import current_app

from pi_appliance._status import Status
from pi_appliance.config import WebSettings
from pi_appliance.store._accounts import AccountsFile
from pi_appliance.store._settings_file import SettingsFile
from pi_appliance.system._clock import Clock


@dataclass(frozen=True, kw_only=True)
class Site:
    status: Callable[[], Status]
    clock: Clock
    report_error: Callable[[], None]
    settings_file: SettingsFile
    accounts_file: AccountsFile
    web: WebSettings  # as the server was started, which later changes to the file do not alter

    @property
    def is_demo(self) -> bool:
        return False


def site() -> Site:
    current: Site = current_app.extensions["box"]
    return current
