"""Each product's decision as figures, and the shop's promise."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayesprice.beliefs.gaussian import REACH
from bayesprice.messages import Note, price_text
from bayesprice.pricing.problem import PricingProblem
from bayesprice.pricing.reasons import Cause, priced, unpriced
from bayesprice.pricing.run_down import LONGEST_PATH
from bayesprice.runtime.batching import Indices, in_order
from bayesprice.sales.table import Floats
from bayesprice.shop.hierarchy import variance_of_sum
from bayesprice.shop.ragged import extremes, owners
from bayesprice.shop.summaries.products import ProductSummary

NO_COST = Note(
    "no-cost",
    "No cost was given, so these prices maximise revenue, not profit, and a cut may lose money. "
    "Give --cost COL, --cost NUMBER or --margin 40%.",
)


class Advised(NamedTuple):
    products: list[ProductSummary]
    random: Floats  # the part of each price that came by chance
    variance: Floats  # of each gain
    common: Floats  # [product, common]: the loadings of the part of it that products share
    parent: np.ndarray  # each one's product, of which it may be one zone
    rules_cost: Floats | None  # what the shop's rules give up on each, if there are any

    def promise(self, products: Indices) -> tuple[float, float, float]:
        """The gain of these products together, and the ends of its 90% interval."""
        gains = np.array([self.products[i]["expected_gain"] for i in products])
        counted = products[np.isfinite(gains)]
        variance = variance_of_sum(self.variance[counted], self.common[counted], self.parent[counted])
        total, reach = float(np.nansum(gains)), REACH * math.sqrt(variance)
        return total, total - reach, total + reach


def advise(problem: PricingProblem, summaries: list[ProductSummary]) -> Advised:
    """Each product's findings, with its price."""
    shop, sales, kept = problem.shop, problem.shop.sales, 1 / (1 + problem.shop.sales.tax)
    played = problem.step
    decisions, tossed, settled = played.decisions, played.experiment, played.settled
    last, regular = in_order(
        [
            (group.products, (group.belief.ledger.last_price, group.posterior.ledger.last_price))
            for group in shop.groups
        ]
    )
    price, myopic, low, high = map(tidy, (settled.price, decisions.myopic_price, settled.low, settled.high))
    for i in np.flatnonzero(decisions.is_possible & ~((low <= price) & (price <= high))).tolist():
        raise RuntimeError(
            f"The price of {sales.products[i]!r} fell outside its limits. This is a bug in bayesprice."
        )
    cost, gain, units = problem.constraints.cost, played.gains, played.gains.units
    has_spread = np.isfinite([finding["elasticity_low"] for finding in summaries]) | (price == regular)
    variance, joins = np.where(has_spread, gain.variance, np.nan) * kept**2, tossed.expected_back > 0
    mean = kept * np.where(np.abs(price - regular) > 1e-9 * price, gain.mean, 0.0)
    with np.errstate(all="ignore"):
        change, extra = price / regular - 1, units - gain.regular_units
        # The margin at the regular price above which a cut pays.
        needed = np.where((change < 0) & (extra > 0), -change * units / extra, np.nan)
    known = {
        "last_price": np.where(last > 0, last, np.nan),
        "regular_price": np.where(regular > 0, regular, np.nan),
        "cost": kept * cost,
        "usual_price": shop.design.usual_price,
        "tax": sales.tax,
    }
    figures = {
        "price": price,
        "change": change,
        "myopic_price": myopic,
        "min_price": low,
        "max_price": high,
        "expected_units": units,
        "expected_profit": kept * (price - cost) * units,
        "expected_gain": mean,
        "expected_gain_low": mean - REACH * np.sqrt(variance),
        "expected_gain_high": mean + REACH * np.sqrt(variance),
        "given_up": kept * (decisions.given_up + tossed.given_up),
        "expected_back": kept
        * np.where(
            joins, np.nan_to_num(decisions.expected_back) + tossed.expected_back, decisions.expected_back
        ),
        "margin_needed": needed,
    }
    lowest = extremes(owners(sales), np.where(sales.price > 0, sales.price, np.nan), len(price))[0]
    known, figures = known | _stock(problem), figures | _stock_ahead(problem)
    flags = (decisions.is_possible, decisions.is_test, decisions.explores | joins, decisions.is_unsure)
    more = (
        settled.random != 0,
        played.occasions.is_held,
        decisions.clears,
        lowest,
        played.joint.alone,
        settled.rule,
    )
    states = map(Cause._make, _rows([*flags, decisions.overruled, decisions.beyond, *more]))
    advice = []
    for i, (finding, state, row) in enumerate(
        zip(summaries, states, _rows([*known.values(), *figures.values()]), strict=True)
    ):
        one = {**finding, **dict(zip([*known, *figures], row, strict=True))}
        fault = problem.faults.get(i) or settled.conflicts.get(i)
        if fault is None and not state.is_possible:
            fault = (
                f"No allowed price lies between its limits, {price_text(low[i])} and {price_text(high[i])}. "
                "Widen them, or change --ending or --price-step."
            )
        advice.append(
            priced(one, state, problem.settings) if fault is None else unpriced(one, list(figures), fault)
        )
    parent = np.array(sales.labels.get("product", sales.products), str)
    cost_of_rules = None if settled.cost is None else kept * settled.cost
    return Advised(advice, settled.random, variance, kept[:, None] * gain.common, parent, cost_of_rules)


def _stock(problem: PricingProblem) -> dict[str, Floats]:
    amounts = problem.shop.sales.amounts
    if "periods_left" not in amounts:
        return {}
    periods = amounts["periods_left"]
    return {"stock": np.where(np.isnan(periods), np.nan, amounts["stock_now"]), "periods_left": periods}


def _stock_ahead(problem: PricingProblem) -> dict[str, Any]:
    """Where some stock is limited: what becomes of it. NaN for a product that is restocked."""
    stock, ahead = problem.constraints.stock, problem.step.run_down
    if stock is None or ahead is None:
        return {}
    figures = {
        "expected_left": ahead.left[:, -1],
        "expected_left_low": ahead.left_low[:, -1],
        "expected_left_high": ahead.left_high[:, -1],
        "sell_out_chance": ahead.sells_out,
    }
    paths, settled = (
        np.full(len(stock.left), np.nan).astype(object),
        tidy(ahead.path.ravel()).reshape(ahead.path.shape),
    )
    for i in np.flatnonzero(stock.periods).tolist():
        periods = int(min(stock.periods[i], LONGEST_PATH))
        paths[i] = settled[i, :periods].tolist() + [float(settled[i, -1])] * (periods - len(settled[i]))
    return {key: np.where(stock.periods > 0, one, np.nan) for key, one in figures.items()} | {
        "planned_prices": paths
    }


def tidy(prices: Floats) -> Floats:
    """Without the rounding noise that makes 2.99 print as 2.9899999999999998."""
    return np.array([float(f"{price:.13g}") for price in prices.tolist()])


def _rows(columns: list[Any]) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in columns), strict=True)
