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
from bayesprice.policies.limits import Limits
from bayesprice.policies.outlook import OUTSIDE_FACTOR, Scenarios, Trade
from bayesprice.pytree import record, select
from bayesprice.search import Objective, Search, best_of, derivatives, maximise

_SURVEY, _SCENARIOS = 41, 16  # points that map the posterior, and scenarios placed by that map
_REACH = 4.0  # standard deviations surveyed
_EACH_SCENARIO = Search(candidates=12, steps=3, peaks=1)


@record
class GeneralOutlook:
    """A normal posterior over this period's parameters."""

    curve: Curve
    theta: Theta
    cov: Float[Array, "param param"]
    overdispersion: Array  # the variance seen, over the model's own
    context: dict[str, Array]
    trade: Trade

    def expected_units(self, price: ArrayLike) -> Array:
        return self.curve.mean(self.theta, price, self.context)

    def expected_profit(self, price: ArrayLike) -> Array:
        return self._profit(self._falling(), price)

    def best_price(self, limits: Limits) -> Array:
        return limits.maximise(lambda price: self._profit(self.theta, price), self.trade.search)

    def look_ahead(self, weight: ArrayLike) -> Callable[[Array], Array]:
        """A = R_pθ R_pθ′ / R_pp at the best price. That is sought below the range too, where A would be 0."""
        theta, trade = self._falling(), self.trade
        floor = trade.cost + trade.margins[0] / 10
        best = maximise(lambda p: self._profit(theta, p), floor, trade.high, trade.search)
        peak = self._profit(theta, best)

        def relative(theta: Theta, price: Array) -> Array:
            return self._profit(theta, price) / peak

        cross = jax.jacfwd(lambda at: derivatives(lambda p: relative(at, p), best)[0])(theta)
        bend = jnp.maximum(-derivatives(lambda p: relative(theta, p), best)[1], 0.1 / best**2)
        pull, information = times(self.cov, cross), self._information(theta, best)

        def objective(price: Array) -> Array:
            row = self.curve.sensitivity(theta, price, self.context)
            removed = inner(pull, row) ** 2 / (inner(row, times(self.cov, row)) + 1 / information(price))
            return relative(theta, price) + weight / 2 * removed / bend

        return objective

    def draw(self, key: Array) -> Self:
        padded = self.cov + jnp.diag(1e-6 * jnp.diagonal(self.cov) + 1e-20)
        shock = times(jnp.linalg.cholesky(padded), jax.random.normal(key, self.theta.shape, self.theta.dtype))
        return replace(self, theta=self.theta + jnp.nan_to_num(shock))

    def scenarios(self) -> Scenarios:
        """Equally likely parameters along the one direction in which the best price moves."""
        trade = self.trade
        heading = self._heading()
        shifts = self._equal_shares(heading)
        thetas = self.theta + shifts[:, None] * heading
        bests = jax.vmap(lambda theta: self._best(theta, trade.low, trade.high))(thetas)
        peaks = jax.vmap(self._profit)(thetas, bests)
        usable = jnp.isfinite(peaks) & (peaks > 0)
        thetas = jnp.where(usable[:, None], thetas, self.theta)
        scaled = jnp.where(usable, 1 / jnp.where(usable, peaks, 1.0), 0.0) / jnp.maximum(jnp.sum(usable), 1)

        def share(price: Array) -> Array:
            return inner(scaled, jax.vmap(self._profit, (0, None))(thetas, price))

        centre = best_of(share, jnp.append(bests[1::2], jnp.exp(jnp.mean(jnp.log(bests)))))
        typical = self.theta + jnp.mean(shifts) * heading
        level_information = self._information(typical, centre)

        def information(price: Array) -> Array:
            row = self.curve.sensitivity(typical, price, self.context)
            along = inner(row, heading) ** 2
            across = jnp.maximum(inner(row, times(self.cov, row)) - along, 0.0)
            return jnp.var(shifts) * along / (across + 1 / level_information(price))

        return Scenarios(share, information, centre)

    def _profit(self, theta: Theta, price: ArrayLike) -> Array:
        return (price - self.trade.cost) * self.curve.mean(theta, price, self.context)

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
        trade, curve = self.trade, self.curve

        def rise(shift: Array) -> Array:
            elasticity = curve.elasticity(self.theta + shift * curve.tilt, trade.high, self.context)
            return 1 + elasticity * (1 - trade.cost / trade.high)

        def newton(_: int, shift: Array) -> Array:
            value, slope = jax.jvp(rise, (shift,), (jnp.ones_like(shift),))
            return shift - jnp.clip(jnp.nan_to_num(value / slope), -2.0, 2.0)

        zero = jnp.zeros_like(trade.high)
        at_ceiling = (rise(zero) > 0) & (self._best(self.theta, trade.low, trade.high) >= trade.high)
        return select(at_ceiling, self.theta + jax.lax.fori_loop(0, 8, newton, zero) * curve.tilt, self.theta)

    def _heading(self) -> Theta:
        """One standard deviation of the elasticity at the best price, and what the rest do along with it."""
        best = self._best(self.theta, self.trade.low, self.trade.high)
        gradient = jax.jacfwd(self.curve.elasticity)(self.theta, best, self.context)
        gradient = jnp.nan_to_num(gradient / jnp.max(jnp.abs(gradient)))
        pull = times(self.cov, gradient)
        return pull / jnp.sqrt(jnp.maximum(inner(gradient, pull), 1e-30))

    def _equal_shares(self, heading: Theta) -> Float[Array, " scenario"]:
        """Quantiles along `heading`, given that demand falls with price and what the range says."""
        trade, edges = self.trade, jnp.linspace(-_REACH, _REACH, _SURVEY)
        thetas = self.theta + edges[:, None] * heading
        falls = jax.vmap(self.curve.elasticity, (0, None, None))(thetas, trade.high, self.context) < 0
        prior = (falls[:-1] & falls[1:]) + 1e-4
        if trade.range_is_evidence and not self.curve.model.has_own_prior:
            thinnest, widest = trade.margins
            reach = trade.cost + thinnest / OUTSIDE_FACTOR, trade.cost + widest * OUTSIDE_FACTOR
            bests = jax.vmap(lambda theta: self._best(theta, *reach))(thetas)
            prior = jnp.abs(jnp.diff(trade.chance_below(jnp.log(bests - trade.cost)))) + 1e-5 * prior
        mass = jnp.cumsum(jnp.append(0.0, prior * jnp.exp(-((edges[:-1] + edges[1:]) ** 2) / 8)))
        shares = (jnp.arange(_SCENARIOS) + 0.5) / _SCENARIOS * mass[-1]
        crossed = jnp.clip((shares[:, None] - mass[:-1]) / jnp.maximum(jnp.diff(mass), 1e-30), 0, 1)
        return edges[0] + (edges[1] - edges[0]) * jnp.sum(crossed, axis=1)
