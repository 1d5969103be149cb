"""Carries what one straight-line model of demand has learnt over to another."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.beliefs.belief import Belief, initial
from bayesprice.beliefs.changes import ChangePoints
from bayesprice.beliefs.filters import Marginal, State
from bayesprice.beliefs.gaussian import Gaussian, Normal, condition
from bayesprice.beliefs.refitting import RefittedState
from bayesprice.beliefs.specification import Specification, build
from bayesprice.demand.curve import Curve, bind
from bayesprice.demand.model import DemandModel
from bayesprice.demand.terms import CONVEX, SHAPES
from bayesprice.runtime.pytree import floats

_OTHER_CROWDS = 0.5**2  # variance of the log of earlier periods' visitors, about the first number told
_TANGENT = 2.0  # a line only touches a logistic curve, so what it showed counts this many times less
_MOST_BUY = 0.9  # the highest share of visitors that past sales are taken to have been
_LEAST_DISPERSION = 0.01  # sales tamer than chance show only that there is little
_EXACT = 1e-12


def converted(belief: Belief, model: DemandModel, censored: bool, visitors: Array | None) -> Belief:
    """The belief under another built-in model, with the same demand and elasticity at its mean price.

    The old posterior becomes the new prior, so a past period keeps the reading that it had. `visitors` is a
    usual period's number, if the new model is to read them. A model of purchases has no shape terms.
    """
    old, ledger, found = belief.curve, belief.ledger, build(belief.spec).marginal(belief.state)
    held, is_logistic = found.moments, "visitors" in model.traits.requires
    terms = tuple(term for term in old.terms if not (is_logistic and term in SHAPES))
    curve = bind(model, old.usual_price, terms, censored)
    curve = replace(curve, reference_elasticity=old.reference_elasticity if CONVEX in terms else None)
    is_kept = np.array([term in terms for term in old.terms], bool)
    mean, cov = _line(old, held, is_kept)

    price = jnp.where(ledger.count > 0, ledger.mean_price, old.usual_price)
    at = old.scaled(price) if old.model.regressor is None else old.regressor(price)
    level = jnp.clip(mean[0] + mean[1] * at, -30.0, 30.0)
    noise = _log_variance(old, held, level)
    # A model of log units gives the median, and the others the mean.
    wanted = level + noise / 2 * ((old.model.regressor is not None) - (model.regressor is not None))
    stretch = widening = floats(1.0)
    if visitors is not None:
        wanted, cov = wanted - jnp.log(visitors), cov.at[0, 0].add(_OTHER_CROWDS)
        ledger = replace(ledger, visitors=visitors)
    if is_logistic:
        buy = jnp.minimum(jnp.exp(wanted), _MOST_BUY)
        wanted, stretch = jnp.log(buy) - jnp.log1p(-buy), 1 / (1 - buy)
        widening = _TANGENT * stretch**2
    mean, cov = (stretch * mean).at[0].add(wanted - stretch * level), widening * cov

    scale = noise if curve.conjugate else floats(1.0)
    spec = replace(
        belief.spec,
        curve=curve,
        term_variance=belief.spec.term_variance[is_kept] * held.noise * widening / scale,
        censored=censored,
        context=belief.spec.context if visitors is None else ("visitors",),
    )
    weak, residuals = spec.prior(), jnp.maximum(ledger.count - 2, 1e-6)
    if curve.conjugate:
        weak = replace(weak, cov=weak.cov * noise / weak.noise, noise=noise, dof=weak.dof + residuals)
    else:
        if old.conjugate:  # its prior was flat
            mean, cov = _under_weak_prior(spec, weak, mean, cov)
        if model.traits.noise is not None:
            own = _noise_parameter(model, noise, level, residuals).times(Normal(weak.mean[2], weak.cov[2, 2]))
            cov = jnp.insert(jnp.insert(cov, 2, 0.0, axis=0), 2, 0.0, axis=1).at[2, 2].set(own.variance)
            mean = jnp.insert(mean, 2, own.mean)
    state = _restarted(spec, weak, Gaussian(mean, cov, weak.noise, weak.dof), belief, found, noise / scale)
    return replace(initial(spec), state=state, ledger=ledger)


def _line(curve: Curve, held: Gaussian, is_kept: np.ndarray) -> tuple[Array, Array]:
    """The moments of the intercept, the slope and the kept terms, given that the other terms are 0."""
    mean, cov, places = held.mean, held.cov, curve.own_size + np.arange(len(is_kept))
    for place in places[~is_kept]:
        mean, cov = condition(mean, cov, jnp.eye(curve.size)[place], 0.0, _EXACT)[:2]
    kept = np.append([0, 1], places[is_kept])
    return mean[kept], cov[np.ix_(kept, kept)]


def _log_variance(curve: Curve, held: Gaussian, level: Array) -> Array:
    """Of log units in a usual period."""
    if curve.conjugate:
        return held.noise
    own = 0.0 if curve.model.traits.noise is None else jnp.exp(held.mean[2])
    if curve.model.regressor is not None:
        return held.noise * own
    return jnp.log1p(held.noise * (own + jnp.exp(-level)))


def _noise_parameter(model: DemandModel, noise: Array, level: Array, residuals: Array) -> Normal:
    """What a variance of log units says of the log of σ², or of a count's dispersion."""
    if model.regressor is not None:
        return Normal(jnp.log(noise), 2 / residuals)
    whole = jnp.expm1(noise)
    dispersion = jnp.maximum(whole - jnp.exp(-level), _LEAST_DISPERSION)
    return Normal(jnp.log(dispersion), 2 / residuals * jnp.maximum(whole / dispersion, 1.0) ** 2)


def _under_weak_prior(spec: Specification, weak: Gaussian, mean: Array, cov: Array) -> tuple[Array, Array]:
    curve, axes = spec.curve, jnp.eye(mean.size)
    at_usual = axes[0] + curve.sensitivity(curve.level, curve.usual_price, {})[1] * axes[1]
    for row in (at_usual, axes[1]):
        own = row[:2]
        mean, cov = condition(mean, cov, row, own @ weak.mean[:2], own @ weak.cov[:2, :2] @ own)[:2]
    return mean, cov


def _restarted(
    spec: Specification, weak: Gaussian, held: Gaussian, old: Belief, found: Marginal, typical: Array
) -> State:
    """The new filter's state. It keeps the odds of each rate of drift, and the watch for step changes."""
    made = build(spec)
    state = made.init(weak)
    if not isinstance(made, ChangePoints):
        return made.reset(state, held)
    inner = made.inner.reset(state.inner, held)
    bank = inner.bank if isinstance(inner, RefittedState) else inner
    members = replace(bank.members, typical=typical * bank.members.typical)
    bank = replace(bank, weights=found.weights, members=members)
    return replace(
        state,
        inner=replace(inner, bank=bank) if isinstance(inner, RefittedState) else bank,
        unseen=old.state.unseen,
        recent_price=old.state.recent_price,
        count=old.state.count,
    )
