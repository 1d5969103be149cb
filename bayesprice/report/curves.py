"""One product's demand curve for the coming period, with its band. Pure JAX, for any model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import stdtrit

from bayesprice.beliefs.belief import Posterior
from bayesprice.beliefs.knowledge import Knowledge, expecting_visitors, posterior
from bayesprice.beliefs.linalg import inner, times
from bayesprice.demand.curve import Curve, State
from bayesprice.demand.period import Observation, Period

# Student's 95% point against 1 / degrees of freedom, which JAX lacks.
_INVERSE_DOF = np.linspace(1e-9, 1.0, 401)
_LOG_REACH = np.log(stdtrit(1 / _INVERSE_DOF, 0.95))


class Today(NamedTuple):
    """What is believed about the coming period."""

    curve: Curve
    held: Posterior
    coming: Period

    def units(self, state: State, price: Array, period: Period) -> Array:
        theta = self.curve.theta(state, period.drivers, self.held.noise)
        return self.curve.mean(theta, price, period.context)


def band(
    _: None, known: Knowledge, coming: Period, prices: Float[Array, " price"]
) -> tuple[Float[Array, "price 3"], Today]:
    """Expected units at each price, then the two ends of its 90% interval.

    The ends are the states that move demand most for their distance from the mean. That is exact where
    demand depends on one sum of the parameters, and keeps within any model's bounds.
    """
    coming = expecting_visitors(known, coming)
    held = posterior(known, coming)
    today = Today(known.curve, held, coming)
    reach = jnp.exp(jnp.interp(1 / held.dof, _INVERSE_DOF, _LOG_REACH))

    def at(price: Array) -> Array:
        gradient = jax.jacfwd(today.units)(held.mean, price, coming)
        pull = times(held.cov, gradient)
        variance = inner(gradient, pull)
        shift = jnp.where(variance > 0, reach * pull / jnp.sqrt(variance), 0.0)
        states = held.mean + jnp.array([[0.0], [-1.0], [1.0]]) * shift
        units = jax.vmap(today.units, (0, None, None))(states, price, coming)
        return jnp.stack([units[0], jnp.min(units), jnp.max(units)])

    return jax.vmap(at)(prices), today


def comparable_units(_: None, today: Today, rows: Observation) -> Float[Array, " period"]:
    """Past sales, scaled to the coming period's covariates, calendar and visitors.

    Drift is left in: taking it out would pull the dots onto the curve, and overstate the evidence.
    """

    def scaled(seen: Observation) -> Array:
        now, then = (today.units(today.held.mean, seen.price, when) for when in (today.coming, seen.period))
        return seen.units * jnp.where(jnp.isfinite(now / then), now / then, 1.0)

    return jax.vmap(scaled)(rows)
