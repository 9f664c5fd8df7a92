from tests.bluez.fixture import bluez  # noqa: F401
