"""The outlook of log-linear demand, in closed form."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.policies.limits import Limits
from bayesprice.policies.outlook import OUTSIDE_FACTOR, Scenarios, Trade
from bayesprice.pytree import record
from bayesprice.search import best_of

_SCENARIOS = 16
_REACH = 3.5  # standard deviations of the slope that the scenarios cover
_FLATTEST = 30.0  # with no prior from the range, the best margin may be this many times the widest allowed


@record
class LineOutlook:
    """Log units are `level + slope · (price - pivot)`, with variance `noise` (σ²).

    The slope's variance is `noise / precision`. Charging p adds `keep · (p - pivot)²` to the precision.
    """

    level: Array
    slope: Array
    pivot: Array
    precision: Array
    keep: Array
    noise: Array
    dof: Array
    trade: Trade

    @property
    def falling_slope(self) -> Array:
        """The slope, held below zero. With a positive one, equation 10 would punish learning."""
        return jnp.minimum(self.slope, -1 / (self.trade.high - self.trade.cost))

    def expected_units(self, price: ArrayLike) -> Array:
        return jnp.exp(self.level + self.slope * (price - self.pivot) + self.noise / 2)

    def expected_profit(self, price: ArrayLike) -> Array:
        # The paper's rules swap the slope and keep the intercept.
        log_units = self.level - self.slope * self.pivot + self.falling_slope * price
        return (price - self.trade.cost) * jnp.exp(log_units + self.noise / 2)

    def best_price(self, limits: Limits) -> Array:
        allowed = limits.neighbours(self.trade.cost - 1 / self.falling_slope)
        return allowed[0] if limits.lattice is None else best_of(self.look_ahead(0.0), allowed)

    def look_ahead(self, weight: ArrayLike) -> Callable[[Array], Array]:
        """Equation 10 over the best profit, in which α and M cancel, so that nothing overflows."""
        slope = self.falling_slope
        loss = weight / 2 * self.noise / slope**2

        def objective(price: Array) -> Array:
            markup = -slope * (price - self.trade.cost)
            return markup * jnp.exp(1 - markup) - loss / self._precision_after(price)

        return objective

    def draw(self, key: Array) -> Self:
        shock = jax.random.normal(key, dtype=self.slope.dtype) * jnp.sqrt(self.noise / self.precision)
        return replace(self, slope=self.slope + shock)

    def scenarios(self) -> Scenarios:
        """A grid of slopes that follows the posterior, with the intercept and σ² integrated out."""
        cost, dof = self.trade.cost, jnp.maximum(self.dof, 1.0)
        log_steepness, log_prior = self._steepness_grid(dof)
        steepness = jnp.exp(log_steepness)
        misfit = self.precision * (steepness + self.slope) ** 2 / (dof * self.noise)
        weights = jax.nn.softmax(log_prior - (dof + 1) / 2 * jnp.log1p(misfit))
        mean = jnp.sum(weights * steepness)
        variance = jnp.sum(weights * (steepness - mean) ** 2)
        noise = self.noise * dof * (1 + jnp.sum(weights * misfit)) / (dof + 1)
        best = jnp.clip(1 / steepness, self.trade.low - cost, self.trade.high - cost)
        scaled = weights / best

        def share(price: Array) -> Array:
            margin = price - cost
            return margin * jnp.sum(scaled * jnp.exp(jnp.minimum(steepness * (best - margin), 30.0)))

        def information(price: Array) -> Array:
            return variance / noise * self.keep * (price - self.pivot) ** 2

        return Scenarios(share, information, jnp.clip(cost + 1 / mean, self.trade.low, self.trade.high))

    def _precision_after(self, price: Array) -> Array:
        return self.precision + self.keep * (price - self.pivot) ** 2

    def _steepness_grid(self, dof: Array) -> tuple[Array, Array]:
        """Equal cells in log(-slope) where both prior and likelihood have mass, and each one's log prior."""
        thinnest, widest = self.trade.margins
        reach = _REACH * jnp.sqrt(self.noise / self.precision * (1 + 6 / dof))
        if self.trade.range_is_evidence:
            flattest, steepest = 1 / (OUTSIDE_FACTOR * widest), OUTSIDE_FACTOR / thinnest
        else:
            flattest, steepest = 1 / (_FLATTEST * widest), 1e3 / thinnest
        centre = jnp.clip(-self.slope, flattest, steepest)
        first = jnp.log(jnp.maximum(centre - reach, flattest))
        width = (jnp.log(jnp.minimum(centre + reach, steepest)) - first) / _SCENARIOS
        edges = first + jnp.maximum(width, 1e-5) * jnp.arange(_SCENARIOS + 1)
        middles = (edges[:-1] + edges[1:]) / 2
        if not self.trade.range_is_evidence:
            return middles, middles
        below = self.trade.chance_below(-edges)
        return middles, jnp.log(jnp.maximum(below[:-1] - below[1:], 1e-12))
