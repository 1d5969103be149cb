"""A simulated shop's lasting demand, whose best prices are known.

Products in a category are substitutes, by a nested logit. With f a product's own curve, which is 1 at its
best price, s its share of the category's best profit, and σ the nesting parameter (the key `rivalry`),

    q = size · F (f / F)^ρ        F = (Σ s f^ρ)^(1/ρ)        ρ = 1 / (1 − σ)

By Jensen's inequality the category earns most where f = 1 for all, whatever σ and the sizes are.
"""

from dataclasses import dataclass

import numpy as np

from bayesprice.sales.table import Floats
from bayesprice.simulation.habits import Habits

_LOYAL = 0.01  # of log-linear demand, which is left where a straight line would have reached nothing


@dataclass(frozen=True)
class LastingDemand:
    """Units sold in a usual week, once shoppers and any competitor have got used to the prices.

    Args:
        habits: the curve, the size of a category and the nesting parameter.
        best: the prices that earn the whole shop most. Shape [product].
        margin: the margin at those prices, as a share of them. Shape [product].
    """

    habits: Habits
    best: Floats
    margin: Floats

    @property
    def cost(self) -> Floats:
        """The cost of one unit of each product, net of inflation."""
        return self.best * (1 - self.margin)

    @property
    def category(self) -> np.ndarray:
        """The number of each product's category."""
        return np.arange(self.habits.products) // self.habits.category

    def units(self, real_prices: Floats, size: Floats) -> Floats:
        """Compute each product's expected units, by the equation at the top of this file.

        Args:
            real_prices: prices net of inflation. Shape [..., product].
            size: the units sold when every price is the best. Shape [product].
        """
        category, best_profit = self.category, size * self.best * self.margin
        share = best_profit / np.bincount(category, best_profit)[category]
        own, power = self._log_curve(real_prices), 1 / (1 - self.habits.rivalry)
        firsts = np.arange(0, self.habits.products, self.habits.category)
        whole = np.logaddexp.reduceat(np.log(share) + power * own, firsts, axis=-1) / power
        return size * np.exp(power * own - (power - 1) * whole[..., category])

    def _log_curve(self, real_prices: Floats) -> Floats:
        """Compute log f. Every curve has the elasticity −1 / margin at the best price, so it is best."""
        ratio = real_prices / self.best
        if self.habits.curve == "constant-elasticity":
            return -np.log(ratio) / self.margin
        excess = (ratio - 1) / self.margin
        if self.habits.curve == "straight":
            return np.maximum(np.log(np.maximum(1 - excess, 1e-300)), np.log(_LOYAL) - excess)
        return -excess
