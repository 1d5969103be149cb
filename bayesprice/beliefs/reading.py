"""Reads any model's period as one normal observation of the state, so that one Kalman filter serves all."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bayesprice.beliefs import censoring
from bayesprice.beliefs.conjugate import regressors
from bayesprice.beliefs.laplace import level_information
from bayesprice.beliefs.linalg import Matrix, Vector, inner, times
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Observation
from bayesprice.pytree import floats
from bayesprice.search import derivatives

_NEWTON_STRIDES = (2.0, 2.0, 1.5, 1.0, 0.7, 0.5)  # shrinking, so that the steps cannot cycle
_HEADROOM = 0.5  # so that the ceiling never binds on an ordinary period


class Reading(NamedTuple):
    """value ~ N(row · state, σ² · variance), with what it takes to compare beliefs by it."""

    row: Vector
    value: Array
    variance: Array
    squares: Array  # see `StandIn`
    is_exact: Array  # false for a bound
    misfit: Array  # like a squared standardised residual, once `best_fit` is taken off
    best_fit: Array  # the part of the misfit that the state did not remove
    vagueness: Array  # the prediction's variance over the observation's
    ceiling: Array | None = None  # the level that fits this period best, which no filter should rise past

    def surprise(self, predicted: Array, gain: Array) -> Array:
        """The value less a filter's prediction. Linearising overstates a large count without limit."""
        error = self.value - predicted
        if self.ceiling is None:
            return error
        return jnp.minimum(error, jnp.maximum(self.ceiling - predicted, 0.0) / jnp.maximum(gain, 1e-12))


def row_at(curve: Curve, state: Vector, seen: Observation) -> Vector:
    """How the state moves the level of demand in this period."""
    if curve.conjugate:
        return jnp.append(1.0, regressors(curve, seen.price, seen.period))
    drivers = seen.period.drivers
    direction = curve.sensitivity(curve.theta(state, drivers), seen.price, seen.period.context)
    return times(curve.loading(drivers).T, direction)


def read(curve: Curve, mean: Vector, cov: Matrix, noise: Array, seen: Observation) -> Reading:
    """The period as a normal observation, near where it leaves the belief N(mean, cov)."""
    row = row_at(curve, mean, seen)
    pull = times(cov, row)
    variance = jnp.maximum(inner(row, pull), 1e-12)
    if curve.conjugate:
        found = censoring.stand_in(seen, inner(row, mean), variance / noise, noise)
        exact = seen.log_side == 0
        vagueness = jnp.where(exact, variance / noise, 0.0)
        return Reading(row, *found[:3], exact, found.misfit, floats(0.0), vagueness)

    drivers, context = seen.period.drivers, seen.period.context
    centre, heading = curve.theta(mean, drivers), times(curve.loading(drivers), pull / variance)

    def log_likelihood(shift: Array) -> Array:
        return curve.log_likelihood(centre + shift * heading, seen)

    def newton(shift: Array, stride: Array) -> tuple[Array, None]:
        score, bend = derivatives(log_likelihood, shift)
        step = (score / noise - shift / variance) / (jnp.abs(bend) / noise + 1 / variance)
        return shift + jnp.clip(jnp.nan_to_num(step, nan=-shift / 2), -stride, stride), None

    exact = jnp.asarray(True) if seen.sold_out is None else ~curve.is_bound(seen)
    ratio = (seen.units + 0.5) / (jnp.abs(curve.mean(centre, seen.price, context)) + 0.5)
    guesses = jnp.array([0.0, 0.5, 1.0]) * jnp.log(ratio)
    heights = jax.vmap(log_likelihood)(guesses) / noise - guesses**2 / (2 * variance)
    guess = guesses[jnp.argmax(jnp.nan_to_num(heights, nan=-jnp.inf))]
    shift = jax.lax.scan(newton, guess, floats(_NEWTON_STRIDES))[0]
    height, score = jax.jvp(log_likelihood, (shift,), (floats(1.0),))
    own_variance = 1 / level_information(curve, centre + shift * heading, seen)
    value = inner(row, mean) + shift + score * own_variance
    ceiling = inner(row, mean) + shift + _HEADROOM + jnp.log1p(jnp.maximum(score * own_variance, 0.0))
    best_fit = -2 * height / noise
    misfit, vagueness = best_fit + shift**2 / variance, variance / (noise * own_variance)
    return Reading(row, value, own_variance, floats(0.0), exact, misfit, best_fit, vagueness, ceiling)
