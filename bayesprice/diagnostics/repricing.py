"""What `recommend` charges, and what the same policy would charge on MCMC's posterior."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesprice.beliefs.gaussian import Gaussian
from bayesprice.diagnostics.case import Case
from bayesprice.diagnostics.model import Draw
from bayesprice.pricing.advice import tidy
from bayesprice.pricing.decision import decide
from bayesprice.pricing.problem import PricingProblem
from bayesprice.runtime.batching import map_products
from bayesprice.runtime.pytree import take


def prices(problem: PricingProblem, case: Case, draws: Draw) -> tuple[float, float]:
    """Both are NaN for a product that cannot be priced."""
    if case.product in problem.faults:
        return np.nan, np.nan
    held = case.whole.estimate
    states, precisions = np.reshape(draws.state, (-1, case.curve.size)), 1 / np.ravel(draws.noise)
    # Weights of 1/σ² give a Student-t's location and scale, with no heavy tails to sample.
    weights = precisions if case.curve.conjugate else None
    mean, cov = np.average(states, axis=0, weights=weights), np.cov(states.T, aweights=weights, bias=True)
    cov = np.atleast_2d(cov) + np.diag(1e-18 * (np.diag(held.cov) == 0))
    if case.holds_noise and (place := case.curve.model.traits.noise) is not None:
        mean[place] = held.mean[place]
    noise: Any = 1 / precisions.mean() if case.curve.conjugate else held.noise
    sampled: Any = (mean, cov, noise, held.dof)
    fast = replace(case.whole, line=None)
    both = jax.tree.map(lambda *two: np.stack(two), fast, replace(fast, estimate=Gaussian(*sampled)))
    played = problem.step
    each = take(played.among_substitutes, np.full(2, case.product))
    found = map_products(decide, both, each, common=played.rules)
    # Both take the part in the shop's experiment that `recommend` gives the product. A rule binds both.
    size, way = played.experiment.size[case.product], int(played.coins[case.product] > 0)
    prices = found.prices[:, size, way]
    if played.settled.rule[case.product]:
        prices = np.full(2, played.settled.price[case.product])
    first, second = tidy(np.where(found.is_possible, prices, np.nan))
    return first, second
