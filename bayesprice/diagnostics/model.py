"""One product's demand as a NumPyro model, at one rate of drift.

The unknowns are the state in the coming period, σ² where the curve keeps that apart, and the walks of the
level and the elasticity that led there. Nothing is filtered, linearised or integrated out.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpyro
from jaxtyping import Array, Bool, Float, Int
from numpyro.distributions import ImproperUniform, constraints
from numpyro.infer.util import log_density

from bayesprice.beliefs.gaussian import Normal
from bayesprice.beliefs.laplace import QuadraticPrior
from bayesprice.beliefs.linalg import Vector, inner, times
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Observation, Period
from bayesprice.runtime.pytree import record, take


@record
class History:
    """The periods that are evidence, filled up to one of a few lengths with copies that weigh nothing."""

    rows: Observation  # with no `sold_out`, so that only the stock-outs pay for quadrature
    weights: Float[Array, " period"]
    ahead: Float[Array, " period"]  # time to the next of them; from the last, to the coming period
    stock_outs: Int[Array, " stock_out"] | None  # their places, filled up with repeats
    next_period: Period


class PooledTerms(NamedTuple):
    """The shop's normal prior on the pooled terms, given the elasticity, as a quadratic in them all."""

    rows: Float[Array, "term state"]
    mean: Float[Array, " coefficient"]  # the elasticity first
    precision: Float[Array, "coefficient coefficient"]


@record
class Prior:
    """What was believed before the history."""

    quadratic: QuadraticPrior  # on the state in the first period, when σ² is `Target.noise`
    scales: Bool[Array, " state"]  # the entries whose spread is in proportion to σ
    noise_guess: Array
    noise_weight: Array  # how many observations the guess is worth; 0 gives the prior 1/σ²
    # A mixture of normals for the coming period's elasticity at the usual price.
    elasticity: Normal | None
    elasticity_chances: Float[Array, " part"] | None
    terms: PooledTerms | None


@record
class Target:
    """A posterior to be sampled."""

    curve: Curve
    history: History
    prior: Prior
    drift: Float[Array, " 2"] | None  # variances per period of level and elasticity, when σ² is `noise`
    noise: Array  # a likely σ²; for a curve that is not conjugate, what divides its log likelihood
    guess: Vector
    held: Bool[Array, " state"]  # the entries that stay at `guess`
    noise_is_held: Array


class Point(NamedTuple):
    """A value for every unknown."""

    state: Vector
    log_noise: Array  # of σ² over `Target.noise`
    walk: Float[Array, "period 2"] | None  # from the coming period, in units of one period's drift


class Draw(NamedTuple):
    """A point in units that mean the same at every rate of drift."""

    state: Vector
    noise: Array
    offsets: Float[Array, "period 2"] | None  # of the level and the elasticity from the coming period's


def demand(target: Target) -> None:
    """The NumPyro model. Priors enter as factors, since they may be flat and apply at different times."""
    curve, history, prior = target.curve, target.history, target.prior
    state = numpyro.sample("state", _flat(curve.size))
    log_noise = numpyro.sample("log_noise", _flat())
    stretch, walk = jnp.exp(log_noise / 2), None
    if target.drift is not None:
        walk = numpyro.sample("walk", _flat(history.ahead.size, 2))
        steps = numpyro.distributions.Normal(
            0.0, stretch * jnp.sqrt(history.ahead)[:, None], validate_args=False
        )
        numpyro.sample("steps", steps, obs=jnp.diff(walk, axis=0, append=0.0))
    draw = as_draw(target, Point(state, log_noise, walk))
    path = states(curve, history, draw)

    widths = jnp.where(prior.scales, stretch, 1.0)
    first = prior.quadratic.centre + (path[0] - prior.quadratic.centre) / widths
    numpyro.factor("first_state", prior.quadratic.at(curve, first) - jnp.sum(jnp.log(widths)))
    numpyro.factor("noise", -prior.noise_weight / 2 * (log_noise + prior.noise_guess / draw.noise))
    if prior.elasticity is not None:
        known = Normal(usual_elasticity(target, state), jnp.zeros(()))
        numpyro.factor("pooling", log_agreement(prior, known))
    if prior.terms is not None:
        offset = (
            jnp.append(usual_elasticity(target, state), times(prior.terms.rows, state)) - prior.terms.mean
        )
        numpyro.factor("pooled_terms", -inner(offset, times(prior.terms.precision, offset)) / 2)
    variances, powers = weighting(target, draw.noise)
    chances = log_chances(curve, history, thetas(curve, history, path, variances))
    numpyro.factor("units", jnp.sum(powers * chances))


def log_posterior(target: Target, point: Point) -> Array:
    return log_density(demand, (target,), {}, point._asdict())[0]


def as_draw(target: Target, point: Point) -> Draw:
    offsets = None if target.drift is None or point.walk is None else point.walk * jnp.sqrt(target.drift)
    return Draw(point.state, target.noise * jnp.exp(point.log_noise), offsets)


def directions(curve: Curve) -> Float[Array, "state 2"]:
    """How the level and the elasticity move the state."""
    return jnp.stack([curve.as_state(curve.level), curve.as_state(curve.tilt)], axis=1)


def states(curve: Curve, history: History, draw: Draw) -> Float[Array, "period state"]:
    if draw.offsets is None:
        return jnp.broadcast_to(draw.state, (history.weights.size, curve.size))
    return draw.state + times(directions(curve), draw.offsets)


def thetas(curve: Curve, history: History, path: Array, noise: Array) -> Float[Array, "period param"]:
    """Return each period's parameters. `noise` is an ordinary period's σ², which a deal multiplies."""
    on_deal = history.rows.period.noise
    noises = jnp.broadcast_to(noise * (1.0 if on_deal is None else on_deal), history.weights.shape)
    return jax.vmap(curve.theta)(path, history.rows.period.regressors, noises)


def weighting(target: Target, noise: Array) -> tuple[Array, Array]:
    """Return each period's σ² and its likelihood's power. An outlier has a larger σ², or a lower power."""
    weights = target.history.weights
    if target.curve.conjugate:
        return noise / jnp.where(weights > 0, weights, 1.0), 1.0 * (weights > 0)
    return jnp.ones_like(weights), weights / target.noise


def log_chances(curve: Curve, history: History, thetas: Array) -> Float[Array, " period"]:
    """Each period's log likelihood."""
    each = jax.vmap(curve.log_likelihood)
    exact, places = each(thetas, history.rows), history.stock_outs
    if places is None:
        return exact
    bounds = replace(take(history.rows, places), sold_out=jnp.ones(places.size, bool))
    # Repeats are sent out of range, so that each place is set once.
    once = jnp.where(jnp.diff(places, prepend=-1) > 0, places, exact.size)
    return exact.at[once].set(each(thetas[places], bounds), mode="drop")


def usual_elasticity(target: Target, state: Vector) -> Array:
    curve, next_period = target.curve, target.history.next_period
    return curve.usual_elasticity(curve.theta(state, next_period.regressors), next_period.context)


def log_agreement(prior: Prior, elasticity: Normal) -> Array:
    """The log density that the prior on the elasticity gives to an estimate of it."""
    assert prior.elasticity is not None
    return jax.nn.logsumexp(elasticity.log_agreement(prior.elasticity), b=prior.elasticity_chances)


def _flat(*shape: int) -> ImproperUniform:
    return ImproperUniform(constraints.real, (), shape, validate_args=False)
