"""The outlook of log-linear demand, in closed form."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.demand.search import best_of
from bayesprice.policies.limits import Limits
from bayesprice.policies.outlook import SCENARIOS, Problem, Scenarios, summed
from bayesprice.runtime.pytree import floats, record

_REACH = 3.5  # standard deviations of the slope that the scenarios cover
_HALF_READY = 4.0  # degrees of freedom for σ² at which a lesson counts for half


class _Moments(NamedTuple):
    """Weighted sums over scenarios. Offsets from the likeliest steepness keep their digits in float32."""

    weight: Array
    offset: Array
    square: Array
    misfit: Array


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
    problem: Problem

    @property
    def falling_slope(self) -> Array:
        """The slope, held below zero. With a positive one, equation 10 would punish learning."""
        return jnp.minimum(self.slope, -1 / (self.problem.high - self.problem.cost))

    def expected_units(self, price: ArrayLike) -> Array:
        return jnp.exp(self.level + self.slope * (price - self.pivot) + self.noise / 2)

    def expected_profit(self, price: ArrayLike) -> Array:
        # The paper's rules swap the slope and keep the intercept.
        log_units = self.level - self.slope * self.pivot + self.falling_slope * price
        return (price - self.problem.cost) * jnp.exp(log_units + self.noise / 2)

    def best_price(self, limits: Limits) -> Array:
        allowed = limits.neighbours(self.problem.cost - 1 / self.falling_slope)
        return allowed[0] if limits.lattice is None else best_of(self.look_ahead(0.0), allowed)

    def look_ahead(self, weight: ArrayLike) -> Callable[[Array], Array]:
        """Equation 10 over the best profit, in which α and M cancel, so that nothing overflows."""
        slope = self.falling_slope
        loss = weight / 2 * self.noise / slope**2

        def objective(price: Array) -> Array:
            markup = -slope * (price - self.problem.cost)
            return markup * jnp.exp(1 - markup) - loss / self._precision_after(price)

        return objective

    def draw(self, key: Array) -> Self:
        shock = jax.random.normal(key, dtype=self.slope.dtype) * jnp.sqrt(self.noise / self.precision)
        return replace(self, slope=self.slope + shock)

    def scenarios(self) -> Scenarios:
        """A grid of slopes that follows the posterior, with the intercept and σ² integrated out."""
        problem, cost, dof = self.problem, self.problem.cost, jnp.maximum(self.dof, 1.0)
        reach = _REACH * jnp.sqrt(self.noise / self.precision * (1 + 6 / dof))
        first, width = problem.steepness_cells(-self.slope, reach)
        likeliest = jnp.clip(
            -self.slope, jnp.exp(first + width / 2), jnp.exp(first + width * (SCENARIOS - 0.5))
        )
        sharpness = self.precision / (dof * self.noise)
        least_misfit = sharpness * (likeliest + self.slope) ** 2

        def add_cell(sums: _Moments, place: Array) -> tuple[_Moments, tuple[Array, Array]]:
            edge = first + width * place
            steepness = jnp.exp(edge + width / 2)
            prior = problem.prior_density(edge, edge + width) if problem.range_is_evidence else steepness
            offset, misfit = steepness - likeliest, sharpness * (steepness + self.slope) ** 2
            weight = prior * jnp.exp(-(dof + 1) / 2 * jnp.log1p((misfit - least_misfit) / (1 + least_misfit)))
            cell = _Moments(weight, weight * offset, weight * offset**2, weight * misfit)
            best = jnp.clip(1 / steepness, problem.low - cost, problem.high - cost)
            height = jnp.log(weight / best + 1e-37) + steepness * best
            return jax.tree.map(jnp.add, sums, cell), (height, steepness)

        sums, cells = jax.lax.scan(add_cell, _Moments(*[floats(0.0)] * 4), floats(range(SCENARIOS)))
        offset = sums.offset / sums.weight
        variance = jnp.maximum(sums.square / sums.weight - offset**2, 0.0)
        noise = self.noise * dof * (1 + sums.misfit / sums.weight) / (dof + 1)

        def share(price: Array) -> Array:
            margin = price - cost

            def units(height: Array, steepness: Array) -> Array:
                return jnp.exp(jnp.minimum(height - steepness * margin, 60.0))

            return margin * summed(units, *cells) / sums.weight

        def information(price: Array) -> Array:
            return variance / noise * self.keep * (price - self.pivot) ** 2

        centre = jnp.clip(cost + 1 / (likeliest + offset), problem.low, problem.high)
        return Scenarios(share, information, centre, dof / (dof + _HALF_READY))

    def _precision_after(self, price: Array) -> Array:
        return self.precision + self.keep * (price - self.pivot) ** 2
