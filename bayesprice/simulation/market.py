"""What a season needs from a market, and the seller who enters it."""

from dataclasses import replace
from typing import Protocol

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs.conjugate import Conjugate
from bayesprice.beliefs.knowledge import Knowledge, observe
from bayesprice.demand.period import Observation, Period
from bayesprice.policies.situation import Policy, assess, choose
from bayesprice.pytree import record
from bayesprice.search import QUICK
from bayesprice.simulation.randomness import Stream
from bayesprice.simulation.shop import Shop


@record
class Seller:
    """What the seller knows, and the conditions that are expected in every period."""

    knowledge: Knowledge
    coming: Period  # NaN visitors stand for the rate learnt so far

    def price(self, policy: Policy, shop: Shop, stream: Stream, period: Array, remaining: Array) -> Array:
        """What the policy charges. Of the shop, the seller sees only the limits and the cost."""
        is_small = self.knowledge.curve.conjugate and isinstance(self.knowledge.belief, Conjugate)
        situation = assess(
            self.knowledge,
            (shop.low, shop.high),
            shop.cost,
            period=period,
            remaining=remaining,
            coming=self.coming,
            search=QUICK._replace(unrolled=is_small),
        )
        return choose(policy, situation, stream.key("policy", period))

    def having_charged(self, price: Array, shop: Shop, stream: Stream, period: ArrayLike) -> "Seller":
        """Sell for one period, and learn from it."""
        shop = shop.visited(stream, period)
        units = shop.sell(price, stream, period)
        regular = shop.model.regressor is not None or not self.knowledge.curve.conjugate
        seen = replace(self.coming, context={name: shop.context[name] for name in self.coming.context})
        observation = Observation(price, units if regular else jnp.maximum(units, 0.0), seen, regular=regular)
        return replace(self, knowledge=observe(self.knowledge, observation))


class Market(Protocol):
    """A pytree that draws each run's shop, and says how it changes."""

    @property
    def moves(self) -> bool:
        """Whether demand changes during a season."""

    @property
    def needs_float64(self) -> bool:
        """Whether the seller's belief is unsafe in float32."""

    def open(self, stream: Stream) -> tuple[Shop, Seller]:
        """One run's shop and seller, before the first period."""

    def moved(self, shop: Shop, stream: Stream, period: Array, periods: int) -> Shop:
        """The shop in this period, given the last one's."""
