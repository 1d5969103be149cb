"""One product's knowledge from its whole history. Pure JAX."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bayesprice.beliefs import changes, conjugate, drift, knowledge, laplace, tracking
from bayesprice.beliefs.contest import best_supported
from bayesprice.beliefs.knowledge import SLOPE_SPREAD, Knowledge
from bayesprice.beliefs.linalg import Matrix, Vector, invert
from bayesprice.demand.curve import Curve, aligned, bind
from bayesprice.demand.model import DemandModel
from bayesprice.demand.period import Observation
from bayesprice.demand.regression import USUAL_ELASTICITY
from bayesprice.pytree import Leaf, floats, record, select, static, take

_REHEARSED, _EARLY = 32, 10  # periods that are run backwards, and the first of them that are judged so
_PINNED = 1e10  # a precision that holds a parameter still
_fit = jax.jit(laplace.fit)  # traced once, though called twice


@record
class Method:
    """How a file's products are fitted."""

    speeds: Leaf  # [speed, 2]
    chances: Leaf  # [speed]
    model: DemandModel = static()
    terms: tuple[str, ...] = static()
    plain: bool = static()
    drifting: bool = static()
    censored: bool = static()


class Learnt(NamedTuple):
    knowledge: Knowledge
    trust: Float[Array, " period"]  # each period's weight: 0 if it is no evidence, under 1 for an outlier
    converged: Array


def learn(
    method: Method, rows: Observation, usual_price: Array, term_variance: Array, noise: Array
) -> Learnt:
    """`term_variance` is each term's prior variance, over σ² if conjugate. `noise` is a guess of σ²."""
    curve = bind(method.model, usual_price, method.terms, method.censored)
    if method.model.hypotheses > 1:
        curve = _best_supported(curve, rows, term_variance)
    mean, cov = knowledge.prior(curve, term_variance, USUAL_ELASTICITY, SLOPE_SPREAD)
    if not curve.conjugate:
        return _learn_any(method, curve, rows, mean, cov, noise)
    if method.plain:
        return _filtered(
            Knowledge(curve, conjugate.flat_prior(curve.size - 1), knowledge.empty_ledger()), rows
        )
    return _tracked(_tracker(method, curve, mean, cov, noise), rows)


def _best_supported(curve: Curve, rows: Observation, term_variance: Array) -> Curve:
    def log_evidence(hypothesis: Array) -> Array:
        normal = knowledge.prior(
            replace(curve, hypothesis=hypothesis), term_variance, USUAL_ELASTICITY, SLOPE_SPREAD
        )
        return _fit(
            curve, laplace.prior_anchor(curve, *normal), rows, floats(rows.is_evidence), normal[0]
        ).log_evidence

    return replace(
        curve, hypothesis=best_supported(jax.lax.map(log_evidence, jnp.arange(curve.model.hypotheses)))
    )


def _learn_any(
    method: Method, curve: Curve, rows: Observation, mean: Vector, cov: Matrix, noise: Array
) -> Learnt:
    weights = floats(rows.is_evidence)
    anchor = laplace.prior_anchor(curve, mean, cov, flat=method.plain and curve.hypothesis is None)
    mode = _fit(curve, anchor, rows, weights, mean)
    if not curve.model.relative_prices:
        context = take(rows.period.context, jnp.argmax(weights))
        curve = aligned(curve, mode.mean[: curve.own_size], context)
        mode = _fit(
            curve, anchor, rows, weights, jnp.where(jnp.arange(curve.size) < curve.own_size, mode.mean, 0)
        )
    steady = laplace.start(mean, cov, anchor, take(rows, 0), knowledge.window_size(curve.model))
    if not method.drifting:
        ledger = jax.lax.scan(
            lambda ledger, seen: (knowledge.entered(ledger, seen, False), None),
            knowledge.empty_ledger(),
            rows,
        )[0]
        return Learnt(
            Knowledge(curve, steady.restarted(mode.mean, mode.cov), ledger), weights, mode.converged
        )

    # The filters start near the fit, with less than one period's worth of it, so that they linearise well.
    near = invert(invert(cov)[0] + invert(mode.cov)[0] / (jnp.sum(weights) + 20))[0]
    is_noise = jnp.arange(curve.size) == (
        -1 if curve.model.traits.noise is None else curve.model.traits.noise
    )
    near = jnp.where(is_noise | is_noise[:, None], jnp.diag(is_noise / _PINNED), near)
    if curve.model.is_linear:
        # That fit took drift and steps for noise, which changes between periods hardly do.
        mode = mode._replace(mean=jnp.minimum(mode.mean, jnp.where(is_noise, jnp.log(2 * noise), jnp.inf)))
    factor = 1.0 if curve.model.traits.noise is not None else _excess(curve, mode.mean, rows, weights, noise)
    learnt, trust, _ = _tracked(_tracker(method, curve, mode.mean, near, factor), rows)
    belief = learnt.belief
    assert isinstance(belief, tracking.Tracking)
    has_changed, time = belief.since_change >= 0, jnp.cumsum(rows.period.gap)
    kept = trust * (~has_changed | (time >= time[-1] - belief.since_change - 1e-6))
    anchor = select(
        has_changed, _after_change(curve, belief, take(rows, jnp.argmax(kept > 0)), anchor), anchor
    )
    # The filters have measured the noise against this fit's, so the refit without outliers keeps it.
    centre = jnp.where(is_noise, mode.mean, anchor.centre)
    pinned = replace(anchor, centre=centre, precision=anchor.precision + jnp.diag(is_noise * _PINNED))
    refit = _fit(curve, pinned, rows, kept, jnp.where(has_changed, belief.bank.mean[0], mode.mean))
    return Learnt(
        replace(learnt, belief=belief.following(curve, steady.restarted(*refit[:2]))), trust, mode.converged
    )


