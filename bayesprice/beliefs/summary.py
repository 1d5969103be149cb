"""What a belief says about a coming period. This is all that policies and reports see."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bayesprice.beliefs import pooling
from bayesprice.beliefs.belief import Belief, Ledger
from bayesprice.beliefs.filters import Line, Marginal
from bayesprice.beliefs.gaussian import Gaussian, Normal, collapse, mixed, with_marginal
from bayesprice.beliefs.linalg import Matrix, inner, outer
from bayesprice.beliefs.specification import build
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Period
from bayesprice.demand.search import newton
from bayesprice.runtime.pytree import Leaf, floats, record, select, take

_STEEPEST = 5.0  # an unseen change is in proportion to the elasticity, up to this size


@record
class Posterior:
    """One product's demand in one coming period, with every prior applied."""

    curve: Curve
    period: Period  # with the learnt rate of visitors, where they were not told
    ledger: Ledger
    weights: Float[Array, " component"]
    components: Gaussian  # on the first axis: one for each rate of drift
    estimate: Gaussian  # the one Student-t that stands for them all
    own: Normal  # the elasticity at the usual price, from this product's sales alone
    borrowed: Leaf  # the share of what is known of the elasticity that comes from other products
    drift: Leaf  # [2]: standard deviations per period of level and elasticity, in the likeliest component
    since_change: Leaf  # periods from the latest step change to the latest period; -1 if there was none
    outage: Leaf  # the probability that the latest period was an outage
    outages: Leaf  # how many periods were
    staleness: Leaf | None = None  # the rate per period at which what is known of the slope is lost
    unseen: Matrix | None = None  # [param, param]: doubt that grows while the price stands still
    line: Line | None = None  # `estimate` again in centred form, where the filter keeps that


def marginal(belief: Belief, period: Period) -> Marginal:
    """The filter's own distribution of the state in a coming period."""
    made = build(belief.spec)
    return made.marginal(made.predict(belief.state, period.gap))


def posterior(belief: Belief, period: Period) -> Gaussian:
    """The posterior over the state in a coming period."""
    if belief.shared is None and not belief.spec.drifting:
        return marginal(belief, period).moments
    return summarise(belief, period).estimate


def summarise(belief: Belief, period: Period, found: Marginal | None = None) -> Posterior:
    """Apply the shared prior, and the memory of the slope before a step change, to each component.

    With eₖ a component's own normal for the elasticity and π that prior, its elasticity becomes eₖ · π, and
    its weight wₖ ∫ eₖ π. `found` replaces the filter's marginal.
    """
    spec, curve, shared, period = belief.spec, belief.curve, belief.shared, _expecting(belief.ledger, period)
    found = found or marginal(belief, period)
    parts, change = found.components, found.change
    if spec.drifting and not curve.conjugate:
        parts = jax.vmap(lambda part: _with_noise_in_model(curve, part, period))(parts)

    def apply(held: Gaussian) -> tuple[Gaussian, Normal, Normal, Array]:
        own, gradient = pooling.elasticity(curve, held, None, period)
        final = (own, floats(0.0)) if shared is None else (own.times(shared), own.log_agreement(shared))
        if change is not None:
            before = pooling.elasticity(curve, change.before, None, period)[0]
            anew = shared or Normal(before.mean, spec.jump_spread**2)
            final = select(change.age >= 0, pooling.remembering(own, anew, before, spec.constants), final)
        is_moved = curve.model.is_linear and (shared is not None or change is not None)
        return (with_marginal(held, gradient, own, final[0]) if is_moved else held, own, *final)

    parts, owns, finals, agreements = jax.vmap(apply)(parts)
    weights = jax.nn.softmax(jnp.log(found.weights) + agreements)
    final, estimate = mixed(weights, finals), collapse(weights, parts)
    if not curve.model.is_linear and (shared is not None or change is not None):
        # The mean of points on a bent ridge lies off it, so the likeliest is moved to speak for them all.
        level = inner(
            weights, jax.vmap(curve.log_mean, (0, None, None))(parts.mean, curve.usual_price, period)
        )
        estimate = pooling.bent_to(curve, take(parts, jnp.argmax(weights)), final, level, period)
    zero = floats(0.0)
    summary = Posterior(
        curve,
        period,
        belief.ledger,
        weights,
        parts,
        estimate,
        own=mixed(found.weights, owns),
        borrowed=zero if shared is None else jnp.clip(final.variance / shared.variance, 0.0, 1.0),
        drift=jnp.sqrt(found.process_variances[jnp.argmax(found.weights)]),
        since_change=zero - 1,
        outage=zero if belief.outage is None else belief.outage.probability,
        outages=zero if belief.outage is None else belief.outage.count,
        line=found.line if shared is None else None,
    )
    if change is None:
        return summary
    # A step change ends what is known of the slope, and drift wears it away.
    wear = inner(found.weights, found.process_variances[:, 1]) / final.variance
    theta = curve.theta(estimate.mean, period.drivers, estimate.noise)
    turn = (
        curve.tilt
        - inner(curve.sensitivity(theta, change.recent_price, period.context), curve.tilt) * curve.level
    )
    size = jnp.clip(jnp.nan_to_num(final.mean), -_STEEPEST, 0.0)
    return replace(
        summary,
        since_change=jnp.where(change.age < 0, -1.0, change.age - period.gap),
        staleness=spec.constants.hazard + jnp.log1p(wear),
        unseen=change.unseen * size**2 * outer(turn),
    )


def _expecting(ledger: Ledger, period: Period) -> Period:
    """The period, with the learnt rate of visitors where their number is NaN."""
    if "visitors" not in period.context:
        return period
    visitors = jnp.where(jnp.isnan(period.context["visitors"]), ledger.visitors, period.context["visitors"])
    return replace(period, context={**period.context, "visitors": jnp.maximum(visitors, 1e-6)})


def _with_noise_in_model(curve: Curve, held: Gaussian, period: Period) -> Gaussian:
    """Move the model's own noise parameter until its variance is the one that the filters saw.

    The refit behind that parameter takes drift for noise, and so overstates it.
    """
    place = curve.model.traits.noise
    # Sparse counts can look tamer than chance allows, and that must not narrow the posterior.
    least = floats(place is None)
    if place is not None and curve.model.traits.discrete:
        usual = curve.distribution(curve.theta(held.mean, period.drivers), curve.usual_price, period.context)
        least = jnp.minimum(jnp.nan_to_num(usual.mean / usual.variance), 1.0)
    noise = jnp.maximum(held.noise, least)
    held = replace(held, cov=held.cov * (noise / held.noise), noise=noise)
    if place is None:
        return held

    def log_variance(shift: Array) -> Array:
        theta = curve.theta(held.mean.at[place].add(shift), period.drivers)
        return -jnp.log(curve.moment_information(theta, curve.usual_price, period.context))

    now, slope = jax.jvp(log_variance, (floats(0.0),), (floats(1.0),))
    # A user's parameter may be unconstrained though it must stay positive, so it moves by under its size.
    stride = 0.7 if curve.model.is_built_in else 0.24 * jnp.abs(held.mean[place])
    shift = newton(lambda at: jnp.sign(slope) * (log_variance(at) - now - jnp.log(noise)), 0.0, [stride] * 4)
    return replace(held, mean=held.mean.at[place].add(shift), noise=floats(1.0))
