"""One product of a real shop as a market: its demand is drawn from the posterior that its sales gave."""

from dataclasses import KW_ONLY, replace
from typing import NamedTuple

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
from bayesprice.demand.terms import CONVEX, SHAPES, SUBSTITUTES
from bayesprice.policies.situation import Policy, Situation
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.context import DecisionContext, Rules
from bayesprice.pricing.decision import next_price
from bayesprice.runtime.pytree import Leaf, floats, record, static
from bayesprice.simulation.market import Seller
from bayesprice.simulation.randomness import Stream, stream
from bayesprice.simulation.truth import Truth

# With fewer degrees of freedom the draws of σ² are so wild that a few runs would decide every mean.
_FEWEST_DOF = 10.0
_NO_SHAPE = 1e-8  # the variance that holds a shape's term at 0
_NUDGE = 0.05  # of the rivals' index, over which its effect is measured


class Shadow(NamedTuple):
    """What the seller adds to the cost for the sake of rivals. It glides, as their level takes steps."""

    first: Leaf
    last: Leaf
    pace: Leaf  # the share of the way that it goes in each period

    def at(self, period: Array) -> Array:
        return self.first + (self.last - self.first) * jnp.minimum((period - 1) * self.pace, 1.0)


@record
class AdvisedSeller(Seller):
    """Prices as `recommend` does: on the shop's price steps, and with test moves if `cautious`."""

    _: KW_ONLY
    constraints: Constraints
    shadow: Shadow
    cautious: bool = static()

    def price(self, policy: Policy, truth: Truth, stream: Stream, period: Array, remaining: Array) -> Array:
        def quickly(situation: Situation, _: Array) -> Array:
            outlook = situation.outlook
            outlook = replace(outlook, problem=replace(outlook.problem, search=QUICK))  # type: ignore[type-var]
            return policy(replace(situation, outlook=outlook), stream.key("policy", period))

        rules = Rules(quickly, None, period, remaining, floats(1.0), floats(0.0), self.cautious)
        return next_price(
            rules,
            summarise(self.belief, self.next_period),
            DecisionContext(self.constraints, None, jnp.zeros(2, jnp.uint32), shadow=self.shadow.at(period)),
        )


@record
class PosteriorMarket:
    """Demand stays all season as it was drawn for the coming period. `constraints` must give both limits."""

    belief: Belief
    next_period: Period
    constraints: Constraints
    shadow: Shadow
    cautious: bool = static()

    moves = False
    needs_float64 = True

    def open(self, stream: Stream) -> tuple[Truth, Seller]:
        posterior = summarise(self.belief, self.next_period)
        belief = believing(self.belief, _without_shape(posterior)) if self.belief.shared else self.belief
        belief, next_period = (
            replace(belief, ledger=posterior.ledger),
            replace(self.next_period, gap=1.0, regular=None),
        )
        seller = AdvisedSeller(
            belief, next_period, constraints=self.constraints, shadow=self.shadow, cautious=self.cautious
        )
        return _drawn(posterior, self.constraints, stream), seller

    def moved(self, truth: Truth, stream: Stream, period: Array, periods: int) -> Truth:
        return truth


def drawn_demand(
    trials: tuple[Array, Array],
    posterior: Posterior,
    constraints: Constraints,
    first_run: Array,
    prices: Array,
) -> tuple[Array, Array]:
    """What `PosteriorMarket` draws in each of `trials`, (seed, runs): log units at these prices, and γ."""

    def in_run(run: Array) -> tuple[Array, Array]:
        def log_units(price: Array, index_move: float = 0.0) -> Array:
            truth = _drawn(posterior, constraints, stream(trials[0], first_run + run), index_move)
            return jnp.log(replace(truth, cost=price - 1).profit(price))

        middle = prices[len(prices) // 2]
        return jax.vmap(log_units)(prices), (log_units(middle, _NUDGE) - log_units(middle)) / _NUDGE

    return jax.vmap(in_run)(trials[1])


def _drawn(posterior: Posterior, constraints: Constraints, stream: Stream, index_move: float = 0.0) -> Truth:
    curve, held, expected = posterior.curve, _without_shape(posterior), posterior.period
    # A Student-t is a normal whose variance, like σ², is scaled by dof over a chi-square.
    dof = jnp.maximum(held.dof, _FEWEST_DOF)
    scale = dof / jax.random.chisquare(stream.key("noise"), dof) if curve.conjugate else floats(1.0)
    # By the symmetric root: rounding may flip the axes, and two programs must draw the same.
    variances, axes = jnp.linalg.eigh(held.cov)
    shocks = times(axes.T, jax.random.normal(stream.key("state"), held.mean.shape))
    state = held.mean + times(axes, jnp.sqrt(scale * jnp.maximum(variances, 0.0)) * shocks)
    regressors = expected.regressors + index_move * np.isin(curve.terms, SUBSTITUTES)
    params = curve.model.constrain(curve.theta(state, regressors, scale * held.noise))
    unit = curve.usual_price if curve.model.relative_prices else None
    terms = constraints.floor, constraints.ceiling, constraints.cost
    return Truth(params, expected.context, *terms, curve.model, unit)


def _without_shape(posterior: Posterior) -> Gaussian:
    """The posterior of the model's own curve that touches the averaged one at the regular price."""
    curve, held, price = posterior.curve, posterior.estimate, posterior.ledger.last_price
    if CONVEX not in curve.terms:
        return held
    is_shape = np.append(np.zeros(curve.own_size, bool), np.isin(curve.terms, SHAPES))
    lines = jax.jacfwd(curve.tangent)(
        held.mean, price, replace(posterior.period, regressors=0 * posterior.period.regressors)
    )
    moves = jnp.diag(floats(~is_shape)).at[:2].set(lines[:2])
    cov = product(moves, product(held.cov, moves.T)) + jnp.diag(_NO_SHAPE * is_shape)
    return replace(held, mean=times(moves, held.mean), cov=cov)
