"""What a price gains over the regular one, on its product and on its rivals, and how sure that is."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.beliefs.linalg import inner, times
from bayesprice.beliefs.summary import Posterior
from bayesprice.demand.terms import SUBSTITUTES
from bayesprice.runtime.batching import Indices
from bayesprice.runtime.pytree import Leaf
from bayesprice.sales.table import Floats

_WIDEST = 1.0  # variance of a log ratio of units; beyond it a log-normal mean is all tail


class Gain(NamedTuple):
    """The lasting gain in one period, in money."""

    units: Leaf  # expected at the price
    regular_units: Leaf
    mean: Leaf
    variance: Leaf
    common: Leaf  # [common]: the loadings of the part that all the shop's products share


def gain(posterior: Posterior, cost: Array, price: Array, index_move: Leaf = 0.0) -> Gain:
    """With r the regular price, q its units, and Δ ~ N(μ, v) the log ratio of the price's units to them:

        E[gain] = q ((p − c) exp(μ + v / 2) − (r − c))

    Its variance is g′Pg, with g its gradient in the state. `index_move` is the change in the rivals' index.
    """
    held, last = posterior.estimate, posterior.ledger.last_price
    prices = jnp.stack([price, jnp.where(last > 0, last, price)])
    moves = jnp.stack([index_move, 0.0])[:, None] * np.isin(posterior.curve.terms, SUBSTITUTES)

    def log_units(at: Array, move: Array) -> tuple[Array, Array]:
        period = replace(posterior.period, regressors=posterior.period.regressors + move)
        return jax.value_and_grad(posterior.log_units)(held.mean, at, period)

    logs, rows = jax.vmap(log_units)(prices, moves)
    rows = jnp.nan_to_num(rows)
    spread = inner(rows[0] - rows[1], times(held.cov, rows[0] - rows[1]))
    profits = (prices - cost) * jnp.exp(logs) * jnp.stack([jnp.exp(jnp.clip(spread, 0, _WIDEST) / 2), -1.0])
    gradient = times(rows.T, profits)
    variance = jnp.maximum(inner(gradient, times(held.cov, gradient)), 0.0)
    return Gain(
        jnp.exp(logs[0]), jnp.exp(logs[1]), jnp.sum(profits), variance, times(posterior.common.T, gradient)
    )


def alone_and_together(_: None, posterior: Posterior, cost: Array, price: Array, index_move: Array) -> Gain:
    """On a first axis: if rivals kept their prices, and as they are to move."""
    return jax.vmap(gain, (None, None, None, 0))(posterior, cost, price, jnp.stack([0.0, index_move]))


def credited(both: Gain, shelf: Indices, push: Floats, pull: Floats) -> Gain:
    """Each price's gain with its effect on the others, so that they add up to the shop's.

    `push` [product] is a price's part in the move of its shelf's index, and `pull` [product, 1 + common] a
    product's gain for each unit of that move, with its loadings. Price i is credited pushᵢ Σ pullⱼ over its
    rivals, and what that first order leaves out goes by the size of the pushes.
    """

    def on_shelf(values: Floats) -> Floats:
        found = np.zeros_like(values)
        np.add.at(found, shelf, values)
        return found[shelf]

    alone, together = np.moveaxis(np.concatenate([both.mean[..., None], both.common], axis=2), 1, 0)
    first = push[:, None] * (on_shelf(pull) - pull)
    share = np.abs(push) / np.maximum(on_shelf(np.abs(push)), 1e-300)
    whole = alone + first + share[:, None] * on_shelf(np.nan_to_num(together - alone) - first)
    own = np.nan_to_num(np.maximum(both.variance - np.sum(both.common**2, axis=2), 0.0))
    variance = np.maximum(own[:, 0] + share * on_shelf(own[:, 1] - own[:, 0]), 0.0) + np.sum(
        whole[:, 1:] ** 2, axis=1
    )
    return Gain(both.units[:, 1], both.regular_units[:, 1], whole[:, 0], variance, whole[:, 1:])
