"""One product of a real shop as a market: its demand is drawn from the posterior that its sales gave."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.beliefs.belief import Belief, believing
from bayesprice.beliefs.gaussian import Gaussian
from bayesprice.beliefs.linalg import product, times
from bayesprice.beliefs.summary import Posterior, summarise
from bayesprice.demand.period import Period
from bayesprice.demand.search import QUICK
from bayesprice.demand.terms import CONVEX, SHAPES
from bayesprice.policies.situation import Policy, Situation
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.decision import Occasion, Rules, next_price
from bayesprice.runtime.pytree import floats, record, static
from bayesprice.simulation.market import Seller
from bayesprice.simulation.randomness import Stream
from bayesprice.simulation.truth import Truth

# With fewer degrees of freedom the draws of σ² are so wild that a few runs would decide every mean.
_FEWEST_DOF = 10.0
_NO_SHAPE = 1e-8  # the variance that holds a shape's term at 0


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

        rules = Rules(quickly, None, period, remaining, floats(1.0), floats(0.0), self.cautious)
        return next_price(
            rules,
            summarise(self.belief, self.coming),
            Occasion(self.constraints, None, jnp.zeros(2, jnp.uint32)),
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
        held, expected = _without_shape(posterior), replace(posterior.period, regular=None)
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
        belief = replace(
            believing(self.belief, held) if self.belief.shared else self.belief, ledger=posterior.ledger
        )
        return truth, AdvisedSeller(
            belief, replace(self.coming, gap=1.0, regular=None), constraints, self.cautious
        )

    def moved(self, truth: Truth, stream: Stream, period: Array, periods: int) -> Truth:
        return truth


def _without_shape(posterior: Posterior) -> Gaussian:
    """The posterior of the model's own curve that touches the averaged one at the regular price."""
    curve, held, price = posterior.curve, posterior.estimate, posterior.ledger.last_price
    if CONVEX not in curve.terms:
        return held
    is_shape = np.append(np.zeros(curve.own_size, bool), np.isin(curve.terms, SHAPES))
    lines = jax.jacfwd(curve.tangent)(
        held.mean, price, replace(posterior.period, drivers=0 * posterior.period.drivers)
    )
    moves = jnp.diag(floats(~is_shape)).at[:2].set(lines[:2])
    cov = product(moves, product(held.cov, moves.T)) + jnp.diag(_NO_SHAPE * is_shape)
    return replace(held, mean=times(moves, held.mean), cov=cov)
