"""Prices for a whole shelf of rivals, as a cost that each sale lays on the others. All NumPy.

Demand is a nested logit on each product's own curve f. With u the log of a price over its regular one, w the
shares of takings, and I the shelf's price index, whose slope in each u is that product's current share,

    log q = f(u) + γ (I − w u)

So the shelf's profit π has slope p q (1 + m B + K) in each u, where m is the margin and B = f′ − γ w. One
number, K = Σ γ π / Σ p q, ties the products together, and bisection finds it in time linear in their number.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayesprice.pricing.context import DemandGrid
from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats

LEVEL_STEP = 0.05  # of a shelf's index in one period, since shoppers who leave for good show in no file
MATTERS = 0.04  # the share of a cut's gain that must come from rivals, for a shelf to be priced as one
_MOST_DIVERTED = 0.9  # some shoppers always leave when every price rises
_FLATTEST = -0.1  # the elasticity that stands for a curve that does not fall
_TIES, _HALVINGS = (-1.0, 7.0), 16  # where K is sought, and how finely
_THINNEST = 0.7  # of the best margin: all that a price at its limit needs, in order to stay there


class Joint(NamedTuple):
    """Every field is [product]."""

    shadow: Floats  # added to the cost, it makes the product's own best price the shelf's best
    others: Floats  # its rivals' share of the shelf; 0 where they do not matter
    alone: Floats  # its best price if it had no rivals; NaN where they do not matter

    @classmethod
    def of_none(cls, count: int) -> "Joint":
        return cls(np.zeros(count), np.zeros(count), np.full(count, np.nan))


def diverted(shelf: Indices, takings: Floats, elasticity: Floats, rivalry: Floats) -> tuple[Floats, Floats]:
    """Each product's γ, within what is possible; and the share of a cut's gain that its shelf loses again."""
    share, steepness = _shares(shelf, takings), -np.minimum(elasticity, _FLATTEST)
    rivalry = np.clip(rivalry, 0.0, _MOST_DIVERTED * steepness / np.maximum(1 - share, 1e-9))
    lost, gained = (np.bincount(shelf, share * one)[shelf] for one in (rivalry * (1 - share), steepness))
    return rivalry, lost / np.maximum(gained, 1e-300)


def joint(
    table: DemandGrid, shelf: Indices, regular: Floats, cost: Floats, rivalry: Floats, level_step: float
) -> Joint:
    """`rivalry` is γ, from `diverted`."""
    logs, everyone = np.log(table.prices), np.arange(len(shelf))
    start = np.log(
        np.clip(np.where(regular > 0, regular, np.sqrt(table.low * table.high)), table.low, table.high)
    )
    slopes = np.gradient(table.log_units, axis=1) / (logs[:, 1:2] - logs[:, :1])

    def at(values: Floats, log_price: Floats) -> Floats:
        place = np.clip((log_price - logs[:, 0]) / (logs[:, 1] - logs[:, 0]), 0, logs.shape[1] - 1 - 1e-9)
        left = place.astype(int)
        return values[everyone, left] + (place - left) * (values[everyone, left + 1] - values[everyone, left])

    share, margins = (
        _shares(shelf, np.exp(start + at(table.log_units, start))),
        1 - cost[:, None] / table.prices,
    )

    def needed(slope: Floats) -> Floats:
        """The K at which each price would be best."""
        return np.maximum.accumulate(-1 - margins * slope, axis=1)

    def best(ties: Floats, tie: Floats) -> Floats:
        left = np.clip(np.sum(ties < tie[:, None], axis=1) - 1, 0, logs.shape[1] - 2)
        below, above = ties[everyone, left], ties[everyone, left + 1]
        part = np.clip((tie - below) / np.maximum(above - below, 1e-12), 0.0, 1.0)
        log_price = logs[everyone, left] + part * (logs[:, 1] - logs[:, 0])
        return np.clip(log_price, np.log(table.low), np.log(table.high))

    def outcome(log_price: Floats) -> tuple[np.ndarray, np.ndarray]:
        """The move of the index, and K."""
        takings = np.exp(log_price + at(table.log_units, log_price) - rivalry * share * (log_price - start))
        index = np.bincount(shelf, (share + _shares(shelf, takings)) / 2 * (log_price - start))[shelf]
        shares = _shares(shelf, takings * np.exp(rivalry * index))
        return index, np.bincount(shelf, shares * rivalry * (1 - cost / np.exp(log_price)))[shelf]

    def bisected(is_too_low: Callable[[Floats], np.ndarray]) -> Floats:
        low, high = np.outer(_TIES, np.ones(len(shelf)))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = np.where(is_too_low(middle), (middle, high), (low, middle))
        return (low + high) / 2

    ties = needed(slopes - (rivalry * share)[:, None])
    tie = bisected(lambda tie: outcome(best(ties, tie))[1] > tie)
    log_price = free = best(ties, tie)
    index = outcome(free)[0]
    if np.any(np.abs(index) > level_step):
        # Only the moves that go the level's way are held back: none is made just to offset another.
        way = np.sign(index) * (np.abs(index) > level_step)
        ends = np.sort(np.where(way * (free - start) > 0, (start, free), free), axis=0)
        less = bisected(
            lambda tie: outcome(best(ties, tie).clip(*ends))[0] < np.clip(index, -level_step, level_step)
        )
        log_price = best(ties, less).clip(*ends)
        tie = np.where(np.abs(log_price - free) > 1e-6, at(ties, log_price), tie)
    margin = 1 - cost / np.exp(log_price)
    price, steepness = np.exp(log_price), -np.minimum(at(slopes, log_price), _FLATTEST)
    shadow = price * (tie - rivalry * share * margin) / steepness
    shadow = np.minimum(shadow, np.maximum(price * (1 - _THINNEST / steepness) - cost, 0.0))
    return Joint(shadow, 1 - share, np.exp(best(needed(slopes), 0 * tie)))


def _shares(shelf: Indices, takings: Floats) -> Floats:
    return takings / np.maximum(np.bincount(shelf, takings)[shelf], 1e-300)
