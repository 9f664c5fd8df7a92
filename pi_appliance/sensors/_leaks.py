"""Notices D-Bus connections piling up, before the bus refuses this user any more."""

import gc
from contextlib import suppress
from pathlib import Path

from pi_appliance.sensors._reports import RestartNeeded

# The system bus allows a user 256 connections. Four sensors need six.
_MOST_SOCKETS = 200


def check_for_leak() -> None:
    if count_unix_sockets() < _MOST_SOCKETS:
        return
    gc.collect()  # old dbus-fast leaves the closing of a socket to the collector
    if (count := count_unix_sockets()) >= _MOST_SOCKETS:
        raise RestartNeeded(f"{count} local sockets are open, and D-Bus allows only 256")


def count_unix_sockets() -> int:
    """This process's own. The page's network sockets do not count."""
    try:
        rows = Path("/proc/self/net/unix").read_bytes().splitlines()[1:]
        descriptors = list(Path("/proc/self/fd").iterdir())
    except OSError:
        return 0
    unix = {f"socket:[{int(fields[6])}]" for row in rows if len(fields := row.split()) > 6}
    count = 0
    for descriptor in descriptors:
        with suppress(OSError):
            count += str(descriptor.readlink()) in unix
    return count
