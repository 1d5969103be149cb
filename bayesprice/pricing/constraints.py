"""The limits on one product's price, and which gives way where they conflict. Pure JAX."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from bayesprice.policies.limits import Lattice, Limits
from bayesprice.policies.stock import Stock
from bayesprice.runtime.pytree import Leaf, record, select

DEFAULT_REACH = 0.1  # the default range reaches at least this far either side of the last price


@record
class Constraints:
    """One product's cost and limits."""

    cost: Leaf
    floor: Leaf  # given by the user; 0 for none
    ceiling: Leaf  # given by the user; infinite for none
    lowest_seen: Leaf
    highest_seen: Leaf
    lattice: Lattice | None = None
    in_doubt: Leaf | None = None  # for a reason that the belief itself does not show
    least: Leaf = 0.0  # the price at the lowest margin allowed
    stock: Stock | None = None  # if it is limited, `cost` is the salvage


class Bounds(NamedTuple):
    season: Limits  # where the price can go in time
    now: Limits
    firm: Limits  # for now, without the defaults, which give way to the shop's rules
    overruled: Array  # whether a weaker limit had to give way


def bounds(constraints: Constraints, last_price: Array, max_change: Array, test_change: Array) -> Bounds:
    """Given limits come first, then the step, then the cost as a floor, then the default range.

    `test_change` is a further, tighter step, which gives way to the lattice.
    """
    given = Limits(
        jnp.maximum(constraints.floor, constraints.least), constraints.ceiling, constraints.lattice
    )
    usual = Limits(
        jnp.where(
            constraints.floor > 0, 0.0, jnp.minimum(constraints.lowest_seen, (1 - DEFAULT_REACH) * last_price)
        ),
        jnp.where(
            jnp.isfinite(constraints.ceiling),
            jnp.inf,
            jnp.maximum(constraints.highest_seen, (1 + DEFAULT_REACH) * last_price),
        ),
    )

    def with_the_rest(limits: Limits) -> Limits:
        return limits.narrowed(constraints.cost, jnp.inf).narrowed(usual.low, usual.high)

    season = with_the_rest(given)
    if constraints.stock is not None:
        high = jnp.where(constraints.stock.never_rises & (last_price > 0), last_price, jnp.inf)
        given = replace(given, low=jnp.minimum(given.low, high), high=jnp.minimum(given.high, high))
    stepped = given.within_step(last_price, max_change)
    now = with_the_rest(stepped.within_step(last_price, test_change))
    step_is_moot = (last_price > 0) & (
        jnp.abs(jnp.clip(last_price, given.low, given.high) / last_price - 1) > max_change
    )
    overruled = step_is_moot | (now.high < constraints.cost) | (now.low > usual.high) | (now.high < usual.low)
    if constraints.lattice is not None:
        # If no allowed price is left, take the nearest one that the fewest limits have to give way for.
        wanted = jnp.clip(last_price, now.low, now.high)
        for wider in (
            stepped.narrowed(constraints.cost, jnp.inf),
            stepped,
            select(step_is_moot, given, stepped),
        ):
            wider = replace(wider, low=jnp.maximum(wider.low, 1e-3 * wanted))
            price, mends = wider.nearest(wanted), now.is_empty & ~wider.is_empty
            overruled |= mends
            now = select(mends, replace(now, low=price, high=price), now)
    firm = Limits(jnp.minimum(stepped.low, now.low), jnp.maximum(stepped.high, now.high))
    return Bounds(
        Limits(jnp.minimum(season.low, now.low), jnp.maximum(season.high, now.high)), now, firm, overruled
    )
