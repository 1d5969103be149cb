"""Goods that must sell by a date: what is left of them, and how much of it a price would sell."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array

from bayesprice.beliefs.linalg import inner, times
from bayesprice.beliefs.summary import Posterior
from bayesprice.demand.search import best_of, price_grid
from bayesprice.policies.general_outlook import GeneralOutlook
from bayesprice.runtime.pytree import Leaf, record

_AMPLE = 0.02  # the chance of selling out, under which stock does not bear on the price
WIDEST_LEVEL = 1.5**2  # variance of log demand; more is only the flatness of a prior
_TRIED = 17  # prices among which the usual one is sought


@record
class Stock:
    """One product's stock. If it is restocked, `left` is infinite and `periods` is 0."""

    left: Leaf
    periods: Leaf  # to sell it in, the next one included
    never_rises: Leaf  # whether its price may only fall


@record
class Supply:
    """A product's stock, as a policy sees it."""

    stock: Stock
    binds: Array  # false if there is so much that the usual prices are right
    outlook: GeneralOutlook


def is_binding(
    posterior: Posterior, stock: Stock, cost: Array, low: Array, high: Array, growth: Leaf
) -> Array:
    """Tell whether a product might sell out at the price that ignores stock, or must never rise again.

    Args:
        posterior: for this period.
        stock: what is left, and the periods to sell it in.
        cost: of one unit, which is its salvage.
        low: the season's lowest price.
        high: its highest.
        growth: the market in later periods, over this one's; or None.
    """
    estimate = posterior.estimate

    def profit(price: Array) -> Array:
        return (price - cost) * jnp.exp(posterior.log_units(estimate.mean, price))

    price = best_of(profit, price_grid(low, high, _TRIED))
    log_units, row = jax.value_and_grad(posterior.log_units)(estimate.mean, price)
    log_demand = log_units + jnp.log1p((stock.periods - 1) * (1.0 if growth is None else growth))
    doubt = (
        jnp.fmin(inner(row, times(estimate.cov, row)), WIDEST_LEVEL)
        + stock.periods * posterior.drift[0] ** 2 / 3
    )
    spread = jnp.sqrt(doubt + 1 / jnp.maximum(stock.left, 1.0) + 0.25 / jnp.maximum(stock.periods, 1.0))
    is_short = ndtr((log_demand - jnp.log(stock.left)) / spread) > _AMPLE
    return (stock.periods > 0) & (is_short | stock.never_rises)


def sharpness(variance: Leaf, xp: Any = jnp) -> Leaf:
    """Return the n of `sold`.

    When stock equals expected demand, a gamma or a Poisson leaves about 1 / √(2π / variance + π / 3) of it
    unsold, which sets 2^(−1/n).

    Args:
        variance: demand's squared coefficient of variation.
        xp: `jax.numpy` or NumPy.
    """
    return -math.log(2) / xp.log1p(-1 / xp.sqrt(2 * math.pi / (variance + 1e-4) + math.pi / 3))


def sold(log_demand: Leaf, stock: Leaf, sharp: Leaf, xp: Any = jnp) -> Leaf:
    """Approximate the expected sales from a stock: E min(S, demand) ≈ (S⁻ⁿ + μ⁻ⁿ)^(−1/n).

    Args:
        log_demand: log μ, where μ is the expected demand.
        stock: S.
        sharp: n, from `sharpness`.
        xp: `jax.numpy` or NumPy.
    """
    return stock * xp.exp(-xp.logaddexp(0.0, sharp * (xp.log(stock) - log_demand)) / sharp)
