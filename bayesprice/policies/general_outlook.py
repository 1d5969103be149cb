"""The outlook of any demand model, by autodiff: equations 13, 20 and 23."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from bayesprice.beliefs.linalg import inner, times
from bayesprice.demand.curve import Curve
from bayesprice.demand.model import Theta
from bayesprice.demand.search import Objective, Search, best_of, derivatives, maximise, newton
from bayesprice.policies.limits import Limits
from bayesprice.policies.outlook import SCENARIOS, Problem, Scenarios, summed
from bayesprice.runtime.pytree import floats, record, select

_REACH = 3.5  # standard deviations that the scenarios cover
_EACH_SCENARIO = Search(candidates=12, steps=3, peaks=1)


@record
class GeneralOutlook:
    """A normal posterior over this period's parameters."""

    curve: Curve
    theta: Theta
    cov: Float[Array, "param param"]
    overdispersion: Array  # the variance seen, over the model's own
    context: dict[str, Array]
    problem: Problem

    def expected_units(self, price: ArrayLike) -> Array:
        return self.curve.mean(self.theta, price, self.context)

    def expected_profit(self, price: ArrayLike) -> Array:
        return self._profit(self._falling(), price)

    def best_price(self, limits: Limits) -> Array:
        return limits.maximise(lambda price: self._profit(self.theta, price), self.problem.search)

    def look_ahead(self, weight: ArrayLike) -> Callable[[Array], Array]:
        """A = R_pθ R_pθ′ / R_pp at the best price. That is sought below the range too, where A would be 0."""
        theta, problem = self._falling(), self.problem
        floor = problem.cost + problem.margins[0] / 10
        best = maximise(lambda p: self._profit(theta, p), floor, problem.high, problem.search)
        peak = self._profit(theta, best)

        def relative(theta: Theta, price: Array) -> Array:
            return self._profit(theta, price) / peak

        cross = jax.jacfwd(lambda at: derivatives(lambda p: relative(at, p), best)[0])(theta)
        curvature = jnp.maximum(-derivatives(lambda p: relative(theta, p), best)[1], 0.1 / best**2)
        lever, information = times(self.cov, cross), self._information(theta, best)

        def objective(price: Array) -> Array:
            row = self.curve.sensitivity(theta, price, self.context)
            removed = inner(lever, row) ** 2 / (inner(row, times(self.cov, row)) + 1 / information(price))
            return relative(theta, price) + weight / 2 * removed / curvature

        return objective

    def draw(self, key: Array) -> Self:
        padded = self.cov + jnp.diag(1e-6 * jnp.diagonal(self.cov) + 1e-20)
        shock = times(jnp.linalg.cholesky(padded), jax.random.normal(key, self.theta.shape, self.theta.dtype))
        return replace(self, theta=self.theta + jnp.nan_to_num(shock))

    def scenarios(self) -> Scenarios:
        """A grid of parameters along the one direction in which the best price moves."""
        problem = self.problem
        likeliest = self._best(self.theta, problem.low, problem.high)
        heading = self._heading(likeliest)
        shifts, weights = self._grid(heading, likeliest)
        thetas = self.theta + shifts[:, None] * heading
        bests = jax.vmap(lambda theta: self._best(theta, problem.low, problem.high))(thetas)
        peaks = jax.vmap(self._profit)(thetas, bests)
        usable = jnp.isfinite(peaks) & (peaks > 0)
        thetas, weights = jnp.where(usable[:, None], thetas, self.theta), jnp.where(usable, weights, 0.0)
        weights /= jnp.maximum(jnp.sum(weights), 1e-30)
        scaled = weights / jnp.where(usable, peaks, 1.0)

        def share(price: Array) -> Array:
            return summed(lambda scaled, theta: scaled * self._profit(theta, price), scaled, thetas)

        # The harmonic mean of the best margins is the peak of a narrow posterior; the rest serve a wide one.
        harmonic = problem.cost + 1 / inner(weights, 1 / jnp.maximum(bests - problem.cost, 1e-6 * bests))
        centre = best_of(share, jnp.append(bests, jnp.clip(harmonic, problem.low, problem.high)))
        mean = inner(weights, shifts)
        variance, typical = inner(weights, (shifts - mean) ** 2), self.theta + mean * heading
        level_information = self._information(typical, centre)

        def information(price: Array) -> Array:
            row = self.curve.sensitivity(typical, price, self.context)
            along = inner(row, heading) ** 2
            across = jnp.maximum(inner(row, times(self.cov, row)) - along, 0.0)
            return variance * along / (across + 1 / level_information(price))

        return Scenarios(share, information, centre)

    def slopes(self, price: Array) -> tuple[Array, Array, Theta]:
        """The same grid's parameters and weights, laid out at this price; and its direction."""
        heading = self._heading(price)
        shifts, weights = self._grid(heading, price)
        weights = jnp.nan_to_num(weights) + 1e-30
        return self.theta + shifts[:, None] * heading, weights / jnp.sum(weights), heading

    def _profit(self, theta: Theta, price: ArrayLike) -> Array:
        return (price - self.problem.cost) * self.curve.mean(theta, price, self.context)

    def _best(self, theta: Theta, low: Array, high: Array) -> Array:
        return maximise(lambda price: self._profit(theta, price), low, high, _EACH_SCENARIO)

    def _information(self, theta: Theta, near: Array) -> Objective:
        """Fisher information by price: its shape from the moments, and its size exact at one price."""
        curve, context = self.curve, self.context
        ratio = curve.information(theta, near, context) / curve.moment_information(theta, near, context)
        scale = jnp.nan_to_num(ratio, nan=1.0) / self.overdispersion
        return lambda price: scale * curve.moment_information(theta, price, context) + 1e-12

    def _falling(self) -> Theta:
        """The estimate; if its best price is the ceiling, tilted until profit stops rising there."""
        problem, curve = self.problem, self.curve

        def rise(shift: Array) -> Array:
            elasticity = curve.elasticity(self.theta + shift * curve.tilt, problem.high, self.context)
            return 1 + elasticity * (1 - problem.cost / problem.high)

        zero = jnp.zeros_like(problem.high)
        at_ceiling = (rise(zero) > 0) & (self._best(self.theta, problem.low, problem.high) >= problem.high)
        return select(at_ceiling, self.theta + newton(rise, zero, [2.0] * 8) * curve.tilt, self.theta)

    def _heading(self, price: Array) -> Theta:
        """One standard deviation steeper at this price, and what the other parameters do along with it."""
        gradient = -jax.jacfwd(self.curve.elasticity)(self.theta, price, self.context)
        gradient = jnp.nan_to_num(gradient / jnp.max(jnp.abs(gradient)))
        lever = times(self.cov, gradient)
        return lever / jnp.sqrt(jnp.maximum(inner(gradient, lever), 1e-30))

    def _grid(self, heading: Theta, price: Array) -> tuple[Array, Array]:
        """Shifts along `heading` at which demand falls with price, and their weights.

        The range only discounts best prices outside it. Its log-uniform prior would favour flat curves,
        which a normal already overrates after a period that sold little.
        """
        problem = replace(
            self.problem,
            range_is_evidence=self.problem.range_is_evidence and not self.curve.model.has_own_prior,
        )

        def steepness(shift: Array) -> Array:
            return -self.curve.elasticity(self.theta + shift * heading, price, self.context) / price

        at_mean, tangent = jax.jvp(steepness, (floats(0.0),), (floats(1.0),))
        # Steepness may flatten out before it reaches 0, and then the grid must go further that way.
        secant = (at_mean - steepness(floats(-_REACH))) / _REACH
        sd = jnp.maximum(jnp.where(secant > 0, jnp.minimum(secant, tangent), tangent), 1e-6 / price)
        first, width = problem.steepness_cells(at_mean, _REACH * sd)
        edges = (jnp.exp(first + width * jnp.arange(SCENARIOS + 1)) - at_mean) / sd
        shifts = (edges[:-1] + edges[1:]) / 2
        found = jax.vmap(steepness)(edges)
        if problem.range_is_evidence:
            logs = jnp.log(jnp.fmax(found, 1e-6 / price))
            prior = problem.prior_density(logs[:-1], logs[1:])
        else:
            prior = (found[1:] > 0) + 1e-9
        return shifts, prior * jnp.diff(edges) * jax.nn.softmax(-(shifts**2) / 2)
