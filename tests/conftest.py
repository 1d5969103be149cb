import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

from bayesprice.cli.runtime import cache_compiled_code

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

# Compiling is most of the suite's time, so workers and later runs share compiled code.
CACHE = Path(__file__).resolve().parents[1] / ".pytest_cache" / "compiled"
os.environ["BAYESPRICE_CACHE"] = str(CACHE)
cache_compiled_code()

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def real_data():
    """The folder of real sales files, which lies beside the project and is no part of it."""
    if not REAL_DATA.is_dir():
        pytest.skip("the real sales files are not in ../shared/data")
    return REAL_DATA


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield
