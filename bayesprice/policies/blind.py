"""Rules that set some or all prices without looking at the sales."""

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike

from bayesprice.policies.constants import constant
from bayesprice.policies.myopic import myopic_price
from bayesprice.policies.situation import Policy, Situation
from bayesprice.policies.wrappers import uniform_price


def fixed(price: ArrayLike | None = None) -> Policy:
    """Always charge this `price`, or the nearest allowed. With none given, keep the last price."""
    return Partial(_unchanged) if price is None else Partial(_fixed, constant("price", price))


def random() -> Policy:
    """Charge a uniformly random price."""
    return Partial(uniform_price)


def design(c: ArrayLike = 14.0) -> Policy:
    """Charge the ceiling and the floor in turn for `c` periods, and the myopic price from then on."""
    return Partial(_design, constant("c", c))


def _fixed(price: Array, situation: Situation, key: Array) -> Array:
    return situation.limits.nearest(jnp.asarray(price))


def _unchanged(situation: Situation, key: Array) -> Array:
    last_price = situation.ledger.last_price
    return jnp.where(last_price > 0, situation.limits.nearest(last_price), myopic_price(situation, key))


def _design(c: Array, situation: Situation, key: Array) -> Array:
    extreme = jnp.where(situation.period % 2 == 1, situation.limits.high, situation.limits.low)
    return jnp.where(situation.period <= c, extreme, myopic_price(situation, key))
