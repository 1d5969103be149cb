"""What other prices than the advised ones would gain, by the very code that values the advice."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesprice.demand.terms import SUBSTITUTES
from bayesprice.pricing.gains import Gain, alone_and_together
from bayesprice.pricing.problem import PricingProblem
from bayesprice.pricing.run_down import Plan, RunDown, run_down
from bayesprice.runtime.batching import in_order
from bayesprice.sales.table import Floats
from bayesprice.shop.state import map_groups
from bayesprice.shop.substitutes import FURTHEST

_NODES = 17  # of a table; on a smooth curve a cubic through them is off by about 1 in 100,000
_REACH = np.log(2)  # tables go from half the regular price to double, or past the advised one
_NUDGE = 0.05  # of the rivals' index, over which its effect is measured
_NOTHING = 1e-12  # of the regular units: rounding decides any smaller figure


class Tables(NamedTuple):
    """Expected units over the regular ones are exp(own + spread + cross · d + bend · d²).

    d is the move of the rivals' index. Nodes are evenly spaced in log price, within `reach` of the regular.
    """

    reach: Floats
    own: Floats  # [product, node]
    spread: Floats  # [product, node]: half the variance of `own`
    cross: Floats  # [product, node]
    bend: Floats
    season: Floats  # [product, node]: where stock sets the price, the gain of keeping each to the date


@dataclass(frozen=True)
class WhatIf:
    """Every array is [product], in the table's order. Money holds tax, except where it says otherwise."""

    problem: PricingProblem

    @cached_property
    def regular(self) -> Floats:
        """The usual price stands in for a product that has none."""
        shop = self.problem.shop
        last = in_order([(group.products, group.posterior.ledger.last_price) for group in shop.groups])
        return np.where(last > 0, last, shop.design.usual_price)

    @cached_property
    def advised(self) -> Floats:
        played = self.problem.step
        return np.where(played.is_priced, played.settled.price, self.regular)

    @cached_property
    def units(self) -> Floats:
        """At the regular prices; 0 for a product whose profit is not known."""
        return np.nan_to_num(self.problem.step.gains.regular_units, posinf=0.0) * self.problem.takes_part

    @property
    def kept(self) -> Floats:
        """The share of a price that is not tax."""
        return 1 / (1 + self.problem.shop.sales.tax)

    @property
    def clears(self) -> np.ndarray:
        """Whether limited stock sets its price."""
        return self.problem.step.decisions.clears & (self.units > 0)

    @property
    def profit(self) -> Floats:
        """At the regular prices. Stock that would run out is spread over its periods."""
        cost, stock = self.problem.constraints.cost, self.problem.constraints.stock
        most = np.where(self.clears, stock.left / np.maximum(stock.periods, 1), np.inf) if stock else np.inf
        return (self.regular - cost) * np.minimum(self.units, most)

    @property
    def pull(self) -> Floats:
        """What each product gains for a unit move of its rivals' index."""
        response = in_order(
            [(group.products, group.posterior.response) for group in self.problem.shop.groups]
        )
        return (
            (self.regular - self.problem.constraints.cost) * self.units * np.nan_to_num(response.mean[:, 1])
        )

    def gains(self, prices: Floats) -> Gain:
        """In each product's own profit, when all that can be priced take these prices."""
        substitutes, prices = self.problem.shop.substitutes, np.where(self.units > 0, prices, self.regular)
        move = (
            substitutes.at(prices)[SUBSTITUTES] - substitutes.at(self.regular)[SUBSTITUTES]
            if substitutes
            else np.zeros(len(prices))
        )
        both = self._both(self.problem.constraints.cost, prices, move)
        found = Gain._make(figure[:, 1] for figure in both)
        if not self.clears.any():
            return found
        kept = self._kept_to_the_date(prices)
        return found._replace(
            mean=np.where(self.clears, kept.gain + found.mean - both.mean[:, 0], found.mean),
            variance=np.where(self.clears, kept.gain_variance, found.variance),
            common=found.common * ~self.clears[:, None],
        )

    def on_substitutes(self, prices: Floats) -> Floats:
        """What each of these [product, price] adds to rivals at their regular prices: net, to first order."""
        substitutes = self.problem.shop.substitutes
        if substitutes is None:
            return np.zeros(prices.shape)
        shelf, shares, steepness, pull = (
            substitutes.shelves,
            substitutes.shares,
            substitutes.steepness,
            self.kept * self.pull,
        )
        moves = np.log(np.vstack([self.regular, prices.T]) / substitutes.usual).clip(-FURTHEST, FURTHEST)
        weights = shares * np.exp(steepness * moves)
        index = np.log1p((weights[1:] - weights[0]) / np.bincount(shelf, weights[0])[shelf]) / steepness
        return np.nan_to_num(index * (np.bincount(shelf, pull)[shelf] - pull)).T

    def tables(self) -> Tables:
        reach = np.maximum(_REACH, 1.1 * np.abs(np.log(self.advised / self.regular)))
        nodes = self.regular * np.exp(np.linspace(-1, 1, _NODES)[:, None] * reach)
        own, alone, together = np.stack([self._logs(prices, _NUDGE) for prices in nodes], axis=-1)
        season = [self._kept_to_the_date(prices).gain for prices in nodes] if self.clears.any() else 0 * nodes
        bend = (together[:, _NODES // 2] + self._logs(self.regular, -_NUDGE)[2]) / (2 * _NUDGE**2)
        cross = (together - alone) / _NUDGE - bend[:, None] * _NUDGE
        return Tables(reach, own, alone - own, cross, bend, np.nan_to_num(season).T)

    def _kept_to_the_date(self, prices: Floats) -> RunDown:
        played, constraints, plan = (
            self.problem.step,
            self.problem.constraints,
            Plan(prices, prices, np.inf, None),
        )
        assert constraints.stock is not None
        assert played.regressors_in is not None
        return run_down(
            played.groups, constraints.stock, plan, self.regular, constraints.cost, played.regressors_in
        )

    def _logs(self, prices: Floats, move: float) -> Floats:
        """Log ratios to the regular units: at the estimate; expected; and expected once rivals move."""
        both = self._both(np.zeros(len(prices)), prices, np.full(len(prices), move))
        with np.errstate(all="ignore"):
            # With no cost, a gain is one of takings, which give the expected units back.
            expected = (both.mean / both.regular_units + self.regular[:, None]) / prices[:, None]
            ratios = np.vstack([both.units[:, 0] / both.regular_units[:, 0], expected.T])
        return np.log(np.nan_to_num(ratios, nan=1.0).clip(_NOTHING, 1 / _NOTHING))

    def _both(self, cost: Floats, prices: Floats, move: Floats) -> Gain:
        return in_order(map_groups(alone_and_together, self.problem.shop.groups, cost, prices, move))
