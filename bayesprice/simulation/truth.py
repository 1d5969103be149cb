"""The truth in one run: what each price sells, and what the best one earns."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.counts import Binomial, Poisson
from bayesprice.demand.outcomes import with_whole_trials
from bayesprice.demand.search import maximise
from bayesprice.runtime.pytree import floats, record, static
from bayesprice.simulation.randomness import Stream

LOG_MEAN_IS_A_LINE = {BUILT_IN[name] for name in ("log-linear", "poisson", "negative-binomial")}


@record
class Truth:
    """One product's true demand, and the terms on which it is sold."""

    params: dict[str, Array]
    context: dict[str, Array]  # its `visitors` is their Poisson rate
    low: Array
    high: Array
    cost: Array
    model: DemandModel = static()
    price_unit: Array | None = None  # set where `params` apply to prices relative to this one
    stock: int | None = static(default=None)  # for the whole season, if it is limited; `cost` is its salvage

    def profit(self, price: Array) -> Array:
        """Return the expected profit of this price in one period."""
        if self.model.regressor is None:
            return (price - self.cost) * self._distribution(price).mean
        return (price - self.cost) * jnp.exp(self._log_median(price) + self.params["noise"] / 2)

    def best_profit(self) -> Array:
        """Return the most that a price within the limits earns in one period."""
        if self.model not in LOG_MEAN_IS_A_LINE:
            return self.profit(maximise(self.profit, self.low, self.high))
        steepness = jnp.maximum(-self.params["slope"] * self._scaled(floats(1.0)), 1 / self.high)
        return self.profit(jnp.clip(self.cost + 1 / steepness, self.low, self.high))

    def visited(self, stream: Stream, period: ArrayLike) -> "Truth":
        """Draw one `period`'s visitors from the `stream`, and return the truth with them for their rate."""
        if "visitors" not in self.context:
            return self
        visitors = Poisson(jnp.log(self.context["visitors"])).quantile(stream.uniform("visitors", period))
        return replace(self, context={**self.context, "visitors": floats(visitors)})

    def sell(self, price: Array, stream: Stream, period: ArrayLike) -> Array:
        """Draw the units that a `price` sells in one `period`, from the run's `stream`."""
        if self.model.regressor is not None:
            shock = jnp.sqrt(self.params["noise"]) * stream.normal("units", period)
            return jnp.exp(self._log_median(price) + shock)
        if isinstance(law := self._distribution(price), Poisson | Binomial):
            return law.quantile(stream.uniform("units", period))
        distribution = self.model.distribution(self.params, self._scaled(price), self.context)
        key = stream.key("units", period)
        if type(distribution).__name__ in ("BinomialLogits", "BinomialProbs"):
            # Under vmap NumPyro's sampler runs both of its loops for every run, each far outside its range.
            return floats(jax.random.binomial(key, distribution.total_count, distribution.probs))
        if type(distribution).__name__ == "BetaBinomial":
            first, second = jax.random.split(key)
            chance = jax.random.beta(first, distribution.concentration1, distribution.concentration0)
            return floats(jax.random.binomial(second, distribution.total_count, chance))
        return floats(with_whole_trials(distribution).sample(key))

    def chances(self, price: Array) -> Array:
        """Return the chances of a demand of 0, 1, … units at this price, short of the whole stock."""
        return jnp.exp(self._distribution(price).log_prob(floats(jnp.arange(self.stock or 0))))

    def _distribution(self, price: Array) -> Any:
        return self.model.law(self.params, self._scaled(price), self.context)

    def _log_median(self, price: Array) -> Array:
        assert self.model.regressor is not None
        return self.params["intercept"] + self.params["slope"] * self.model.regressor(self._scaled(price))

    def _scaled(self, price: Array) -> Array:
        return price if self.price_unit is None else price / self.price_unit
