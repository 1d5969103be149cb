"""What the demand model says that other prices would earn, against the old ones."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayesprice.pricing.gains import credited_gains
from bayesprice.pricing.problem import PricingProblem
from bayesprice.sales.table import Floats
from bayesprice.shop.posterior import PricePlan, Uncertain


class CounterfactualProfit(NamedTuple):
    """Lasting figures for one period, net of tax."""

    old: dict[str, float]  # profit, revenue and units at the old prices
    gain: dict[str, float]
    error: float  # the standard deviation of the gain in profit


def gains_on(problem: PricingProblem, old: Floats, price: Floats) -> Floats:
    """Return each product's lasting gain on the `old` prices, net of tax. NaN is the regular price."""
    new, before = (
        credited_gains(problem.posterior, _usable(problem, one), problem.takes_part).mean
        for one in (price, old)
    )
    return (new - before) / (1 + problem.shop.sales.tax)


def counterfactual_profit(
    problem: PricingProblem, old: Floats, prices: Iterable[Floats]
) -> CounterfactualProfit:
    """Value some periods' prices against the old ones, as a mean over the periods.

    A product's own doubt is taken to be that of one slope, so its standard deviation has the sign of the
    move, and subtracts as the gains do.

    Args:
        problem: today's.
        old: the prices before the advice. Shape [product].
        prices: each period's, likewise.
    """
    posterior, counts = problem.posterior, problem.takes_part
    kept = counts / (1 + problem.shop.sales.tax)
    regular_profit = (posterior.regular - problem.constraints.cost) * posterior.regular_units

    def at(price: Floats) -> Floats:
        price = _usable(problem, price)
        found = posterior.predict(PricePlan(price))
        gain = found.profit_change
        own = np.sign(price - posterior.regular) * np.sqrt(gain.own)
        money = np.vstack([gain.mean + regular_profit, price * found.units, own, gain.common.T])
        return np.nan_to_num(np.where(counts, np.vstack([found.units, kept * money]), 0.0))

    before = at(old)
    change = np.mean([at(price) for price in prices], axis=0) - before
    old_totals, gains = (
        dict(zip(("units", "profit", "revenue"), one[:3].sum(axis=1).tolist(), strict=True))
        for one in (before, change)
    )
    return CounterfactualProfit(
        old_totals, gains, posterior.total(Uncertain(change[1], change[3] ** 2, change[4:].T)).sd
    )


def _usable(problem: PricingProblem, price: Floats) -> Floats:
    return np.where((price > 0) & problem.takes_part, price, problem.posterior.regular)
