import pytest

from tests.bluez.fixture import bluez  # noqa: F401


@pytest.fixture
def program(tmp_path, monkeypatch):
    """Puts a program on the path that prints the given text. No other is left there."""
    folder = tmp_path / "bin"
    folder.mkdir()

    def program(name, text):
        (folder / name).write_text(f"#!/bin/sh\necho '{text}'\n")
        (folder / name).chmod(0o755)
        monkeypatch.setenv("PATH", str(folder))

    return program
