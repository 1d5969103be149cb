"""The policy protocol: a policy is a function from a situation and a random key to a price."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs import conjugate, drift
from bayesprice.beliefs.belief import Posterior
from bayesprice.beliefs.knowledge import Knowledge, Ledger, expecting_visitors, posterior
from bayesprice.beliefs.linalg import inner, outer, times
from bayesprice.beliefs.pooling import elasticity
from bayesprice.beliefs.tracking import Tracking
from bayesprice.demand.curve import TILTING_TERM, Curve
from bayesprice.demand.log_linear import LOG_LINEAR
from bayesprice.demand.period import Period
from bayesprice.policies.general_outlook import GeneralOutlook
from bayesprice.policies.limits import Limits
from bayesprice.policies.line_outlook import LineOutlook
from bayesprice.policies.outlook import Outlook, Trade
from bayesprice.pytree import floats, record
from bayesprice.search import THOROUGH, Search

_MOST_GROWTH = 4.0  # forecasts of the market's size are trusted up to this factor


@record
class Situation:
    """All that a policy may look at."""

    outlook: Outlook
    limits: Limits  # for this period
    ledger: Ledger
    period: Array  # t, which is 1 in the first period to be priced
    remaining: Array  # periods after this one
    max_change: Array | None = None  # set by the step limit, for policies that plan ahead
    decay: Array | None = None  # the rate at which what is learnt goes stale
    growth: Array | None = None  # the market in the periods to come, relative to this one

    def worth(self, periods: ArrayLike) -> Array:
        """How many periods like this one a lesson pays for, if it is used for `periods` more."""
        worth = floats(periods)
        if self.decay is not None:
            worth = -jnp.expm1(-self.decay * worth) / jnp.expm1(self.decay)
        return worth if self.growth is None else worth * self.growth


# Built-in policies are `jax.tree_util.Partial`s: pytrees whose constants can change without recompiling.
Policy = Callable[[Situation, Array], Array]


def assess(
    knowledge: Knowledge,
    price_range: tuple[ArrayLike, ArrayLike],
    cost: ArrayLike = 0.0,
    *,
    period: ArrayLike = 1,
    remaining: ArrayLike = 0,
    coming: Period | None = None,
    later_drivers: Array | None = None,
    search: Search = THOROUGH,
    range_is_evidence: bool = True,
) -> Situation:
    """One product's situation. `later_drivers` is the mean of the drivers over the remaining periods."""
    low, high, curve = floats(price_range[0]), floats(price_range[1]), knowledge.curve
    # Where no allowed price covers the cost, the highest loses least.
    trade = Trade(jnp.minimum(floats(cost), 0.999 * high), low, high, search, range_is_evidence)
    coming = expecting_visitors(knowledge, coming or Period(jnp.zeros(len(curve.terms))))
    clock = (Limits(low, high), knowledge.ledger, floats(period), floats(remaining))
    is_line = curve.conjugate and curve.model is LOG_LINEAR
    if is_line and isinstance(knowledge.belief, conjugate.Conjugate) and not curve.terms:
        return Situation(_line_from_sums(knowledge.belief, curve.usual_price, trade), *clock)

    held = posterior(knowledge, coming)
    theta, loading = curve.theta(held.mean, coming.drivers, held.noise), curve.loading(coming.drivers)
    cov = times(times(held.cov, loading), loading) if curve.terms or curve.conjugate else held.cov
    if isinstance(knowledge.belief, Tracking):
        cov += _unseen_turn(knowledge.belief, curve, theta, coming)
    outlook: Outlook
    if is_line:
        outlook = _line_from_posterior(theta, cov, held, curve.usual_price, trade)
    else:
        overdispersion = floats(1.0) if curve.conjugate else held.noise
        outlook = GeneralOutlook(curve, theta, cov, overdispersion, coming.context, trade)
    situation = Situation(outlook, *clock, decay=_decay(knowledge, held, coming))
    if later_drivers is None:
        return situation
    lifts = jnp.array([term != TILTING_TERM for term in curve.terms]) * held.mean[curve.own_size :]
    growth = jnp.exp(inner(lifts, later_drivers - coming.drivers))
    return replace(situation, growth=jnp.clip(growth, 1 / _MOST_GROWTH, _MOST_GROWTH))


def choose(policy: Policy, situation: Situation, key: Array) -> Array:
    """The policy's price, which is allowed and finite whatever the policy returns."""
    price, limits = floats(policy(situation, key)), situation.limits
    fallback = jnp.where(situation.ledger.last_price > 0, situation.ledger.last_price, limits.high)
    return limits.nearest(jnp.where(jnp.isnan(price), fallback, price))


def _line_from_sums(belief: conjugate.Conjugate, unit: Array, trade: Trade) -> LineOutlook:
    fit = conjugate.solve(belief)
    return LineOutlook(
        level=belief.mean_y,
        slope=fit.slopes[0] / unit,
        pivot=belief.mean_x[0] * unit,
        precision=jnp.maximum(belief.xx[0, 0], 1e-12) * unit**2,
        keep=belief.weight / (belief.weight + 1),
        noise=fit.noise,
        dof=fit.dof,
        trade=trade,
    )


def _line_from_posterior(theta: Array, cov: Array, held: Posterior, unit: Array, trade: Trade) -> LineOutlook:
    """The pivot is the price at which demand is best known, and the slope has no say in it."""
    slope_variance = jnp.maximum(cov[1, 1], 1e-18)
    pivot = -cov[0, 1] / slope_variance
    level_variance = jnp.maximum(cov[0, 0] + pivot * cov[0, 1], 0.0)
    return LineOutlook(
        level=theta[0] + theta[1] * pivot,
        slope=theta[1] / unit,
        pivot=pivot * unit,
        precision=held.noise / slope_variance * unit**2,
        keep=held.noise / (held.noise + level_variance),
        noise=held.noise,
        dof=held.dof,
        trade=trade,
    )


def _unseen_turn(belief: Tracking, curve: Curve, theta: Array, coming: Period) -> Array:
    """Doubt that grows while the price stands still, so that exploring never quite stops."""
    price = jnp.where(belief.count > 0, belief.recent_price, curve.usual_price)
    turn = curve.tilt - inner(curve.sensitivity(theta, price, coming.context), curve.tilt) * curve.level
    size = jnp.clip(jnp.nan_to_num(curve.usual_elasticity(theta, coming.context)), -5.0, 0.0)
    return belief.unseen * size**2 * outer(turn)


def _decay(knowledge: Knowledge, held: Posterior, coming: Period) -> Array | None:
    """A step change ends what is known of the slope, and drift wears it away."""
    belief, curve = knowledge.belief, knowledge.curve
    if not isinstance(belief, Tracking):
        return None
    doubt = elasticity(curve, held, None, coming)[0].variance
    return belief.hazard + jnp.log1p(drift.mean_speeds(belief.bank)[1] / doubt) + 1e-6
