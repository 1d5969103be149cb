"""What MCMC samples: the model, prior and data of a product's fit, or a rival model on the same data."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.special import softmax

from bayesprice.beliefs import drift, knowledge, laplace, pooling
from bayesprice.beliefs.knowledge import SLOPE_SPREAD, TERM_VARIANCE, named_term_variance
from bayesprice.beliefs.laplace import Anchor
from bayesprice.beliefs.linalg import invert
from bayesprice.beliefs.pooling import SLOPE_SURVIVES
from bayesprice.beliefs.tracking import Tracking
from bayesprice.demand.curve import Curve, bind
from bayesprice.demand.model import DemandModel
from bayesprice.demand.period import Observation, Period
from bayesprice.demand.regression import USUAL_ELASTICITY
from bayesprice.diagnostics.case import Case
from bayesprice.diagnostics.compiling import compiled
from bayesprice.diagnostics.model import History, Prior, Target, log_agreement
from bayesprice.fitting.history import period_for
from bayesprice.pytree import select, take
from bayesprice.sales.table import Floats

_INSTANT = 1e-6  # stands for no time at all between two periods
_FEWEST_STOCK_OUTS = 8


def fitted_targets(case: Case, length: int) -> tuple[list[Target], Floats]:
    """A target for each speed of drift, and the chance of each. Histories are filled up to `length`."""
    curve, held = case.curve, case.fast.whole.posterior
    history = _history(case, curve.model, case.shop.trust[case.rows], length)
    speeds, chances = np.zeros((1, 2)), np.ones(1)
    noises, guesses = np.array([held.noise]), np.array(held.mean)[None]
    is_held = np.diag(held.cov) == 0
    if case.tracking is not None:
        bank = case.tracking.bank
        speeds, noises, guesses = bank.speeds * bank.typical, bank.noises, bank.mean
        chances = np.asarray(_coming_weights(case.tracking, curve, history.coming))
        if not curve.conjugate:
            is_held |= np.arange(curve.size) == curve.model.traits.noise
    term_variance = case.shop.term_variance[case.product]
    priors = [_prior(case, curve, history, term_variance, noise, is_rival=False) for noise in noises]
    if case.fast.by_speed is not None and priors[0].elasticity is not None:
        # The prior on the elasticity favours the speeds whose estimates it agrees with.
        agreement = np.asarray(_agreements(priors[0], case.fast.by_speed.own))
        chances = softmax(np.log(np.maximum(chances, 1e-300)) + agreement)
    noise_is_held: Any = np.bool_(case.noise_is_known or not curve.conjugate)
    targets = [
        Target(
            curve,
            history,
            prior,
            speed * noise if case.shop.drifting else None,
            noise,
            guess,
            is_held,
            noise_is_held,
        )
        for prior, speed, noise, guess in zip(priors, speeds, noises, guesses, strict=True)
    ]
    return targets, chances


def rival_target(case: Case, model: DemandModel, length: int) -> Target:
    """Any model on equal terms: the same periods at full weight, the likeliest drift, and its own noise."""
    history, own = _history(case, model, np.ones(len(case.rows)), length), case.curve
    # A usual period's variance on the scale of the level, which speeds and effects are relative to.
    variance = case.fast.whole.posterior.noise if own.conjugate else case.shop.noise_guess[case.product]
    walk = None
    if case.shop.drifting:
        bank = case.tracking.bank
        likeliest = np.argmax(bank.weights)
        variance = bank.typical * bank.noises[likeliest]
        walk = bank.speeds[likeliest] * variance
    curve = own if model is own.model else _bound(replace(own, model=model))
    noise: Any = np.float64(variance if curve.conjugate else 1.0)
    sizes = case.shop.term_variance[case.product]
    is_wide = sizes == named_term_variance(own.conjugate)
    learnt = sizes * (variance if own.conjugate else 1.0) / noise
    term_variance = np.where(is_wide, named_term_variance(curve.conjugate), learnt)
    prior = _prior(case, curve, history, term_variance, noise, is_rival=True)
    guess: Any = case.fast.whole.posterior.mean if model is own.model else prior.anchor.centre
    # A covariate that the fit could not tell from the others stays out of every model.
    unused = np.diag(case.fast.whole.posterior.cov)[own.own_size :] == 0
    is_held: Any = np.append(np.zeros(curve.own_size, bool), unused)
    noise_is_held: Any = np.bool_(not curve.conjugate)
    return Target(curve, history, prior, walk, noise, guess, is_held, noise_is_held)


def _history(case: Case, model: DemandModel, trust: Floats, length: int) -> History:
    shop, spare = case.shop, (0, length - len(case.rows))
    rows = take(replace(shop.rows, sold_out=None), np.pad(case.rows, spare, mode="edge"))
    last = shop.design.last_time[case.product]
    ahead = np.diff(shop.sales.time[case.rows], append=last + case.coming.gap)
    places = np.flatnonzero(case.sold_out)
    size = max(_FEWEST_STOCK_OUTS, 1 << int(places.size - 1).bit_length())
    arrays: Any = (
        np.pad(trust, spare),
        np.maximum(np.pad(ahead, spare), _INSTANT),
        np.pad(places, (0, size - places.size), mode="edge") if places.size else None,
    )
    rows = replace(rows, period=period_for(rows.period, model))
    return History(rows, arrays[0], arrays[1], arrays[2], period_for(case.coming, model))


def _prior(
    case: Case, curve: Curve, history: History, term_variance: Floats, noise: Any, is_rival: bool
) -> Prior:
    shop, shared = case.shop, case.knowledge.shared
    unit = np.float64(noise if curve.conjugate else 1.0)
    # Rivals keep the weak prior: under a flat one, a negative binomial of Poisson sales has no posterior.
    is_flat = shop.plain and curve.hypothesis is None and not is_rival
    anchor = _weak_anchor(curve, term_variance, unit, np.bool_(is_flat))
    # The fit spends a degree of freedom on each entry whose prior is all but flat, as a flat prior does.
    scales = np.append(np.zeros(curve.own_size, bool), term_variance < TERM_VARIANCE)
    guess, weight = knowledge.noise_prior(curve, shop.noise_guess[case.product])
    parts = None if shared is None else jax.tree.map(lambda leaf: np.full(2, leaf), shared)
    if case.has_changed and not is_rival:
        before = case.tracking.before
        stretch = unit / before.noise if curve.conjugate else unit
        first, coming = take(history.rows, 0), history.coming
        anchor, parts = _after_change(curve, case.tracking, anchor, stretch, first, coming, shared)
        scales, guess, weight = np.ones(curve.size, bool), before.noise, before.dof
    chances = None if parts is None else np.array([SLOPE_SURVIVES, 1 - SLOPE_SURVIVES])
    fields: Any = (
        anchor,
        scales,
        np.asarray(guess, float),
        np.float64(weight * (not shop.plain)),
        parts,
        chances,
    )
    return Prior(*fields)


@compiled
def _bound(curve: Curve) -> Curve:
    return bind(curve.model, curve.usual_price, curve.terms)


@compiled
def _agreements(prior: Prior, estimates: pooling.Normal) -> Array:
    return jax.vmap(log_agreement, (None, 0))(prior, estimates)


@compiled
def _coming_weights(belief: Tracking, curve: Curve, coming: Period) -> Array:
    return drift.advance(belief.bank, curve, coming.gap).weights


@compiled
def _weak_anchor(curve: Curve, term_variance: Array, unit: Array, flat: Array) -> Anchor:
    mean, cov = knowledge.prior(curve, term_variance, USUAL_ELASTICITY, SLOPE_SPREAD)
    return select(flat, *(laplace.prior_anchor(curve, mean, cov * unit, way) for way in (True, False)))


@compiled
def _after_change(
    curve: Curve,
    belief: Tracking,
    weak: Anchor,
    stretch: Array,
    first: Observation,
    coming: Period,
    shared: pooling.Normal,
) -> tuple[Anchor, pooling.Normal]:
    """The prior on the state just after the step, and on the elasticity if it survived and if it did not."""
    before, cov = belief.before, belief.cov_after_change(curve, first)
    anchor = replace(weak, centre=before.mean, precision=invert(cov * stretch)[0], own_prior=jnp.zeros(()))
    kept = pooling.elasticity(curve, before, None, coming)[0].times(shared)
    return anchor, jax.tree.map(lambda *both: jnp.stack(both), kept, shared)
