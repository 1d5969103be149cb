"""One product's demand curve for the next period, with its band. Pure JAX, for any model."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import stdtrit

from bayesprice.beliefs.linalg import inner, times
from bayesprice.beliefs.summary import Posterior
from bayesprice.demand.curve import State
from bayesprice.demand.period import Observation, Period

# Student's 95% point against 1 / degrees of freedom, which JAX lacks.
_INVERSE_DOF = np.linspace(1e-9, 1.0, 401)
_LOG_REACH = np.log(stdtrit(1 / _INVERSE_DOF, 0.95))


def band(_: None, posterior: Posterior, prices: Float[Array, " price"]) -> Float[Array, "price 3"]:
    """Return the expected units at each price, and then the two ends of their 90% interval.

    The ends are the states that move demand most for their distance from the mean. That is exact where
    demand depends on one sum of the parameters, and keeps within any model's bounds.

    Args:
        posterior: one product's, for the next period.
        prices: at which to read its curve.
    """
    estimate, next_period, units_at = posterior.estimate, posterior.period, partial(_units, posterior)
    reach = jnp.exp(jnp.interp(1 / estimate.dof, _INVERSE_DOF, _LOG_REACH))

    def at(price: Array) -> Array:
        gradient = jax.jacfwd(units_at)(estimate.mean, price, next_period)
        lever = times(estimate.cov, gradient)
        variance = inner(gradient, lever)
        shift = jnp.where(variance > 0, reach * lever / jnp.sqrt(variance), 0.0)
        states = estimate.mean + jnp.array([[0.0], [-1.0], [1.0]]) * shift
        units = jax.vmap(units_at, (0, None, None))(states, price, next_period)
        return jnp.stack([units[0], jnp.min(units), jnp.max(units)])

    return jax.vmap(at)(prices)


def comparable_units(
    _: None, posterior: Posterior, rows: Observation, charged: Array
) -> Float[Array, " period"]:
    """Scale past sales to the next period's covariates, calendar, visitors and price level, with no deal.

    Drift is left in: taking it out would lever the dots onto the curve, and overstate the evidence.

    Args:
        posterior: one product's, for the next period.
        rows: its past periods, as the filter saw them.
        charged: each period's price, with inflation left in.
    """

    def scaled(row: Observation, price: Array) -> Array:
        state = posterior.estimate.mean
        now, then = (
            _units(posterior, state, price, posterior.period),
            _units(posterior, state, row.price, row.period),
        )
        return row.units * jnp.where(jnp.isfinite(now / then), now / then, 1.0)

    return jax.vmap(scaled)(rows, charged)


def _units(posterior: Posterior, state: State, price: Array, period: Period) -> Array:
    return jnp.exp(posterior.log_units(state, price, period))
