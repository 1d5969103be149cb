"""The exact dynamic programme for limited stock, by a seller who knows demand.

    Vₜ(s) = max over p of Σ P(d | p) [(p − c) min(d, s) + Vₜ₊₁(s − min(d, s))]

c is the salvage, so V is what selling adds to it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bayesprice.demand.search import price_grid
from bayesprice.simulation.truth import Truth

_PRICES = 192  # on a range of ten to one, the best of them loses under 0.01%


def values(truth: Truth, periods: int) -> Float[Array, "period stock"]:
    """Return V for a known `truth`, with 0, 1, … `periods` left and each stock from none to all."""
    assert truth.stock is not None
    prices = price_grid(truth.low, truth.high, _PRICES)
    chances = jax.vmap(truth.chances)(prices)

    def earlier(later: Array, _: None) -> tuple[Array, Array]:
        now = jnp.max(action_values(prices[:, None] - truth.cost, chances, later), axis=0)
        return now, now

    none = jnp.zeros(truth.stock + 1)
    return jnp.concatenate([none[None], jax.lax.scan(earlier, none, length=periods)[1]])


def action_values(margin: Array, chances: Float[Array, "... units"], later: Float[Array, " stock"]) -> Array:
    """Return what a price earns now and leaves for later, for each stock from none to all.

    Args:
        margin: the price less the salvage.
        chances: of a demand of 0, 1, … units at that price, short of the whole stock.
        later: V in the next period, for each stock.
    """
    after = np.arange(later.size) - np.arange(later.size - 1)[:, None]
    return margin * expected_sales(chances) + chances @ later[after.clip(min=0)]


def expected_sales(chances: Float[Array, "... units"]) -> Array:
    """Return E min(d, s) = Σ P(d > i) over i < s for each stock s, from the `chances` of each demand d."""
    sales = jnp.cumsum(1 - jnp.cumsum(chances, axis=-1), axis=-1)
    return jnp.concatenate([0 * sales[..., :1], sales], axis=-1)


def bytes_for(stock: int) -> int:
    """Return the working memory of one programme, for a `stock` of so many units."""
    return 8 * stock * (2 * stock + 4 * _PRICES)
