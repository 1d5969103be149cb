"""Rules that explore by chance."""

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike

from bayesprice.policies.constants import constant, decaying
from bayesprice.policies.myopic import myopic
from bayesprice.policies.situation import Policy, Situation
from bayesprice.policies.wrappers import explore_randomly

_CELLS = 32


def epsilon(k0: ArrayLike = 0.0, k1: ArrayLike = 0.5, k2: ArrayLike = 0.05) -> Policy:
    """Charge a random price with chance K₀ + K₁·exp(-K₂·t), and otherwise the myopic one."""
    return explore_randomly(myopic(), k0, k1, k2)


def softmax(k0: ArrayLike = 0.0, k1: ArrayLike = 3000.0, k2: ArrayLike = 0.05) -> Policy:
    """Draw from the density exp(R(p) / τ), with τ = K₀ + K₁·exp(-K₂·t) in money (equation 24)."""
    return Partial(_softmax, constant("k0", k0), constant("k1", k1), constant("k2", k2))


def thompson() -> Policy:
    """Charge the best price for one draw from the posterior."""
    return Partial(_thompson)


def _thompson(situation: Situation, key: Array) -> Array:
    return situation.outlook.draw(key).best_price(situation.limits)


def _softmax(k0: Array, k1: Array, k2: Array, situation: Situation, key: Array) -> Array:
    """Invert the distribution on cells that shrink towards the mode, so that it stays sharp as τ falls."""
    outlook, limits = situation.outlook, situation.limits
    mode = outlook.best_price(limits)
    place = jnp.linspace(-1.0, 1.0, _CELLS + 1)
    edges = mode + place**3 * jnp.where(place < 0, mode - limits.low, limits.high - mode)
    profits = jax.vmap(outlook.expected_profit)((edges[:-1] + edges[1:]) / 2)
    temperature = jnp.maximum(decaying(k0, k1, k2, situation.period), 1e-30)
    widths = jnp.diff(edges)
    masses = widths * jnp.exp(
        (profits - jnp.max(jnp.where(widths > 0, profits, -jnp.inf))).clip(max=0) / temperature
    )
    ends = jnp.cumsum(masses)
    crossed = (jax.random.uniform(key, dtype=mode.dtype) * ends[-1] - ends + masses) / (masses + 1e-30)
    price = limits.low + jnp.sum(widths * jnp.clip(crossed, 0, 1))
    return jnp.where(jnp.isfinite(price), price, mode)
