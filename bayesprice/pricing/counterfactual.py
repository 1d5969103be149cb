"""What the demand model says that other prices are worth, against the old ones."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from bayesprice.pricing.problem import PricingProblem
from bayesprice.sales.table import Floats
from bayesprice.shop.hierarchy import variance_of_sum


class CounterfactualProfit(NamedTuple):
    """Lasting figures for one period, net of tax."""

    old: dict[str, float]  # profit, revenue and units at the old prices
    gain: dict[str, float]
    error: float  # the standard deviation of the gain in profit


def gains_on(problem: PricingProblem, old: Floats, price: Floats) -> Floats:
    """Each product's lasting gain at these prices, on the old ones."""
    new, before = (problem.step.lasting_gains(_usable(problem, one))[0].mean for one in (price, old))
    return (new - before) / (1 + problem.shop.sales.tax)


def counterfactual_profit(
    problem: PricingProblem, old: Floats, prices: Iterable[Floats]
) -> CounterfactualProfit:
    """Over these periods' prices.

    A product's own doubt is taken to be that of one slope, so its standard deviation has the sign of the
    move, and subtracts as the gains do.
    """
    sales, regular = problem.shop.sales, problem.regular
    kept = problem.takes_part / (1 + sales.tax)

    def at(price: Floats) -> Floats:
        price = _usable(problem, price)
        gain = problem.step.lasting_gains(price)[0]
        own = np.sign(price - regular) * np.sqrt(
            np.maximum(gain.variance - np.sum(gain.common**2, axis=1), 0)
        )
        profit = gain.mean + (regular - problem.constraints.cost) * gain.regular_units
        money = kept * np.vstack([profit, price * gain.units, own, gain.common.T])
        return np.nan_to_num(np.vstack([gain.units * problem.takes_part, money]))

    before = at(old)
    change = np.mean([at(price) for price in prices], axis=0) - before
    own, common = change[3], change[4:].T
    parent = np.array(sales.labels.get("product", sales.products), str)
    variance = variance_of_sum(own**2 + np.sum(common**2, axis=1), common, parent)
    totals = (
        dict(zip(("units", "profit", "revenue"), one[:3].sum(axis=1).tolist(), strict=True))
        for one in (before, change)
    )
    return CounterfactualProfit(next(totals), next(totals), float(np.sqrt(variance)))


def _usable(problem: PricingProblem, price: Floats) -> Floats:
    regular = problem.regular
    return np.where((price > 0) & problem.takes_part, price, np.where(regular > 0, regular, 1.0))
