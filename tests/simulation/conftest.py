import pytest

from bayesprice.simulation import sharding


@pytest.fixture
def unoptimised(monkeypatch):
    """For a few short runs, compiling well costs far more than it saves."""
    monkeypatch.setattr(sharding, "_CPU_OPTIONS", {"xla_backend_optimization_level": 0})
