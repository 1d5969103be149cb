"""All that is known about one product, and the pure functions that start it, update it and sum it up."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag
from jaxtyping import Array, ArrayLike

from bayesprice.beliefs import changes, conjugate, drift, laplace, pooling, tracking
from bayesprice.beliefs.belief import Belief, Posterior
from bayesprice.beliefs.contest import Contest
from bayesprice.beliefs.linalg import Matrix, Vector, inner, outer
from bayesprice.beliefs.pooling import Normal
from bayesprice.demand.curve import Curve, bind
from bayesprice.demand.loading import find_model
from bayesprice.demand.model import DemandModel
from bayesprice.demand.period import Observation, Period
from bayesprice.pytree import Leaf, floats, record, select, take

NOISE_GUESS = 0.5  # σ² before any data, worth one observation
SLOPE_SPREAD = 5.0  # the standard deviation of the weak prior on the elasticity
TERM_VARIANCE = 400.0  # of a named covariate's effect, over σ²
COUNT_TERM_VARIANCE = 4.0  # the same for other models, in the level's own units
_RECENT_VISITS = 10.0  # under drift, visitors are forecast from about this many periods


@record
class Ledger:
    """The prices charged so far, and the visitors who came."""

    count: Leaf
    mean_price: Leaf
    price_squares: Leaf  # centred
    last_price: Leaf  # 0 before the first
    visits: Leaf  # periods in which visitors were counted
    visitors: Leaf  # their Poisson rate: the posterior mean, from a flat prior on its log


@record
class Knowledge:
    """One product's curve, what is believed about it, and what was charged."""

    curve: Curve
    belief: Belief
    ledger: Ledger
    shared: Normal | None = None  # a prior on the elasticity at the usual price, from other products


class Summary(NamedTuple):
    """The posterior with every prior applied, and the elasticity at the usual price on the way there."""

    posterior: Posterior
    own: Normal  # from this product's sales alone
    final: Normal


def start(
    model: str | DemandModel,
    price_range: tuple[ArrayLike, ArrayLike],
    cost: ArrayLike = 0.0,
    *,
    drifting: bool = False,
    terms: tuple[str, ...] = (),
    example: Observation | None = None,
) -> Knowledge:
    """A product with no sales yet, whose best price is guessed to be in the middle of its range.

    `example` shows what observations will hold, if that is more than a price and units.
    """
    model = find_model(model)
    thinnest, widest = margin_range(floats(price_range[0]), floats(price_range[1]), floats(cost))
    margin = jnp.sqrt(thinnest * widest)
    censored = example is not None and example.sold_out is not None
    curve = bind(model, jnp.minimum(cost + margin, price_range[1]), terms, censored)
    spread = jnp.maximum(SLOPE_SPREAD, curve.usual_price / thinnest)
    term_variance = jnp.full(len(terms), named_term_variance(curve.conjugate))
    elasticity = -curve.usual_price / margin
    mean, cov = prior(curve, term_variance, elasticity, spread)
    belief: Belief
    steady: laplace.Laplace | Contest | None = None
    if not curve.conjugate:
        example = example or Observation(curve.usual_price, floats(1.0), Period(jnp.zeros(len(terms))))

        def under(hypothesis: Array | None) -> laplace.Laplace:
            normal = prior(replace(curve, hypothesis=hypothesis), term_variance, elasticity, spread)
            return laplace.start(*normal, laplace.prior_anchor(curve, *normal), example, window_size(model))

        if model.hypotheses == 1:
            belief = steady = under(None)
        else:
            rivals = jax.vmap(under)(jnp.arange(model.hypotheses))
            belief = steady = Contest(rivals, rivals)
    if drifting:
        speeds, chances = floats(drift.DEFAULT_SPEEDS), floats(drift.DEFAULT_CHANCES)
        bank = drift.start(
            mean, cov, *noise_prior(curve, NOISE_GUESS if curve.conjugate else 1.0), speeds, chances
        )
        belief = tracking.start(curve, bank, changes.HAZARD, jump_spread(curve, spread), steady)
    elif curve.conjugate:
        flat = conjugate.flat_prior(curve.size - 1, NOISE_GUESS, 1.0)
        belief = conjugate.with_slopes(flat, mean[1:], jnp.diag(1 / jnp.diagonal(cov)[1:]))
    return Knowledge(curve, belief, empty_ledger())


def observe(knowledge: Knowledge, seen: Observation) -> Knowledge:
    """Learn from one period."""
    drifting = isinstance(knowledge.belief, tracking.Tracking)
    belief = knowledge.belief.observe(knowledge.curve, seen)
    return replace(knowledge, belief=belief, ledger=entered(knowledge.ledger, seen, drifting))


def posterior(knowledge: Knowledge, period: Period) -> Posterior:
    """The posterior over the state in a coming period."""
    if knowledge.shared is None and not isinstance(knowledge.belief, tracking.Tracking):
        return knowledge.belief.posterior(knowledge.curve, period)
    return summarise(knowledge, period).posterior


