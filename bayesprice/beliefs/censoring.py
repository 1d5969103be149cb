"""A period that gives only a bound on log units, as the normal observation that teaches the same.

It is never revised, so it needs σ² to be roughly known. Products with stock-outs from the start are refitted.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array

from bayesprice.demand.period import Observation

_WIDEST = 3.0  # predictions vaguer than this many σ² would throw the stand-in far past the bound


class StandIn(NamedTuple):
    """An observation of log units. Variances are in multiples of σ²."""

    value: Array
    variance: Array
    squares: Array  # what to add to the residual sum of squares, besides its own residual
    misfit: Array  # like a squared standardised residual


def stand_in(seen: Observation, predicted: Array, variance: Array, noise: Array) -> StandIn:
    """Match the moments of the truncated normal. An ordinary period stands for itself."""
    value, side = seen.log_units, seen.log_side
    misfit = (value - predicted) ** 2 / ((variance + 1) * noise)
    predicted = jnp.where(variance > 1e3, value, predicted)  # with no data, the bound is the best guess
    variance = jnp.minimum(variance, _WIDEST)
    sd = jnp.sqrt((variance + 1) * noise)
    distance = jnp.clip(side * (value - predicted) / sd, -5.0, 30.0)
    log_chance = log_ndtr(-distance)
    hazard = jnp.exp(-(distance**2) / 2 - log_chance) / jnp.sqrt(2 * jnp.pi)
    shrink = jnp.clip(hazard * (hazard - distance), 1e-9, 1.0)
    bound = side != 0
    return StandIn(
        value=jnp.where(bound, predicted + side * sd * hazard / shrink, value),
        variance=jnp.where(bound, (variance + 1) / shrink - variance, 1.0),
        squares=jnp.where(bound, noise * (1 + distance * hazard - hazard**2 / shrink), 0.0),
        misfit=jnp.where(bound, -2 * log_chance, misfit),
    )
