"""One product's fit in the figures that people read. Pure JAX."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bayesprice.beliefs import pooling
from bayesprice.beliefs.knowledge import Knowledge, Summary, expecting_visitors, summarise
from bayesprice.beliefs.linalg import inner, times
from bayesprice.beliefs.tracking import Tracking
from bayesprice.demand.period import Period
from bayesprice.pytree import Leaf, floats

FEWEST_PERIODS = 6
_STILL_PRICE = 0.003  # a coefficient of variation below which the price has not really moved
_VAGUE_ELASTICITY = 2.5  # a standard deviation above which the product's own sales say next to nothing


class Doubts(NamedTuple):
    """The reasons why a product's sales cannot say which way its price should go."""

    few_periods: Leaf
    still_price: Leaf
    vague: Leaf
    rising: Leaf

    def any(self) -> Array:
        return self.few_periods | self.still_price | self.vague | self.rising


class Estimates(NamedTuple):
    params: dict[str, Leaf]  # as the model's function takes them
    param_sds: dict[str, Leaf]
    effects: Leaf  # each term's coefficient
    elasticity: Leaf  # at the last price
    elasticity_sd: Leaf
    own_elasticity: Leaf  # at the usual price, before pooling
    dof: Leaf
    borrowed: Leaf  # the share of what is known of the elasticity that comes from the prior
    speeds: Leaf  # standard deviations per period of level and elasticity, at the likeliest speeds
    since_change: Leaf
    doubts: Doubts


def doubts(known: Knowledge, summary: Summary) -> Doubts:
    ledger, own = known.ledger, summary.own
    few = ledger.count < FEWEST_PERIODS
    still = (ledger.count > 1) & (
        ledger.price_squares <= ledger.count * (_STILL_PRICE * ledger.mean_price) ** 2
    )
    vague = ~(own.variance < _VAGUE_ELASTICITY**2)
    clearly_rising = ~few & (own.mean > 2 * jnp.sqrt(own.variance))
    return Doubts(few, still, vague & ~few & ~still, (own.mean > 0) & ~still & (~vague | clearly_rising))


def estimates(_: None, known: Knowledge, coming: Period, neutral: Array) -> Estimates:
    """`neutral` are the drivers at which the parameters are stated."""
    curve, coming = known.curve, expecting_visitors(known, coming)
    summary = summarise(known, coming)
    held = summary.posterior

    def params(state: Array) -> dict[str, Array]:
        return curve.model.constrain(curve.theta(state, neutral, held.noise))

    gradients = jax.jacfwd(params)(held.mean)
    price = jnp.where(known.ledger.last_price > 0, known.ledger.last_price, curve.usual_price)
    elasticity = pooling.elasticity(curve, held, price, coming)[0]
    borrowed = floats(0.0) if known.shared is None else summary.final.variance / known.shared.variance
    borrowed = jnp.clip(borrowed, 0.0, 1.0)
    speeds, since_change = jnp.zeros(2), floats(-1.0)
    if isinstance(known.belief, Tracking):
        bank, since_change = known.belief.bank, known.belief.since_change
        likeliest = jnp.argmax(bank.weights)
        speeds = jnp.sqrt(bank.speeds[likeliest] * bank.typical * bank.noises[likeliest])
    return Estimates(
        params=params(held.mean),
        param_sds={name: jnp.sqrt(inner(row, times(held.cov, row))) for name, row in gradients.items()},
        effects=held.mean[curve.own_size :],
        elasticity=elasticity.mean,
        elasticity_sd=jnp.sqrt(elasticity.variance),
        own_elasticity=summary.own.mean,
        # Satterthwaite's rule: the borrowed part of the variance does not depend on σ².
        dof=held.dof / jnp.maximum(1 - borrowed, 1e-3) ** 2,
        borrowed=borrowed,
        speeds=speeds,
        since_change=since_change,
        doubts=doubts(known, summary),
    )