def summarise(knowledge: Knowledge, period: Period) -> Summary:
    """Apply the shared prior, and the memory of the slope before a step change."""
    curve, belief, shared = knowledge.curve, knowledge.belief, knowledge.shared

    def apply(held: Posterior) -> tuple[Summary, Array]:
        own, gradient = pooling.elasticity(curve, held, None, period)
        found = (own, floats(0.0)) if shared is None else (own.times(shared), own.log_agreement(shared))
        if isinstance(belief, tracking.Tracking):
            before = pooling.elasticity(curve, belief.before, None, period)[0]
            anew = shared or Normal(before.mean, belief.slope_spread**2)
            found = select(belief.since_change >= 0, pooling.remembering(own, anew, before), found)
        revised = pooling.revised(held, gradient, own, found[0]) if curve.model.is_linear else held
        return Summary(revised, own, found[0]), found[1]

    if isinstance(belief, tracking.Tracking):
        # The priors favour the speeds whose estimates they agree with.
        chances, parts = belief.by_speed(curve, period)
    else:
        chances, parts = jnp.ones(1), take(belief.posterior(curve, period), None)
    each, agreements = jax.vmap(apply)(parts)
    weights = jax.nn.softmax(jnp.log(chances) + agreements)
    own, final = pooling.mixed(chances, each.own), pooling.mixed(weights, each.final)
    if curve.model.is_linear:
        return Summary(drift.merge(weights, each.posterior), own, final)
    # The mean of points on a bent ridge lies off it, so the likeliest is moved to speak for them all.
    level = inner(weights, jax.vmap(curve.log_mean, (0, None, None))(parts.mean, curve.usual_price, period))
    return Summary(pooling.bent_to(curve, take(parts, jnp.argmax(weights)), final, level, period), own, final)


def expecting_visitors(knowledge: Knowledge, period: Period) -> Period:
    """The period, with the learnt rate of visitors where their number is NaN."""
    if "visitors" not in period.context:
        return period
    told = period.context["visitors"]
    visitors = jnp.where(jnp.isnan(told), knowledge.ledger.visitors, told)
    return replace(period, context={**period.context, "visitors": jnp.maximum(visitors, 1e-6)})


def margin_range(low: Array, high: Array, cost: Array) -> tuple[Array, Array]:
    """The thinnest and widest margins that a price range stands for. Both are positive."""
    thinnest = jnp.maximum(low - cost, 0.05 * low)
    return thinnest, jnp.maximum(high - cost, thinnest)


def prior(
    curve: Curve, term_variance: Array, elasticity: ArrayLike, slope_spread: ArrayLike
) -> tuple[Vector, Matrix]:
    """The weak prior on the state. A conjugate model's is all but flat, and in units of σ²."""
    mean, cov = curve.weak_prior(elasticity, slope_spread)
    if curve.conjugate:
        vague = 1e5 if mean.dtype == jnp.float64 else 1e3  # as wide as rounding allows
        cov = vague * (10 * outer(curve.level) + outer(curve.tilt))
    own = curve.own_size
    return curve.as_state(mean), block_diag(cov[:own, :own], jnp.diag(term_variance))


def jump_spread(curve: Curve, spread: ArrayLike) -> ArrayLike:
    """How far a step change may move the elasticity: never further than a user's own prior allows."""
    if curve.model.relative_prices:
        return spread
    return jnp.minimum(spread, 1 / jnp.max(jnp.abs(curve.tilt) / floats(curve.model.traits.spread)))


def named_term_variance(conjugate: bool) -> float:
    return TERM_VARIANCE if conjugate else COUNT_TERM_VARIANCE


def noise_prior(curve: Curve, guess: ArrayLike) -> tuple[ArrayLike, float]:
    """A guess of σ², and how many observations it is worth. For other models σ² multiplies their variance."""
    if curve.conjugate:
        return guess, 1.0
    return guess, 20.0 if curve.model.traits.noise is None else 6.0


def window_size(model: DemandModel) -> int:
    """How many periods the online update refits. Curves that bend in their parameters need more."""
    return 12 if model.is_linear else 32


def empty_ledger() -> Ledger:
    zero = floats(0.0)
    return Ledger(zero, zero, zero, zero, zero, floats(1.0))


def entered(ledger: Ledger, seen: Observation, drifting: bool) -> Ledger:
    """The ledger after one more period."""
    count, offset = ledger.count + 1, seen.price - ledger.mean_price
    counted = replace(
        ledger,
        count=count,
        mean_price=ledger.mean_price + offset / count,
        price_squares=ledger.price_squares + offset**2 * ledger.count / count,
    )
    after = select(seen.is_evidence, counted, ledger)
    after = replace(after, last_price=jnp.where(seen.price > 0, seen.price, ledger.last_price))
    if "visitors" in seen.period.context:
        visits = jnp.minimum(ledger.visits + 1, _RECENT_VISITS) if drifting else ledger.visits + 1
        rate = ledger.visitors + (seen.period.context["visitors"] - ledger.visitors) / visits
        after = replace(after, visits=visits, visitors=rate)
    return after if seen.regular else select(jnp.isnan(seen.units), ledger, after)
