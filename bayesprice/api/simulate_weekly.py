"""`simulate --market shop`: each policy prices simulated shops week by week, after their sellers did."""

import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesprice.api.pricer import Pricer
from bayesprice.api.simulate_shop import KEEP, gain_notes
from bayesprice.api.simulation_result import Simulation
from bayesprice.messages import Note
from bayesprice.policies.situation import Policy
from bayesprice.runtime.progress import progress
from bayesprice.sales.table import Floats
from bayesprice.simulation.habits import Habits
from bayesprice.simulation.season import Moment, Season
from bayesprice.simulation.shop import SimulatedShop
from bayesprice.simulation.tally import Paths, Tally

_LASTING = Note(
    "lasting-profit",
    "Each run is one simulated shop. Profit is the lasting profit of the prices charged, net of inflation, "
    "and regret is against the lasting prices that earn the whole shop most, whatever the limits.",
)


def simulate_weekly(
    label: str,
    habits: Habits,
    policies: Mapping[str, str | Policy],
    flags: Mapping[str, Any],
    *,
    runs: int,
    periods: int,
    seed: int,
    keep_paths: bool,
) -> Simulation:
    """`flags` are for `Pricer.from_sales`."""
    rules: dict[str, str | Policy | None] = {**policies, KEEP: None}
    tallies = {}
    with progress("Simulating", len(rules) * runs * periods) as advance:
        for name, policy in rules.items():
            began = time.perf_counter()
            shops = [SimulatedShop(habits, seed, run) for run in range(runs)]
            prices = [_season(shop, policy, {**flags, "seed": seed}, periods, advance) for shop in shops]
            tallies[name] = _tally(shops, prices, keep_paths, time.perf_counter() - began)
    return Simulation(label, tallies, True, (*gain_notes(tallies), _LASTING))


def _season(
    shop: SimulatedShop,
    policy: str | Policy | None,
    flags: Mapping[str, Any],
    periods: int,
    advance: Callable[[float], None],
) -> Floats:
    """The real prices charged, as [period, product]. With no policy, the regular ones follow inflation."""
    if policy is None:
        advance(periods)
        return np.tile(shop.regular, (periods, 1))
    pricer = Pricer.from_sales(shop.sales(), cost="cost", policy=policy, horizon=periods, **flags)
    assert list(pricer.products) == shop.products
    charged = []
    for _ in range(periods):
        level = shop.price_level
        prices, units = shop.follow(pricer.price())
        pricer.observe(prices, units)
        charged.append(prices / level)
        advance(1)
    return np.array(charged)


def _tally(shops: list[SimulatedShop], prices: list[Floats], keep_paths: bool, seconds: float) -> Tally:
    """As for a sales file, money is summed over products, and the price is weighted by their best profit."""
    worth = np.array([shop.lasting_profit(shop.best) for shop in shops])
    profit = np.array([shop.lasting_profit(own).sum(axis=1) for shop, own in zip(shops, prices, strict=True)])
    best = worth.sum(axis=1)
    price: Any = np.einsum("rtp,rp->rt", np.array(prices), worth / best[:, None])
    total: Any = profit.cumsum(axis=1)
    regret = 1 - profit / best[:, None]
    return Tally(
        mean=Moment(price.mean(axis=0), total.mean(axis=0), regret.mean(axis=0), None, None, None),
        total_variance=total.var(axis=0, ddof=1) if len(shops) > 1 else np.full(total.shape[1], np.nan),
        seasons=Season(total[:, -1], regret.mean(axis=1), best),
        paths=Paths(price, total) if keep_paths else None,
        seconds=seconds,
        compile_seconds=0.0,
    )
