"""Demand that drifts: Kalman filters at several speeds, weighted by their marginal likelihood so far."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from bayesprice.beliefs.belief import Posterior
from bayesprice.beliefs.linalg import Matrix, Vector, inner, outer, times
from bayesprice.beliefs.reading import Reading
from bayesprice.demand.curve import Curve
from bayesprice.pytree import floats, record

# Variance per period of the level and of the elasticity, over one period's noise. The first is no drift.
DEFAULT_SPEEDS = ((0, 0), (0.003, 0), (0.03, 0), (0.2, 0), (1.5, 0), (0.001, 0.002), (0.03, 0.05))
DEFAULT_CHANCES = (0.7, 0.08, 0.05, 0.04, 0.02, 0.08, 0.03)

_SWITCHING = 0.001  # the chance per period that a product changes speed, so that none is ever ruled out
_DIFFUSE = 50.0  # a prediction this much vaguer than the noise says nothing about the noise
_LARGEST_SQUARE = 16.0  # working residuals of counts are skewed, so one may add only this much to σ²


@record
class Bank:
    """One conjugate filter for each pair of speeds."""

    speeds: Float[Array, "speed 2"]
    chances: Float[Array, " speed"]  # before any data
    weights: Float[Array, " speed"]
    mean: Float[Array, "speed state"]
    scale: Float[Array, "speed state state"]  # P: covariance over σ²
    squares: Float[Array, " speed"]
    dof: Array
    typical: Array  # a usual period's variance over σ², which is 1 for conjugate models

    @property
    def noises(self) -> Array:
        return self.squares / self.dof


def start(
    mean: Vector, scale: Matrix, noise: ArrayLike, noise_weight: ArrayLike, speeds: Array, chances: Array
) -> Bank:
    """Every filter at the same prior."""
    ones = jnp.ones_like(chances)
    means, scales = ones[:, None] * mean, ones[:, None, None] * scale
    squares = ones * noise * noise_weight
    return Bank(speeds, chances, chances, means, scales, squares, floats(noise_weight), floats(1.0))


def wander(curve: Curve, speeds: Array) -> Array:
    """The covariance that one period adds at these speeds."""
    level, tilt = outer(curve.as_state(curve.level)), outer(curve.as_state(curve.tilt))
    return speeds[..., 0, None, None] * level + speeds[..., 1, None, None] * tilt


def mean_speeds(bank: Bank) -> Float[Array, " 2"]:
    """The expected variance per period of the level and of the elasticity."""
    return bank.typical * times(bank.speeds.T, bank.weights * bank.noises)


def advance(bank: Bank, curve: Curve, periods: ArrayLike) -> Bank:
    """Let time pass."""
    switched = -jnp.expm1(-_SWITCHING * periods)
    return replace(
        bank,
        scale=bank.scale + wander(curve, bank.speeds * (bank.typical * periods)),
        weights=bank.weights + switched * (bank.chances - bank.weights),
    )


def update(bank: Bank, curve: Curve, reading: Reading) -> Bank:
    """Equations 3 to 5 in each filter, and Bayes' rule between them."""
    pull = times(bank.scale, reading.row)
    predicted = inner(pull, reading.row)
    variance = predicted + reading.variance
    error = reading.surprise(inner(bank.mean, reading.row), predicted / variance)
    square = error**2 / variance
    evidence = -jnp.log(variance * bank.squares) / 2 - (bank.dof + 1) / 2 * jnp.log1p(square / bank.squares)
    counts = inner(bank.weights, predicted) < _DIFFUSE * reading.variance
    if not curve.conjugate:
        counts &= reading.is_exact
        square = counts * jnp.minimum(square, _LARGEST_SQUARE * bank.noises)
    return replace(
        bank,
        weights=jax.nn.softmax(jnp.log(bank.weights) + evidence),
        mean=bank.mean + pull * (error / variance)[:, None],
        scale=bank.scale - outer(pull) / variance[:, None, None],
        squares=bank.squares + jnp.maximum(square + counts * reading.squares, 0.0),
        dof=bank.dof + counts,
    )


def posteriors(bank: Bank) -> Posterior:
    """Each filter's, on the first axis."""
    covs = bank.scale * bank.noises[:, None, None]
    return Posterior(bank.mean, covs, bank.noises, bank.dof * jnp.ones_like(bank.weights))


def merge(weights: Array, parts: Posterior) -> Posterior:
    """One posterior with the mixture's mean and covariance."""
    mean = times(parts.mean.T, weights)
    cov = jnp.sum(weights[:, None, None] * (parts.cov + outer(parts.mean - mean)), axis=0)
    return Posterior(mean, cov, inner(weights, parts.noise), parts.dof[0])


def reset(bank: Bank, which: ArrayLike, mean: Vector, scale: Array) -> Bank:
    """Give the chosen filters this mean and scale."""
    which = jnp.broadcast_to(which, bank.weights.shape)
    return replace(
        bank,
        mean=jnp.where(which[:, None], mean, bank.mean),
        scale=jnp.where(which[:, None, None], scale, bank.scale),
    )
