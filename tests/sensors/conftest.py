import pytest

from tests.bluez.fixture import bluez  # noqa: F401
from tests.sensors.bench import Bench


@pytest.fixture
def bench(bluez):  # noqa: F811
    bench = Bench(bluez)
    yield bench
    bench.stop()
