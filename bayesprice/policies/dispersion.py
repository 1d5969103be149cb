"""Rules that keep prices spread out. Their constants are relative to the mean price, in any currency."""

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike

from bayesprice.policies.constants import constant
from bayesprice.policies.situation import Policy, Situation


def cvp(c: ArrayLike = 0.5, alpha: ArrayLike = 0.5) -> Policy:
    """Controlled variance pricing (den Boer and Zwart, 2014).

    Myopic, unless the prices' variance would fall below c·t^(α-1) times their squared mean; then the
    best price outside an interval around that mean.
    """
    return Partial(_cvp, constant("c", c), constant("alpha", alpha, high=1.0))


def cils(kappa: ArrayLike = 0.3) -> Policy:
    """Constrained iterated least squares (Keskin and Zeevi, 2014).

    The myopic price, pushed at least κ·t^(-1/4) times the mean price away from that mean.
    """
    return Partial(_cils, constant("kappa", kappa))


def _cvp(c: Array, alpha: Array, situation: Situation, key: Array) -> Array:
    outlook, limits, ledger, t = situation.outlook, situation.limits, situation.ledger, situation.period
    myopic, mean, count = outlook.best_price(limits), ledger.mean_price, ledger.count
    keep = jnp.maximum(count, 1) / (count + 1)
    variance = (ledger.price_squares + keep * (myopic - mean) ** 2) / (count + 1)
    gap = mean * jnp.sqrt(c * ((t + 1) ** alpha - t**alpha) / keep)
    below = outlook.best_price(limits.narrowed(0.0, mean - gap))
    above = outlook.best_price(limits.narrowed(mean + gap, jnp.inf))
    # Where the limits cut into the interval, the side that gets further out of it wins.
    room_below, room_above = jnp.minimum(mean - limits.low, gap), jnp.minimum(limits.high - mean, gap)
    profit = outlook.look_ahead(0.0)
    prefers_below = jnp.where(
        room_below == room_above, profit(below) > profit(above), room_below > room_above
    )
    too_narrow = variance < c * t ** (alpha - 1) * mean**2
    return jnp.where(too_narrow, jnp.where(prefers_below, below, above), myopic)


def _cils(kappa: Array, situation: Situation, key: Array) -> Array:
    limits, mean = situation.limits, situation.ledger.mean_price
    myopic = situation.outlook.best_price(limits)
    gap = kappa * situation.period**-0.25 * mean
    # A push into a limit would teach nothing, so it goes the other way.
    upwards = jnp.where(myopic >= mean, mean + gap / 2 <= limits.high, mean - gap / 2 < limits.low)
    pushed = jnp.where(upwards, mean + gap, mean - gap)
    return jnp.where(jnp.abs(myopic - mean) < gap, limits.nearest(pushed), myopic)
