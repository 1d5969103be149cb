"""What a season needs from a market, and the seller who enters it."""

from dataclasses import field, replace
from typing import Protocol

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs.belief import Belief, observe, stocked
from bayesprice.beliefs.summary import Posterior, summarise
from bayesprice.demand.period import Observation, Period
from bayesprice.demand.search import QUICK
from bayesprice.policies.situation import Policy, choose, situation_from
from bayesprice.policies.stock import Stock
from bayesprice.runtime.pytree import floats, record
from bayesprice.simulation.randomness import Stream
from bayesprice.simulation.truth import Truth


@record
class Seller:
    """What the seller knows, and the conditions that are expected in every period."""

    belief: Belief
    next_period: Period  # NaN visitors stand for the rate learnt so far
    left: Array | None = field(default=None, kw_only=True)  # of a limited stock
    summary: Posterior | None = field(default=None, kw_only=True)  # kept where it is dear to make

    @property
    def posterior(self) -> Posterior:
        """The posterior for the next period."""
        return self.summary or summarise(self.belief, self.next_period)

    def summarised(self) -> "Seller":
        """Keep the posterior after learning, so that the price and the record of the slope share it."""
        return (
            replace(self, summary=summarise(self.belief, self.next_period))
            if self.belief.spec.drifting
            else self
        )

    def price(self, policy: Policy, truth: Truth, stream: Stream, period: Array, remaining: Array) -> Array:
        """Return what the policy charges.

        Args:
            policy: the one being played.
            truth: of which the seller sees only the limits and the cost.
            stream: the run's random numbers.
            period: t, from 1.
            remaining: the periods after this one.
        """
        is_small = self.belief.curve.conjugate and not (self.belief.spec.drifting or self.belief.curve.terms)
        situation = situation_from(
            self.posterior,
            (truth.low, truth.high),
            truth.cost,
            period=period,
            remaining=remaining,
            search=QUICK._replace(unrolled=is_small),
            stock=None if self.left is None else Stock(self.left, floats(remaining + 1), jnp.asarray(False)),
        )
        return choose(policy, situation, stream.key("policy", period))

    def with_stock(self, units: int, periods: int) -> "Seller":
        """Return the seller with so many `units` to sell in so many `periods`."""
        return replace(self, belief=stocked(self.belief, floats(units / periods)), left=floats(units))

    def having_charged(self, price: Array, truth: Truth, stream: Stream, period: ArrayLike) -> "Seller":
        """Sell for one period, and learn from it."""
        if self.left is not None:
            demand = jnp.sum(jnp.cumsum(truth.chances(price)) < stream.uniform("units", period))
            sold = jnp.minimum(demand, self.left)
            belief = observe(
                self.belief, Observation(price, sold, self.next_period, sold_out=demand >= self.left)
            )
            return replace(self, belief=belief, left=self.left - sold)
        truth = truth.visited(stream, period)
        units = truth.sell(price, stream, period)
        regular = truth.model.regressor is not None or not self.belief.curve.conjugate
        visited = replace(
            self.next_period, context={name: truth.context[name] for name in self.next_period.context}
        )
        observation = Observation(
            price, units if regular else jnp.maximum(units, 0.0), visited, regular=regular
        )
        return replace(self, belief=observe(self.belief, observation))


class Market(Protocol):
    """A pytree that draws each run's truth, and says how it changes."""

    @property
    def moves(self) -> bool:
        """Whether demand changes during a season."""

    @property
    def needs_float64(self) -> bool:
        """Whether the seller's belief is unsafe in float32."""

    def open(self, stream: Stream) -> tuple[Truth, Seller]:
        """Draw one run's truth and seller from its `stream`, as they are before the first period."""

    def moved(self, truth: Truth, stream: Stream, period: Array, periods: int) -> Truth:
        """Return the truth in this `period` of so many `periods`, given the last one's `truth`."""
