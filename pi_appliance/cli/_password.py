"""bedside-monitor password"""

import os
from pathlib import Path

import click

from pi_appliance.cli._options import as_owner_of, box_data_dir, data_dir_option
from pi_appliance.store._accounts import (
    ACCOUNTS_NAME,
    Accounts,
    PasswordError,
    Role,
    hash_new_password,
    read_accounts,
    write_accounts,
)


@click.command()
@data_dir_option
def password(data_dir: Path | None) -> None:
    """Set the page's main password, and sign every browser out. The box keeps watching.

    \b
    Example:
      sudo bedside-monitor password
    """
    data_dir = box_data_dir(data_dir)
    if not os.access(data_dir, os.W_OK | os.X_OK):
        raise click.ClickException(f"cannot write to {data_dir}. Run this with sudo.")
    chosen = click.prompt("New password", hide_input=True, confirmation_prompt=True)
    try:
        with as_owner_of(data_dir):
            accounts = _reset(data_dir / ACCOUNTS_NAME, chosen)
    except PasswordError as error:
        raise click.ClickException(str(error)) from None
    except OSError as error:
        raise click.ClickException(
            f"cannot write to {data_dir}: {error.strerror}. Check the SD card."
        ) from None
    click.echo("The password is set, and every browser has to sign in again.")
    if accounts.viewer or accounts.tokens:
        click.echo("The view-only password and API tokens are kept. Review them under Settings.")


def _reset(path: Path, chosen: str) -> Accounts:
    try:
        old = read_accounts(path)
    except (OSError, ValueError):
        old = None
    new = old.with_password(Role.OWNER, chosen) if old else Accounts(hash_new_password(chosen))
    write_accounts(path, new)
    return new
