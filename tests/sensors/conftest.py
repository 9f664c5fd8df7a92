import pytest

from tests.bluez.fixture import bluez  # noqa: F401
from tests.bluez.sensors import FakePineTime
from tests.sensors.bench import Bench


@pytest.fixture
def bench(bluez):  # noqa: F811
    bench = Bench(bluez)
    yield bench
    bench.stop()


@pytest.fixture
def watch(bench):
    return bench.add(FakePineTime)


@pytest.fixture
def other(bench):
    return bench.add(FakePineTime)
