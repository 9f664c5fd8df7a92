"""The `bluez` fixture. A test module or conftest.py imports it by name."""

import shutil
import tempfile
from pathlib import Path

import pytest

from tests.bluez.service import Bluez


@pytest.fixture
def bluez(monkeypatch):
    """A stand-in BlueZ, which this process and its children take for the system's."""
    if not shutil.which("dbus-daemon"):
        pytest.skip("dbus-daemon is absent: install the package dbus")
    # Not tmp_path, which can be too long for a socket's name.
    with tempfile.TemporaryDirectory(prefix="bluez") as folder:
        stand_in = Bluez(Path(folder))
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", stand_in.address)
        yield stand_in
        stand_in.close()
