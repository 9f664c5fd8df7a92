"""The ward's data folder: which beds it knows, and the last settings that worked."""

import json
import logging
from dataclasses import asdict
from functools import partial
from pathlib import Path

from pi_appliance.config import SettingsError, parse_settings
from pi_appliance.config._mqtt import is_bed_name
from pi_appliance.store._settings_file import LAST_GOOD_NAME, LoadedSettings, load_settings
from pi_appliance.system._files import lock_folder, unless_hung, write_atomically
from pi_appliance.system._writer import BackgroundWriter
from pi_appliance.ward._board import MAX_BEDS, Roster

_log = logging.getLogger(__name__)
ROSTER_NAME = "beds.json"
_FIRST_SETTINGS = "[web]\nport = 8081\n"  # beside a box's 8080
_CLOSE_PATIENCE_S = 2.0


def load_ward_settings(path: Path, must_exist: bool, data_dir: Path) -> LoadedSettings:
    """A ward that has had a broker goes on with what worked. Any other raises SettingsError."""
    try:
        return load_settings(path)
    except SettingsError as error:
        problem = error
    try:
        last_good = load_settings(data_dir / LAST_GOOD_NAME)
        if last_good.settings.mqtt.host:
            return LoadedSettings(last_good.settings, last_good.text, str(problem))
    except SettingsError:
        pass
    if must_exist or path.exists():
        raise problem
    return LoadedSettings(parse_settings(_FIRST_SETTINGS), _FIRST_SETTINGS)


class Folder:
    def __init__(self, path: Path) -> None:
        self._lock = unless_hung(partial(lock_folder, path), None)
        self._path = path
        self._writer: BackgroundWriter[tuple[str, str]] = BackgroundWriter(
            "ward's files", self._write
        )
        roster = unless_hung(partial(_read_roster, path / ROSTER_NAME), None)
        self.has_forgotten = roster is None
        self.roster = roster or Roster()

    def problem(self) -> str | None:
        return self._writer.problem()

    def keep_roster(self, roster: Roster) -> None:
        if roster is not self.roster:
            self.roster = roster
            self._writer.put(ROSTER_NAME, (ROSTER_NAME, json.dumps(asdict(roster))))

    def keep_settings(self, loaded: LoadedSettings) -> None:
        if loaded.problem is None:
            self._writer.put(LAST_GOOD_NAME, (LAST_GOOD_NAME, loaded.text))

    def close(self) -> None:
        self._writer.close(_CLOSE_PATIENCE_S)
        if self._lock is not None:
            self._lock.close()

    def _write(self, files: list[tuple[str, str]]) -> None:
        for name, text in files:
            write_atomically(self._path / name, text.encode())


def _read_roster(path: Path) -> Roster | None:
    """None if it is unreadable."""
    try:
        saved = json.loads(path.read_bytes())
        lists = saved["beds"], saved["removed"]
        if all(isinstance(each, list) and all(map(is_bed_name, each)) for each in lists):
            return Roster(tuple(lists[0][:MAX_BEDS]), tuple(lists[1]))
    except FileNotFoundError:
        return Roster()
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        pass
    _log.error("Cannot read the list of beds in %s", path)
    return None
