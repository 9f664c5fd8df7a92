"""bedside-monitor config"""

from pathlib import Path

import click

from pi_appliance.cli._options import config_option, explained
from pi_appliance.config import format_settings
from pi_appliance.store._settings_file import load_settings


@click.command()
@config_option
def config(config_path: Path | None) -> None:
    """Check the settings, and print them with every default filled in.

    \b
    Example:
      bedside-monitor config --config config/bedside-monitor.toml
    """
    with explained():
        click.echo(format_settings(load_settings(config_path).settings), nl=False)
