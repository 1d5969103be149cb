"""Which prices may be charged."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from bayesprice.demand.search import Objective, Search, maximise
from bayesprice.runtime.pytree import Leaf, record

_SLACK = 1e-7  # in lattice spacings, so that rounding noise never skips a price


@record
class Lattice:
    """Allowed prices: any multiple of `spacing` plus one of `endings`. A spacing of 0 allows every price."""

    spacing: Leaf
    endings: Leaf  # [ending]

    def below(self, price: Leaf) -> Leaf:
        return -replace(self, endings=-self.endings).above(-price)

    def above(self, price: Leaf) -> Leaf:
        xp: Any = jnp if any(isinstance(one, jax.Array) for one in (price, self.spacing)) else np
        spacing = xp.where(self.spacing > 0, self.spacing, 1.0)
        multiples = xp.ceil((price[..., None] - self.endings) / spacing - _SLACK)
        return xp.where(self.spacing > 0, xp.min(multiples * spacing + self.endings, axis=-1), price)


@record
class Limits:
    """The lowest and highest price, and perhaps a lattice between them."""

    low: Array
    high: Array
    lattice: Lattice | None = None

    def narrowed(self, low: ArrayLike, high: ArrayLike) -> "Limits":
        """The part that lies in [low, high]; if none does, the end nearest to it."""
        return replace(self, low=jnp.clip(low, self.low, self.high), high=jnp.clip(high, self.low, self.high))

    def within_step(self, last_price: Array, max_change: ArrayLike) -> "Limits":
        """The part that one move can reach. With no last price, all of it."""
        reach = jnp.where(last_price > 0, last_price * max_change, jnp.inf)
        return self.narrowed(last_price - reach, last_price + reach)

    @property
    def is_empty(self) -> Array:
        """Whether the lattice has no price between the limits."""
        if self.lattice is None:
            return jnp.asarray(False)
        return self.lattice.above(self.low) > self.lattice.below(self.high) * (1 + 1e-12)

    def neighbours(self, price: Array) -> Array:
        """The allowed prices next to these, on a new first axis."""
        if self.lattice is None:
            return jnp.clip(price, self.low, self.high)[None]
        both = jnp.stack([self.lattice.below(price), self.lattice.above(price)])
        allowed = jnp.clip(both, self.lattice.above(self.low), self.lattice.below(self.high))
        return jnp.clip(allowed, self.low, self.high)

    def nearest(self, price: Array) -> Array:
        """The allowed price nearest to this one."""
        if self.lattice is None:
            return jnp.clip(price, self.low, self.high)
        below, above = self.neighbours(price)
        return jnp.where(price - below <= above - price, below, above)

    def maximise(self, objective: Objective, search: Search) -> Array:
        """The allowed price at which the objective is highest."""
        return maximise(
            objective, self.low, self.high, search, None if self.lattice is None else self.neighbours
        )
