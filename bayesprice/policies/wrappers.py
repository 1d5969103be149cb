"""The step limit and random exploration, which wrap any policy."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike

from bayesprice.policies.constants import constant, decaying
from bayesprice.policies.situation import Policy, Situation, choose
from bayesprice.runtime.pytree import floats


def limit_step(policy: Policy, max_change: ArrayLike) -> Policy:
    """Keep a `policy` within the share `max_change` of the last price. The first price is free."""
    return Partial(_limited, as_pytree(policy), constant("max_change", max_change))


def explore_randomly(policy: Policy, k0: ArrayLike, k1: ArrayLike = 0.0, k2: ArrayLike = 0.0) -> Policy:
    """Charge a uniformly random price with chance K₀ + K₁·exp(-K₂·t), and otherwise follow the policy."""
    chance = constant("k0 or eta", k0, high=1.0), constant("k1", k1), constant("k2", k2)
    return Partial(_exploring, as_pytree(policy), *chance)


def as_pytree(policy: Policy) -> Policy:
    """Wrap a plain function as a policy that can be passed to compiled code."""
    return policy if isinstance(policy, Partial) else Partial(policy)


def within_step(situation: Situation, max_change: ArrayLike) -> Situation:
    """Return the `situation` with its limits narrowed to one step of at most `max_change`."""
    limits = situation.limits.within_step(situation.ledger.last_price, max_change)
    tightest = max_change if situation.max_change is None else jnp.minimum(max_change, situation.max_change)
    return replace(situation, limits=limits, max_change=floats(tightest))


def uniform_price(situation: Situation, key: Array) -> Array:
    """Draw a price uniformly between this period's limits."""
    low, high = situation.limits.low, situation.limits.high
    return jax.random.uniform(key, dtype=low.dtype, minval=low, maxval=high)


def _limited(policy: Policy, max_change: Array, situation: Situation, key: Array) -> Array:
    return choose(policy, within_step(situation, max_change), key)


def _exploring(policy: Policy, k0: Array, k1: Array, k2: Array, situation: Situation, key: Array) -> Array:
    coin, anywhere, rest = jax.random.split(key, 3)
    explores = jax.random.uniform(coin) < decaying(k0, k1, k2, situation.period)
    return jnp.where(explores, uniform_price(situation, anywhere), policy(situation, rest))
