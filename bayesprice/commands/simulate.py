"""`simulate`: what each policy earns."""

import functools
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesprice.commands.simulation_result import Simulation
from bayesprice.demand import DemandModel
from bayesprice.messages import InputError
from bayesprice.policies.catalogue import resolve
from bayesprice.policies.situation import Policy
from bayesprice.policies.wrappers import limit_step
from bayesprice.progress import progress
from bayesprice.simulation.catalogue import find_market
from bayesprice.simulation.sharding import tally_runs
from bayesprice.simulation.tally import Tally
from bayesprice.spec import parse_number

Policies = str | Policy | Sequence[str | Policy] | Mapping[str, str | Policy]

_DEFAULT_POLICIES = ("auto", "look-ahead", "myopic")
_MOST = {"runs": 10**9, "periods": 10**6, "seed": 2**32 - 1}


def simulate(
    market: str | DemandModel | None = None,
    policy: Policies | None = None,
    *,
    runs: int = 1000,
    periods: int = 100,
    seed: int = 0,
    model: str | DemandModel | None = None,
    drift: str | None = None,
    max_change: float | str | None = None,
    min_price: float | str | None = None,
    max_price: float | str | None = None,
    cost: float | str | None = None,
    parameters: Mapping[str, Any] | None = None,
    keep_paths: bool = False,
) -> Simulation:
    """Play each policy through `runs` seasons of `periods` periods, all on the same random numbers.

    `market` is a SPEC or a `DemandModel`; `parameters` adds to its keys, with (low, high) for a number
    that is drawn for each run. `policy` is a SPEC or a function, or a list or a dict of them. `model` is the
    seller's, and by default the market's own. `keep_paths` keeps every run's every period.

    >>> result = simulate("paper", "fixed:price=1", runs=10, periods=5)
    >>> round(result["fixed:price=1"].regret, 2)
    9.02
    """
    for name, value in (("runs", runs), ("periods", periods), ("seed", seed)):
        _check_count(name, value)
    terms = {"min_price": min_price, "max_price": max_price, "cost": cost}
    given = {key: value for key, value in terms.items() if value is not None}
    found = find_market(market, model, drift, {**given, **(parameters or {})})
    policies = _named(_DEFAULT_POLICIES if policy is None else policy, max_change)
    with progress("Simulating", len(policies) * runs) as advance:
        tallies = {
            name: _checked(
                tally_runs(rule, found, seed, runs, periods, keep_paths=keep_paths, advance=advance)
            )
            for name, rule in policies.items()
        }
    label = market if isinstance(market, str) else "paper" if market is model is None else found.model.name
    return Simulation(label, tallies, has_cost=bool(np.max(found.numbers["cost"]) > 0))


def _check_count(name: str, value: Any) -> None:
    least = 0 if name == "seed" else 1
    if (
        isinstance(value, bool)
        or not isinstance(value, numbers.Integral)
        or not least <= int(value) <= _MOST[name]
    ):
        raise InputError(f"{name} must be a whole number from {least} to {_MOST[name]:,}, not {value!r}.")


def _named(policies: Policies, max_change: float | str | None) -> dict[str, Policy]:
    """Each policy under its step limit, by the name that the result gives it."""
    limit = None if max_change in (None, "none") else parse_number(max_change, "max_change")  # type: ignore[arg-type]
    if isinstance(policies, Mapping):
        given = dict(policies)
    else:
        given = {}
        for policy in policies if isinstance(policies, list | tuple) else [policies]:
            name = _name(policy)
            given[name if given.get(name, policy) == policy else f"{name} {len(given) + 1}"] = policy
    if not given:
        raise InputError("Give at least one policy, such as auto, look-ahead or myopic.")
    resolved = {name: resolve(policy, limit) for name, policy in given.items()}
    return {name: rule if step is None else limit_step(rule, step) for name, (rule, step) in resolved.items()}


def _name(policy: Any) -> str:
    if isinstance(policy, functools.partial):
        return _name(policy.func)
    return policy if isinstance(policy, str) else getattr(policy, "__name__", "policy").lstrip("_")


def _checked(tally: Tally) -> Tally:
    if not (np.isfinite(tally.seasons).all() and not np.isinf(tally.total_variance).any()):
        raise InputError(
            "This market's sales are too large or too small to compute with. Check its intercept, slope and "
            "noise against its price limits: log units should stay between about -30 and 30."
        )
    return tally
