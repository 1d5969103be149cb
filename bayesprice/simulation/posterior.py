"""One product of a real shop as a market: its demand is drawn from the posterior that its sales gave."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bayesprice.beliefs.knowledge import Knowledge, expecting_visitors, posterior
from bayesprice.beliefs.linalg import times
from bayesprice.demand.period import Period
from bayesprice.policies.situation import Policy, Situation
from bayesprice.pricing.decision import Rules, next_price
from bayesprice.pricing.terms import Terms
from bayesprice.pytree import floats, record, static
from bayesprice.search import QUICK
from bayesprice.simulation.market import Seller
from bayesprice.simulation.randomness import Stream
from bayesprice.simulation.shop import Shop

# With fewer degrees of freedom the draws of σ² are so wild that a few runs would decide every mean.
_FEWEST_DOF = 10.0


@record
class AdvisedSeller(Seller):
    """Prices as `recommend` does: on the shop's price steps, and with test moves if `cautious`."""

    terms: Terms
    cautious: bool = static()

    def price(self, policy: Policy, shop: Shop, stream: Stream, period: Array, remaining: Array) -> Array:
        def quickly(situation: Situation, _: Array) -> Array:
            outlook = situation.outlook
            outlook = replace(outlook, trade=replace(outlook.trade, search=QUICK))  # type: ignore[type-var]
            return policy(replace(situation, outlook=outlook), stream.key("policy", period))

        rules = Rules(quickly, None, period, remaining, jnp.array(0), self.cautious)
        return next_price(rules, self.knowledge, self.coming, self.terms, None, jnp.array(0))


@record
class PosteriorMarket:
    """Demand stays all season as it was drawn for the coming period. `terms` must give both limits."""

    knowledge: Knowledge
    coming: Period
    terms: Terms
    cautious: bool = static()

    moves = False
    needs_float64 = True

    def open(self, stream: Stream) -> tuple[Shop, Seller]:
        curve, terms = self.knowledge.curve, self.terms
        expected = expecting_visitors(self.knowledge, self.coming)
        held = posterior(self.knowledge, expected)
        # A Student-t is a normal whose variance, like σ², is scaled by dof over a chi-square.
        dof = jnp.maximum(held.dof, _FEWEST_DOF)
        scale = dof / jax.random.chisquare(stream.key("noise"), dof) if curve.conjugate else floats(1.0)
        variances, axes = jnp.linalg.eigh(held.cov)
        shocks = jax.random.normal(stream.key("state"), held.mean.shape)
        state = held.mean + times(axes, jnp.sqrt(scale * jnp.maximum(variances, 0.0)) * shocks)
        params = curve.model.constrain(curve.theta(state, expected.drivers, scale * held.noise))
        unit = curve.usual_price if curve.model.relative_prices else None
        shop = Shop(params, expected.context, terms.floor, terms.ceiling, terms.cost, curve.model, unit)
        return shop, AdvisedSeller(self.knowledge, replace(self.coming, gap=1.0), terms, self.cautious)

    def moved(self, shop: Shop, stream: Stream, period: Array, periods: int) -> Shop:
        return shop
