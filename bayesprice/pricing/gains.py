"""What a price gains over the regular one, and how sure that is. Pure JAX."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bayesprice.beliefs.linalg import inner, times
from bayesprice.beliefs.summary import Posterior
from bayesprice.runtime.pytree import Leaf

_WIDEST = 1.0  # variance of a log ratio of units; beyond it a log-normal mean is all tail


class Gain(NamedTuple):
    """The lasting gain in one period, in money."""

    units: Leaf  # expected at the price
    mean: Leaf
    variance: Leaf
    common: Leaf  # [common]: the loadings of the part that all the shop's products share


def gain(posterior: Posterior, cost: Array, price: Array) -> Gain:
    """With r the regular price, q its units, and Δ ~ N(μ, v) the log ratio of the price's units to them:

        E[gain] = q ((p − c) exp(μ + v / 2) − (r − c))

    Its variance is g′Pg, with g its gradient in the state.
    """
    held, last = posterior.estimate, posterior.ledger.last_price
    prices = jnp.stack([price, jnp.where(last > 0, last, price)])
    logs, rows = jax.vmap(lambda at: jax.value_and_grad(posterior.log_units)(held.mean, at))(prices)
    rows = jnp.nan_to_num(rows)
    spread = inner(rows[0] - rows[1], times(held.cov, rows[0] - rows[1]))
    profits = (prices - cost) * jnp.exp(logs) * jnp.stack([jnp.exp(jnp.clip(spread, 0, _WIDEST) / 2), -1.0])
    gradient = times(rows.T, profits)
    variance = jnp.maximum(inner(gradient, times(held.cov, gradient)), 0.0)
    return Gain(jnp.exp(logs[0]), jnp.sum(profits), variance, times(posterior.common.T, gradient))
