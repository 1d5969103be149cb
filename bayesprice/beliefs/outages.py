"""Spells in which a good seller sells next to nothing: more often an empty shelf than a change in demand."""

import jax.numpy as jnp
from jaxtyping import Array

from bayesprice.demand.period import Observation
from bayesprice.pytree import Leaf, floats, record

_BEGINS, _GOES_ON = 0.01, 0.7  # chances per period
_LONGEST = 20  # periods; past that, demand has gone
GOOD_SELLER = 8.0  # expected units below which an empty period needs no explaining
_TRICKLE_FIT = 0.3  # how well an outage explains a trickle, where it explains no sales at all with 1
_FADING, _LEEWAY = 0.99, 1.05  # of the dearest price that sold: per period, and for a price to count as tried


@record
class Outage:
    """Whether a product is off sale though nobody has said so."""

    chance: Leaf  # in the latest period
    count: Leaf  # periods in which that was likelier than not
    length: Leaf  # of the spell so far
    dearest: Leaf  # the highest price that has sold of late

    @property
    def goes_on(self) -> Array:
        """The chance that the next period is part of an outage that has begun."""
        return _GOES_ON * self.chance

    def explains(self, seen: Observation, expected: Array) -> tuple[Array, Array]:
        """The prior chance of an outage in this period, and how well one would fit it."""
        # At an untried price, selling nothing may be the price's doing, and must be learnt at once.
        begins = _BEGINS * (seen.price <= _LEEWAY * self.dearest)
        prior = (
            (self.goes_on + begins * (1 - self.chance)) * (expected >= GOOD_SELLER) * (self.length < _LONGEST)
        )
        return prior, jnp.where(seen.units == 0, 1.0, _TRICKLE_FIT * (seen.units <= trickle(expected)))

    def after(self, seen: Observation, chance: Array) -> "Outage":
        sold_at = jnp.where(seen.units > 0, seen.price, 0.0)
        dearest = jnp.maximum(_FADING * self.dearest, sold_at)
        is_out = chance > 0.5
        length = jnp.where(is_out | (seen.units == 0), self.length + 1, 0.0)
        return Outage(chance, self.count + is_out, length, dearest)


def trickle(expected: Leaf) -> Leaf:
    """The most that still sells in an outage."""
    return 1 + 0.03 * expected


def start() -> Outage:
    return Outage(*[floats(0.0)] * 4)
