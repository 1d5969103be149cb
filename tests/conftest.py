from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def real_data():
    """The folder of real sales files, which lies beside the project and is no part of it."""
    if not REAL_DATA.is_dir():
        pytest.skip("the real sales files are not in ../shared/data")
    return REAL_DATA
