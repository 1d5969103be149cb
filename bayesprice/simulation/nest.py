"""What a nest of substitutes earns in each run, at any prices and at the best ones. All NumPy.

Each product sells its drawn curve times exp(γ ΔD), where D is its substitutes' index: see `shop.substitutes`.
"""

from dataclasses import dataclass

import numpy as np

from bayesprice.sales.table import Floats
from bayesprice.shop.substitutes import FURTHEST

GRID = 65  # prices at which a curve is held. Between them it is off by about 1 in 10,000
_ROUNDS = 40  # of best responses; even close substitutes have settled by then


@dataclass(frozen=True)
class Nest:
    """Products that compete, with their demand in each run. Arrays have products first, and then runs."""

    prices: Floats  # [product, GRID], evenly spaced in logs from its lowest to its highest
    log_units: Floats  # [product, run, GRID], with substitutes at their regular prices
    substitution: Floats  # [product, run]: γ
    regular: Floats
    cost: Floats
    kept: Floats  # the share of its profit that counts: what is not tax, or 0 if it is not known
    usual: Floats
    shares: Floats
    steepness: float

    def profit(self, prices: Floats) -> Floats:
        """Return each product's profit, at prices of shape [product, run, period]."""
        move = self._index(self._weights(prices).sum(axis=0)) - self._own_part(prices)
        return self._alone(prices) * np.exp(self.substitution[..., None] * move)

    def best(self) -> Floats:
        """Return the most that the nest can earn in each run.

        Each product takes the price that adds most to the nest, with its effect on the rest to second
        order. All move halfway at once, so the time is linear in their number.
        """
        grid, substitution = self.prices[:, None], self.substitution[..., None]
        alone, weights = self._alone(grid) * np.exp(-substitution * self._own_part(grid)), self._weights(grid)
        prices = np.clip(self.regular[:, None, None], grid[..., :1], grid[..., -1:]) + 0 * substitution
        most = np.full(self.substitution.shape[1], -np.inf)
        for _ in range(_ROUNDS):
            own, profit = self._weights(prices), self.profit(prices)
            index = self._index(own.sum(axis=0) - own + weights)
            change = index - self._index(own.sum(axis=0))
            slope, curvature = (
                part.sum(axis=0) - part for part in (profit * substitution, profit * substitution**2)
            )
            value = alone * np.exp(substitution * index) + change * (slope + curvature * change / 2)
            chosen = np.take_along_axis(grid, value.argmax(axis=2, keepdims=True), axis=2)
            most = np.max([most, *(one.sum(axis=(0, 2)) for one in (profit, self.profit(chosen)))], axis=0)
            prices = np.sqrt(prices * chosen)
        return most

    def _alone(self, prices: Floats) -> Floats:
        low, high = np.log(self.prices[:, None, [0, -1]]).transpose(2, 0, 1)[..., None]
        place = np.clip((np.log(prices) - low) / np.maximum(high - low, 1e-12), 0, 1) * (GRID - 1)
        left = np.minimum(place.astype(int), GRID - 2)
        below, above = (np.take_along_axis(self.log_units, at, axis=2) for at in (left, left + 1))
        margin = self.kept[:, None, None] * (prices - self.cost[:, None, None])
        return margin * np.exp(below + (place - left) * (above - below))

    def _moves(self, prices: Floats) -> Floats:
        return np.log(prices / self.usual[:, None, None]).clip(-FURTHEST, FURTHEST)

    def _weights(self, prices: Floats) -> Floats:
        return self.shares[:, None, None] * np.exp(self.steepness * self._moves(prices))

    def _index(self, weight: Floats) -> Floats:
        """Return how far the index moves from the regular prices, with the product's own part left in."""
        return np.log(weight / self._weights(self.regular[:, None, None]).sum()) / self.steepness

    def _own_part(self, prices: Floats) -> Floats:
        return self.shares[:, None, None] * (self._moves(prices) - self._moves(self.regular[:, None, None]))
