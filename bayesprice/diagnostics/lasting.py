"""The part of a posterior that comes from the rest of the shop, which one product's MCMC cannot check.

MCMC samples a product given the shop's shared effects and its likeliest shape. The doubt about those, and the
correction for the history's bias, are linear and normal, and are added to its draws afterwards.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Array

from bayesprice.beliefs import pooling
from bayesprice.beliefs.belief import Belief
from bayesprice.beliefs.summary import Posterior
from bayesprice.demand.terms import SHAPES
from bayesprice.diagnostics.compiling import compiled
from bayesprice.runtime.pytree import take
from bayesprice.sales.table import Floats


def given_the_shop(belief: Belief, whole: Posterior) -> Belief:
    """The belief under one normal prior, with the shape's terms at their posterior mean."""
    if belief.shared is None:
        return belief
    curve, shared = belief.curve, take(belief.shared, slice(1))
    mean, is_shape = np.array(shared.mean), np.isin(pooling.layout(curve.terms), SHAPES)
    mean[:, is_shape] = whole.estimate.mean[curve.own_size :][np.isin(curve.terms, SHAPES)]
    return replace(belief, shared=replace(shared, mean=mean, common=shared.common[..., :0]))


def completed(
    states: Floats, belief: Belief, sampled: Posterior, whole: Posterior, random: np.random.Generator
) -> Floats:
    """Draws of `sampled` [..., state] as draws of `whole`: θ + turn · (correction | φ) + common · c."""
    if belief.shared is None:
        return states
    rows, turn = _linearised(sampled, whole.period)
    cov = belief.shared.factor[0] @ belief.shared.factor[0].T
    gain = cov[-1, :-1] @ np.linalg.pinv(cov[:-1, :-1], hermitian=True)
    rest = np.sqrt(max(cov[-1, -1] - gain @ cov[:-1, -1], 0.0))
    offsets = states - sampled.estimate.mean
    correction = offsets @ rows.T @ gain + rest * random.normal(size=states.shape[:-1])
    shared = random.normal(size=(*states.shape[:-1], whole.common.shape[1])) @ whole.common.T
    return whole.estimate.mean + offsets + correction[..., None] * turn + shared


@compiled
def _linearised(posterior: Posterior, period: Any) -> tuple[Array, Array]:
    rows = pooling.coefficients(posterior.curve, posterior.estimate, period)[1]
    return rows, pooling.turn(posterior.curve, posterior.estimate, rows[0], period)
