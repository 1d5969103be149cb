"""Set prices while learning demand."""

import importlib
from typing import TYPE_CHECKING, Any

from bayesprice.messages import InputError

if TYPE_CHECKING:
    from bayesprice import beliefs, policies
    from bayesprice.commands.backtest import backtest
    from bayesprice.commands.caching import cache_compiled_code
    from bayesprice.commands.diagnose import diagnose
    from bayesprice.commands.example import example
    from bayesprice.commands.fit import fit
    from bayesprice.commands.impact import impact
    from bayesprice.commands.pricer import Pricer
    from bayesprice.commands.read import read
    from bayesprice.commands.recommend import recommend
    from bayesprice.commands.simulate import simulate
    from bayesprice.commands.tune import tune
    from bayesprice.commands.write_report import write_report
    from bayesprice.demand import DemandModel

__all__ = [
    "DemandModel",
    "InputError",
    "Pricer",
    "backtest",
    "beliefs",
    "cache_compiled_code",
    "diagnose",
    "example",
    "fit",
    "impact",
    "policies",
    "read",
    "recommend",
    "simulate",
    "tune",
    "write_report",
]

_HOMES = {"DemandModel": "demand", "Pricer": "commands.pricer", "cache_compiled_code": "commands.caching"}


def __getattr__(name: str) -> Any:
    """Import on first use: JAX, pandas and ArviZ each take about a second."""
    if name in ("beliefs", "policies"):
        return importlib.import_module(f"bayesprice.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'bayesprice' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bayesprice.{_HOMES.get(name, f'commands.{name}')}"), name)


def __dir__() -> list[str]:
    return list(__all__)
