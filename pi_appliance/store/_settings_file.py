"""Loads the daemon's settings, falling back on the last good ones."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pi_appliance.config import (
    Settings,
    SettingsError,
    names_sensors,
    parse_settings,
    read_settings_text,
)
from pi_appliance.system._files import DEFAULT_SETTINGS_FILE, unless_hung

LAST_GOOD_NAME = "last-good-settings.toml"


@dataclass(frozen=True)
class LoadedSettings:
    settings: Settings
    text: str = ""
    problem: str | None = None  # why the last good settings are in use


def load_settings(path: Path | None) -> LoadedSettings:
    """None is the default file, which need not exist."""
    if path is None and not DEFAULT_SETTINGS_FILE.exists():
        return LoadedSettings(Settings())
    path = path or DEFAULT_SETTINGS_FILE
    try:
        text = read_settings_text(path)
        return LoadedSettings(parse_settings(text), text)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None


def load_or_fall_back(path: Path | None, data_dir: Path) -> LoadedSettings:
    """A box that was set up keeps watching with what worked. Any other raises SettingsError."""
    nothing = LoadedSettings(Settings())
    try:
        last_good = unless_hung(partial(load_settings, data_dir / LAST_GOOD_NAME), nothing)
    except SettingsError:
        last_good = nothing
    if not last_good.settings.sensors:
        return load_settings(path)
    try:
        loaded = load_settings(path)
    except SettingsError as error:
        return LoadedSettings(last_good.settings, last_good.text, str(error))
    if names_sensors(loaded.text):
        return loaded
    problem = (
        f"{path or DEFAULT_SETTINGS_FILE} no longer names any sensor. "
        "If that is meant, add a line with just [sensors]."
    )
    return LoadedSettings(last_good.settings, last_good.text, problem)
