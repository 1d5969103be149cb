"""A period that gives only a bound on log units, as the normal observation that teaches the same."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import log_ndtr
from jaxtyping import Array

from bayesprice.demand.period import Observation

_HALF_UNIT = 0.5  # a period that sold nothing had less demand than this
_WIDEST = 3.0  # predictions vaguer than this many σ² would throw the stand-in far past the bound


class StandIn(NamedTuple):
    """An observation of log units. Variances are in multiples of σ²."""

    value: Array
    variance: Array
    squares: Array  # what to add to the residual sum of squares, besides its own residual
    misfit: Array  # like a squared standardised residual


def log_units(seen: Observation) -> Array:
    """Log units, or the log of the bound on them."""
    return jnp.log(jnp.where(seen.units > 0, seen.units, _HALF_UNIT))


def is_bound(seen: Observation) -> Array:
    return (seen.units == 0) if seen.sold_out is None else seen.sold_out | (seen.units == 0)


def stand_in(seen: Observation, predicted: Array, variance: Array, noise: Array) -> StandIn:
    """Match the moments of the truncated normal. An ordinary period stands for itself."""
    value, side = log_units(seen), jnp.where(seen.units == 0, -1.0, 1.0)
    misfit = (value - predicted) ** 2 / ((variance + 1) * noise)
    predicted = jnp.where(variance > 1e3, value, predicted)  # with no data, the bound is the best guess
    variance = jnp.minimum(variance, _WIDEST)
    sd = jnp.sqrt((variance + 1) * noise)
    distance = jnp.clip(side * (value - predicted) / sd, -5.0, 30.0)
    log_chance = log_ndtr(-distance)
    hazard = jnp.exp(-(distance**2) / 2 - log_chance) / jnp.sqrt(2 * jnp.pi)
    shrink = jnp.clip(hazard * (hazard - distance), 1e-9, 1.0)
    bound = is_bound(seen)
    return StandIn(
        value=jnp.where(bound, predicted + side * sd * hazard / shrink, value),
        variance=jnp.where(bound, (variance + 1) / shrink - variance, 1.0),
        squares=jnp.where(bound, noise * (1 + distance * hazard - hazard**2 / shrink), 0.0),
        misfit=jnp.where(bound, -2 * log_chance, misfit),
    )
