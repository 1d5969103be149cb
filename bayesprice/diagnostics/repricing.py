"""What `recommend` charges, and what the same policy would charge on MCMC's posterior."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesprice.beliefs.gaussian import Gaussian
from bayesprice.beliefs.summary import Posterior
from bayesprice.diagnostics.case import Case
from bayesprice.diagnostics.model import Draw
from bayesprice.pricing.advice import tidy
from bayesprice.pricing.problem import PricingProblem
from bayesprice.shop.groups import Group


def prices(problem: PricingProblem, case: Case, draws: Draw) -> tuple[float, float]:
    """Return a product's price on the fast posterior and on MCMC's; NaN if it cannot be priced.

    Args:
        problem: the shop's. The other products keep their fast posteriors.
        case: the product.
        draws: MCMC's, as [chain, draw, ...].
    """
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
    return _price(problem, case.product, case.whole), _price(
        problem, case.product, replace(case.whole, estimate=Gaussian(*sampled))
    )


def _price(problem: PricingProblem, product: int, posterior: Posterior) -> float:
    """Solve the whole problem again, with this posterior for one product."""

    def with_it(group: Group) -> Group:
        def placed(every: Any, own: Any) -> np.ndarray:
            every = np.array(every)
            every[group.products == product] = own
            return every

        if product not in group.products:
            return group
        # The centred form would speak in place of the estimate.
        both = (replace(one, line=None) for one in (group.posterior, posterior))
        return replace(group, posterior=jax.tree.map(placed, *both))

    shop = replace(problem.shop, groups=tuple(map(with_it, problem.shop.groups)))
    step = replace(problem, shop=shop).step
    return float(tidy(np.where(step.is_priced, step.settled.price, np.nan)[[product]])[0])
