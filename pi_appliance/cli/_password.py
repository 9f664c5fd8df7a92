"""bedside-monitor password"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from pi_appliance.store._accounts import (
    ACCOUNTS_NAME,
    Accounts,
    PasswordError,
    Role,
    hash_new_password,
    read_accounts,
    write_accounts,
)
from pi_appliance.system._files import default_data_dir

_SERVICE_DATA_DIR = Path("/var/lib/bedside-monitor")


@click.command()
@click.option(
    "--data-dir",
    type=click.Path(path_type=Path, readable=False),
    metavar="DIR",
    help=f"The box's data folder. [default: {_SERVICE_DATA_DIR} if it exists, or as for run]",
)
def password(data_dir: Path | None) -> None:
    """Set the page's main password, and sign every browser out. The box keeps watching.

    \b
    Example:
      sudo bedside-monitor password
    """
    if data_dir is None:
        is_installed = _SERVICE_DATA_DIR.is_dir() and "STATE_DIRECTORY" not in os.environ
        data_dir = _SERVICE_DATA_DIR if is_installed else default_data_dir()
    if not os.path.isdir(data_dir):  # noqa: PTH112  Path.is_dir can raise
        raise click.ClickException(f"there is no folder {data_dir}. Give the box's --data-dir.")
    if not os.access(data_dir, os.W_OK | os.X_OK):
        raise click.ClickException(f"cannot write to {data_dir}. Run this with sudo.")
    chosen = click.prompt("New password", hide_input=True, confirmation_prompt=True)
    try:
        with _as_owner_of(data_dir):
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


@contextmanager
def _as_owner_of(folder: Path) -> Iterator[None]:
    """A file that root made would be unreadable to the service."""
    user, group, owner = os.geteuid(), os.getegid(), folder.stat()
    if user == 0:
        os.setegid(owner.st_gid)
        os.seteuid(owner.st_uid)
    try:
        yield
    finally:
        os.seteuid(user)
        os.setegid(group)
