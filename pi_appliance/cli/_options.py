"""What several commands share."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from pi_appliance.config import SettingsError
from pi_appliance.system._files import DEFAULT_SETTINGS_FILE, FolderInUseError

config_option = click.option(
    "--config",
    "config_path",
    type=click.Path(path_type=Path, readable=False),
    metavar="FILE",
    help=f"The settings file. [default: {DEFAULT_SETTINGS_FILE}]",
)


@contextmanager
def explained() -> Iterator[None]:
    """These errors carry their own remedy, and need no traceback."""
    try:
        yield
    except (SettingsError, FolderInUseError) as error:
        raise click.ClickException(str(error)) from None
