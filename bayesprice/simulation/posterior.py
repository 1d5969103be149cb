"""One product of a real shop as a market: its demand is drawn from the posterior that its sales gave."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bayesprice.beliefs.belief import Belief
from bayesprice.beliefs.linalg import times
from bayesprice.beliefs.summary import summarise
from bayesprice.demand.period import Period
from bayesprice.demand.search import QUICK
from bayesprice.policies.situation import Policy, Situation
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.decision import Rules, next_price
from bayesprice.runtime.pytree import floats, record, static
from bayesprice.simulation.market import Seller
from bayesprice.simulation.randomness import Stream
from bayesprice.simulation.truth import Truth

# With fewer degrees of freedom the draws of σ² are so wild that a few runs would decide every mean.
_FEWEST_DOF = 10.0


@record
class AdvisedSeller(Seller):
    """Prices as `recommend` does: on the shop's price steps, and with test moves if `cautious`."""

    constraints: Constraints
    cautious: bool = static()

    def price(self, policy: Policy, truth: Truth, stream: Stream, period: Array, remaining: Array) -> Array:
        def quickly(situation: Situation, _: Array) -> Array:
            outlook = situation.outlook
            outlook = replace(outlook, problem=replace(outlook.problem, search=QUICK))  # type: ignore[type-var]
            return policy(replace(situation, outlook=outlook), stream.key("policy", period))

        rules = Rules(quickly, None, period, remaining, self.cautious)
        return next_price(
            rules, summarise(self.belief, self.coming), self.constraints, None, jnp.zeros(2, jnp.uint32)
        )


@record
class PosteriorMarket:
    """Demand stays all season as it was drawn for the coming period. `constraints` must give both limits."""

    belief: Belief
    coming: Period
    constraints: Constraints
    cautious: bool = static()

    moves = False
    needs_float64 = True

    def open(self, stream: Stream) -> tuple[Truth, Seller]:
        curve, constraints = self.belief.curve, self.constraints
        posterior = summarise(self.belief, self.coming)
        held, expected = posterior.estimate, posterior.period
        # A Student-t is a normal whose variance, like σ², is scaled by dof over a chi-square.
        dof = jnp.maximum(held.dof, _FEWEST_DOF)
        scale = dof / jax.random.chisquare(stream.key("noise"), dof) if curve.conjugate else floats(1.0)
        variances, axes = jnp.linalg.eigh(held.cov)
        shocks = jax.random.normal(stream.key("state"), held.mean.shape)
        state = held.mean + times(axes, jnp.sqrt(scale * jnp.maximum(variances, 0.0)) * shocks)
        params = curve.model.constrain(curve.theta(state, expected.drivers, scale * held.noise))
        unit = curve.usual_price if curve.model.relative_prices else None
        truth = Truth(
            params,
            expected.context,
            constraints.floor,
            constraints.ceiling,
            constraints.cost,
            curve.model,
            unit,
        )
        return truth, AdvisedSeller(self.belief, replace(self.coming, gap=1.0), constraints, self.cautious)

    def moved(self, truth: Truth, stream: Stream, period: Array, periods: int) -> Truth:
        return truth
