import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings and packets, which is not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared"
    folder = Path(os.environ.get("BEDSIDE_SHARED", default))
    if not (folder / "data").is_dir():
        pytest.skip("real recordings are absent: set BEDSIDE_SHARED to their folder")
    return folder
