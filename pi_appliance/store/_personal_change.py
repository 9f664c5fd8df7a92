"""Saves personal settings, and remembers those before them so that the change can be undone."""

import threading
from pathlib import Path

import tomlkit
from tomlkit.exceptions import TOMLKitError

from pi_appliance.config import SettingsError, read_settings_text, settings_from
from pi_appliance.config._personal import PersonalSettings
from pi_appliance.store._settings_file import SettingsFile
from pi_appliance.system._files import saving, write_atomically

UNDO_NAME = "last-tuning.toml"
_lock = threading.Lock()


def change_personal(file: SettingsFile, data_dir: Path, new: PersonalSettings) -> None:
    """Raises NotSavedError, and then the settings are as they were."""
    path, old = data_dir / UNDO_NAME, file.loaded.settings.personal
    if new == old:
        return
    with saving(_lock, path):
        # The last change stays on record, in case this one is not saved.
        earlier = [change for change in _changes(data_dir) if change[1] == old][-1:]
        changes = [{"before": a.table, "after": b.table} for a, b in (*earlier, (old, new))]
        write_atomically(path, tomlkit.dumps({"change": changes}).encode())
        file.save({"personal": new.table})


def undo_personal(file: SettingsFile, data_dir: Path) -> bool:
    """False if there is nothing to undo."""
    before = settings_before(file, data_dir)
    if before is not None:
        path = data_dir / UNDO_NAME
        with saving(_lock, path):
            file.save({"personal": before.table})
            path.unlink(missing_ok=True)
    return before is not None


def settings_before(file: SettingsFile, data_dir: Path) -> PersonalSettings | None:
    """None unless the settings in force came from the last change."""
    now = file.loaded.settings.personal
    return next((before for before, after in reversed(_changes(data_dir)) if after == now), None)


def _changes(data_dir: Path) -> list[tuple[PersonalSettings, PersonalSettings]]:
    def personal(table: object) -> PersonalSettings:
        return settings_from({"personal": table}).personal

    try:
        changes = tomlkit.parse(read_settings_text(data_dir / UNDO_NAME)).unwrap()["change"]
        return [(personal(each["before"]), personal(each["after"])) for each in changes]
    except (SettingsError, TOMLKitError, ValueError, KeyError, TypeError):
        return []
