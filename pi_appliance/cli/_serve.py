"""Runs a daemon until it is told to stop."""

import signal
from contextlib import closing
from typing import TYPE_CHECKING

import click

from pi_appliance.sensors._reports import RestartNeeded

if TYPE_CHECKING:
    from pi_appliance.daemon import Daemon
    from pi_appliance.ward._program import Ward


def serve(daemon: "Daemon | Ward") -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: daemon.stop())
    with closing(daemon):
        if daemon.page.start_problem is None:
            click.echo(f"The page is at {daemon.page.url}")
        try:
            daemon.run()
        except RestartNeeded as reason:
            raise click.ClickException(f"stopping, to be started again: {reason}") from None