def _excess(curve: Curve, state: Vector, rows: Observation, weights: Array, noise: Array) -> Array:
    """How many times noisier the sales look than the model allows. Filters would take that for drift."""
    seen = take(rows, jnp.argmax(weights))
    theta = curve.theta(state, seen.period.drivers)
    return jnp.maximum(
        jnp.nan_to_num(noise * curve.moment_information(theta, curve.usual_price, seen.period.context)), 1.0
    )


def _after_change(
    curve: Curve, belief: tracking.Tracking, first: Observation, weak: laplace.Anchor
) -> laplace.Anchor:
    """The prior just after the latest step change, in the steady filter's units."""
    precision = invert(belief.cov_after_change(curve, first) / belief.bank.noises[0])[0]
    return replace(weak, centre=belief.before.mean, precision=precision, own_prior=floats(0.0))


def _tracker(method: Method, curve: Curve, mean: Vector, cov: Matrix, noise: Array | float) -> Knowledge:
    bank = drift.start(mean, cov, *knowledge.noise_prior(curve, noise), method.speeds, method.chances)
    belief = tracking.start(
        curve, bank, changes.HAZARD * method.drifting, knowledge.jump_spread(curve, SLOPE_SPREAD), None
    )
    return Knowledge(curve, belief, knowledge.empty_ledger())


def _filtered(start: Knowledge, rows: Observation) -> Learnt:
    known = jax.lax.scan(lambda known, seen: (knowledge.observe(known, seen), None), start, rows)[0]
    return Learnt(known, floats(rows.is_evidence), jnp.asarray(True))


def _tracked(start: Knowledge, rows: Observation) -> Learnt:
    """A filter cannot tell an outlier among its first periods, so it rehearses them backwards first."""
    length = rows.units.size
    lead = min(_REHEARSED, length)
    order = np.concatenate([np.arange(lead)[::-1], np.arange(length)])
    both = take(rows, order)
    gaps = both.period.gap.at[1:lead].set(both.period.gap[: lead - 1])
    both = replace(both, period=replace(both.period, gap=gaps))

    def step(carry: tuple[Knowledge, Array], turn: tuple[Array, Array, Observation]) -> tuple[Any, Any]:
        (known, hindsight), (tick, place, seen) = carry, turn
        here = jnp.arange(_EARLY) == place
        trust = jnp.min(jnp.where(here & (hindsight > 0), hindsight, 1.0))
        known = knowledge.observe(select(tick == lead, start, known), replace(seen, trust=trust))
        assert isinstance(known.belief, tracking.Tracking)
        hindsight = jnp.where(here, known.belief.trust, hindsight)
        return (known, hindsight), (known.belief.trust, known.belief.since_change)

    (known, _), path = jax.lax.scan(
        step, (start, jnp.ones(_EARLY)), (jnp.arange(order.size), jnp.asarray(order), both)
    )
    trust, since_change = take(path, slice(lead, None))
    # The periods that revealed the latest step change looked like outliers at the time, and were none.
    time = jnp.cumsum(rows.period.gap)
    change = time - since_change
    is_early = (since_change < 0) | (change < change[-1] - 1e-6)
    revealed = (since_change[-1] >= 0) & is_early & (time >= change[-1] - 1e-6)
    return Learnt(known, jnp.where(revealed & (trust > 0), 1.0, trust), jnp.asarray(True))
