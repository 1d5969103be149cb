"""Step changes: a change-point hypothesis runs beside any filter, and replaces its belief if it wins."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs.constants import Constants
from bayesprice.beliefs.filters import Change, Filter, Info, Marginal, State, process_cov
from bayesprice.beliefs.gaussian import Gaussian, condition
from bayesprice.beliefs.likelihoods import Likelihood, project
from bayesprice.beliefs.linalg import Matrix, Vector, inner, outer, times
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Observation
from bayesprice.runtime.pytree import Leaf, floats, record, select, stack, take


@record
class Hypothesis:
    """That demand changed `age` periods ago."""

    mean: Vector
    cov: Matrix
    odds: Array  # of a recent change against none
    count: Array  # observations since
    age: Array
    before: Gaussian


@record
class ChangeState:
    inner: State
    hypothesis: Hypothesis
    age: Array  # of the latest change that was accepted; -1 if there was none
    before: Gaussian  # the belief just before it
    unseen: Array
    recent_price: Array
    count: Array


@dataclass(frozen=True)
class ChangePoints(Filter):
    """Online change-point detection (Adams and MacKay, 2007), pruned to the one likeliest change.

    With f₀, f₁ and f₂ the period's densities under no change, the hypothesis, and a change just now:

        odds ← (odds · f₁* + hazard · f₂) / f₀*        f* = (1 − ε) f + ε f₂

    ε is the chance of an outlier, which is a jump that lasts one period.
    """

    curve: Curve
    inner: Filter
    slope_spread: Array  # how far the elasticity may jump
    constants: Constants

    def init(self, prior: Gaussian) -> ChangeState:
        zero = floats(0.0)
        return ChangeState(self.inner.init(prior), _hypothesis(prior), zero - 1, prior, zero, zero + 1, zero)

    def predict(self, state: ChangeState, gap: ArrayLike) -> ChangeState:
        marginal, old = self.inner.marginal(state.inner), state.hypothesis
        cov = old.cov + process_cov(self.curve, times(marginal.process_variances.T, marginal.weights) * gap)
        return replace(
            state,
            inner=self.inner.predict(state.inner, gap),
            hypothesis=replace(old, cov=cov, age=old.age + gap),
            age=jnp.where(state.age < 0, -1.0, state.age + gap),
            unseen=state.unseen + self.constants.unseen_share * self.constants.hazard * gap,
        )

    def update(
        self, state: ChangeState, observation: Observation, likelihood: Likelihood
    ) -> tuple[ChangeState, Info]:
        curve, constants, old = self.curve, self.constants, state.hypothesis
        marginal = self.inner.marginal(state.inner)
        held = marginal.moments
        jumped = cov_after_jump(curve, held, marginal.typical, observation, self.slope_spread, constants)
        cases = stack(held, replace(held, mean=old.mean, cov=old.cov), replace(held, cov=jumped))
        sites = jax.vmap(lambda case: likelihood(project(curve, case, observation), observation))(cases)

        density = jnp.exp(sites.log_density - jnp.max(sites.log_density))
        usual, continued = density[:2] + constants.outlier_chance * (density[2] - density[:2]) + 1e-30
        hazard = (state.count >= constants.settling) * -jnp.expm1(-constants.hazard * observation.period.gap)
        old_odds, new_odds = old.odds * continued / usual, hazard * density[2] / usual
        is_new = new_odds > old_odds
        best = select(is_new, replace(_hypothesis(held), cov=jumped), old)
        site = select(is_new, take(sites, 2), take(sites, 1))
        found = condition(best.mean, best.cov, site.row, site.value, held.noise * site.variance, site.ceiling)
        mean, odds = (
            curve.relevelled(best.mean, found.mean, observation.price, observation.period),
            old_odds + new_odds,
        )
        has_won = (odds > constants.convincing_odds) & (best.count + 1 >= constants.convincing_periods)
        odds = jnp.where(has_won, 0.0, jnp.minimum(odds, 1e12))

        site = take(sites, 0)
        learnt, info = self.inner.update(state.inner, observation, lambda *_: site)
        restarted = self.inner.reset(learnt, replace(best.before, mean=mean, cov=found.cov))
        move = jnp.where(state.count > 0, observation.price / state.recent_price - 1, 0.0)
        tested = jnp.nan_to_num(move**2 * site.weight / (held.noise * site.variance))
        recent = jnp.minimum(state.count + 1, constants.recent_prices)
        state = ChangeState(
            inner=select(has_won, restarted, learnt),
            hypothesis=replace(best, mean=mean, cov=found.cov, odds=odds, count=best.count + 1),
            age=jnp.where(has_won, best.age, state.age),
            before=select(has_won, best.before, state.before),
            unseen=state.unseen / (1 + state.unseen * tested),
            recent_price=state.recent_price + (observation.price - state.recent_price) / recent,
            count=state.count + 1,
        )
        site = site._replace(weight=jnp.where(has_won, 1.0, site.weight), outage=site.outage * ~has_won)
        return state, info._replace(site=site, change_age=jnp.where(has_won, best.age, -1.0))

    def marginal(self, state: ChangeState) -> Marginal:
        marginal = self.inner.marginal(state.inner)
        price = jnp.where(state.count > 0, state.recent_price, self.curve.usual_price)
        return marginal._replace(change=Change(state.age, state.before, state.unseen, price))

    def prime(self, state: ChangeState, rows: Observation) -> ChangeState:
        primed = self.inner.prime(state.inner, rows)
        return replace(self.init(self.inner.marginal(primed).moments), inner=primed)

    def refit(self, state: ChangeState, rows: Observation, weights: Array) -> tuple[ChangeState, Leaf]:
        refitted, converged = self.inner.refit(state.inner, rows, weights)
        return replace(state, inner=refitted), converged


def cov_after_jump(
    curve: Curve,
    held: Gaussian,
    typical: Array,
    observation: Observation,
    slope_spread: Array,
    constants: Constants,
) -> Matrix:
    """P, plus the covariance of a step in the level, and in the slope about this period's price."""
    level, tilt = curve.as_state(curve.level), curve.as_state(curve.tilt)
    turn = slope_spread * (
        tilt - inner(curve.row(held.mean, observation.price, observation.period), tilt) * level
    )
    size = constants.level_jump + constants.noise_jump * held.noise * jnp.minimum(typical, 1.0)
    return held.cov + size * outer(level) + outer(turn)


def _hypothesis(before: Gaussian) -> Hypothesis:
    zero = floats(0.0)
    return Hypothesis(before.mean, before.cov, zero, zero, zero, before)
