import pytest

from bayesprice.runtime.executables import fast_compile_options
from bayesprice.simulation import sharding


@pytest.fixture
def unoptimised(monkeypatch):
    """For a few runs, compiling well costs far more than it saves."""
    monkeypatch.setattr(sharding, "_CPU_OPTIONS", fast_compile_options())
