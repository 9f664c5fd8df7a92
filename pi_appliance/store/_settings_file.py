"""Loads the daemon's settings, falling back on the last good ones, and saves the page's changes."""

import os
import stat
import threading
from dataclasses import dataclass
from functools import partial
from itertools import count
from pathlib import Path

from pi_appliance.config import (
    Settings,
    SettingsError,
    names_sensors,
    parse_settings,
    read_settings_text,
)
from pi_appliance.store._settings_edit import Changes, edited
from pi_appliance.system._files import DEFAULT_SETTINGS_FILE, saving, unless_hung, write_atomically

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


class SettingsFile:
    """The page saves from its own threads. The detection loop only ever reads `loaded`."""

    def __init__(self, loaded: LoadedSettings, path: Path | None) -> None:
        """With no path, changes last as long as the process."""
        self.loaded = loaded
        self._path = path
        self._lock = threading.Lock()

    def save(self, changes: Changes) -> None:
        """Raises SettingsError or NotSavedError, and then the settings in force are unchanged."""
        with saving(self._lock, self._path):
            path = self._path and Path(os.path.realpath(self._path))
            on_disk = self._usable_text(path) if path else None
            text, kept_comments = edited(self.loaded.text if on_disk is None else on_disk, changes)
            settings = parse_settings(text)
            if path is not None:
                _replace(path, text, keep_old=on_disk is None or not kept_comments)
            self.loaded = LoadedSettings(settings, text)

    def _usable_text(self, path: Path) -> str | None:
        """The file is read again, so that what was changed by hand since the start is kept."""
        try:
            text = load_settings(path).text
        except SettingsError:
            return None
        return text if names_sensors(text) or not self.loaded.settings.sensors else None


def _replace(path: Path, text: str, keep_old: bool) -> None:
    mode = 0o600
    if path.is_file():
        mode = stat.S_IMODE(path.stat().st_mode)
        if keep_old:
            names = (path.with_name(f"{path.name}.old-{number}") for number in count(1))
            aside = next(name for name in names if not name.exists())
            try:
                old = path.read_bytes()
            except OSError:
                path.rename(aside)
                mode = 0o600
            else:
                write_atomically(aside, old, mode)
    elif path.exists():
        raise OSError(0, "It is not an ordinary file")
    write_atomically(path, text.encode(), mode)
