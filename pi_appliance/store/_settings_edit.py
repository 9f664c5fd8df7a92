"""Changes some settings in the text of a file, and leaves the rest of it as it is."""

from collections.abc import Mapping, MutableMapping
from typing import Any

import tomlkit

from pi_appliance.config import Settings, parse_settings, settings_from

# By section and name, as in the file. Under "sensors" a limb has a whole table, or None.
Changes = Mapping[str, Mapping[str, Any]]


def edited(text: str, changes: Changes) -> tuple[str, bool]:
    """The new text, and whether it kept the comments. Raises SettingsError for a bad value."""
    tables = tomlkit.parse(text).unwrap()
    for section, values in changes.items():
        merged = {**tables.get(section, {}), **values}
        tables[section] = {name: value for name, value in merged.items() if value is not None}
    wanted = settings_from(tables)
    try:
        document = tomlkit.parse(text if text.endswith("\n") or not text else f"{text}\n")
        for section, values in changes.items():
            _edit_section(document, section, values, wanted)
        new_text = tomlkit.dumps(document)
        if "sensors" in tables and "sensors" not in tomlkit.parse(new_text):
            new_text += "\n[sensors]\n"  # or the next start takes them for lost
        if parse_settings(new_text) == wanted:
            return new_text, True
    except Exception:  # tomlkit mishandles some rare layouts, in many ways
        pass
    return tomlkit.dumps(tables), False


def _edit_section(
    document: MutableMapping[str, Any], section: str, values: Mapping[str, Any], wanted: Settings
) -> None:
    for name, value in values.items():
        if section == "sensors":
            is_default = value is None
        else:
            chosen, usual = (getattr(each, section) for each in (wanted, Settings()))
            is_default = getattr(chosen, name) == getattr(usual, name)
        if is_default:
            if name in document.get(section, {}):
                del document[section][name]
        else:
            if section not in document:
                document[section] = tomlkit.table(section == "sensors")
            _put(document[section], name, value)


def _put(table: MutableMapping[str, Any], name: str, value: Any) -> None:
    if isinstance(value, dict) and name in table:
        for key in table[name].keys() - value.keys():
            del table[name][key]
        for key, each in value.items():
            _put(table[name], key, each)
    elif table.get(name) != value:
        table[name] = value
