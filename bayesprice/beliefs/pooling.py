"""Products borrow strength: a hierarchical prior on the elasticity at the usual price."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bayesprice.beliefs.constants import Constants
from bayesprice.beliefs.gaussian import Gaussian, Normal, mixed, with_marginal
from bayesprice.beliefs.linalg import Vector, inner, times
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Period
from bayesprice.demand.regression import USUAL_ELASTICITY
from bayesprice.runtime.pytree import all_finite, floats, select, stack

_SHOP_SD = 1.2  # of a shop's mean elasticity around the usual one: the weak prior that demand falls
_SPREAD, _LOG_SPREAD_SD = 0.8, 0.7  # a log-normal prior on how much products differ


def shared_priors(own: Normal, counts: Float[Array, " product"]) -> Normal:
    """Each product's prior, from all the others' own estimates. `counts` is 0 for one to leave out.

    The shop's mean is integrated out exactly, and the spread between products on a grid.
    """
    offsets = jnp.linspace(-3.0, 3.5, 40)
    spreads = (_SPREAD * jnp.exp(_LOG_SPREAD_SD * offsets))[:, None] ** 2
    precisions = counts / (own.variance + spreads)
    deviations = own.mean - USUAL_ELASTICITY

    def others(terms: Array) -> Array:
        return jnp.sum(terms, axis=1, keepdims=True) - terms

    precision, score = others(precisions) + _SHOP_SD**-2, others(precisions * deviations)
    misfit = others(counts * jnp.log(own.variance + spreads) + precisions * deviations**2)
    means, variances = USUAL_ELASTICITY + score / precision, spreads + 1 / precision
    log_weights = -(misfit - score**2 / precision + jnp.log(precision) + offsets[:, None] ** 2) / 2
    # A product's own data speak on the spread too, so that a true exception is not dragged to the rest.
    log_weights += counts * own.log_agreement(Normal(means, variances))
    return mixed(jax.nn.softmax(log_weights, axis=0), Normal(means, variances))


def elasticity(curve: Curve, held: Gaussian, price: Array | None, period: Period) -> tuple[Normal, Vector]:
    """The elasticity at a price, or else the usual one, to first order in the state, and its gradient."""

    def at(state: Vector) -> Array:
        theta = curve.theta(state, period.drivers)
        if price is None:
            return curve.usual_elasticity(theta, period.context)
        return curve.elasticity(theta, price, period.context)

    value, gradient = jax.value_and_grad(at)(held.mean)
    return Normal(value, jnp.maximum(inner(gradient, times(held.cov, gradient)), 1e-18)), gradient


def remembering(own: Normal, prior: Normal, before: Normal, constants: Constants) -> tuple[Normal, Array]:
    """The elasticity after a step change, which may or may not have moved it from what it was `before`.

    Also the log density that the two cases together give to `own`.
    """
    cases = stack(before.times(prior), prior)
    agreements = own.log_agreement(cases) + jnp.log(
        jnp.array([constants.slope_survives, 1 - constants.slope_survives])
    )
    return mixed(jax.nn.softmax(agreements), own.times(cases)), jax.nn.logsumexp(agreements)


def bent_to(curve: Curve, held: Gaussian, wanted: Normal, log_mean: Array, period: Period) -> Gaussian:
    """`with_marginal` for a curve that bends in its parameters, in steps that keep its level."""

    def step(held: Gaussian, share: Array) -> tuple[Gaussian, None]:
        own, gradient = elasticity(curve, held, None, period)
        held = with_marginal(
            held, gradient, own, Normal(own.mean + share * (wanted.mean - own.mean), wanted.variance)
        )
        return replace(held, mean=curve.lifted_to(log_mean, held.mean, curve.usual_price, period)), None

    moved = jax.lax.scan(step, held, floats([0.3, 0.5, 1.0, 1.0, 0.0]))[0]
    return select(all_finite(moved), moved, held)
