import logging

import pytest

from tests.soak import Soak


@pytest.fixture(autouse=True)
def _keep_no_log():
    logging.disable()  # pytest would keep every record, which looks like a leak
    yield
    logging.disable(logging.NOTSET)


def test_three_hours_of_faults_and_seizures(tmp_path, pins):
    soak = Soak(tmp_path, pins, seconds=3 * 3600, fault_count=60, seizure_count=8, seed=1)
    assert soak.run(1800, lambda *_: None).failures() == []
