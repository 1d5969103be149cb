"""What `recommend` charges, and what the same policy would charge on MCMC's posterior."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesprice.batching import map_products
from bayesprice.beliefs import conjugate
from bayesprice.beliefs.knowledge import Knowledge
from bayesprice.beliefs.pooling import Normal
from bayesprice.diagnostics.case import Case
from bayesprice.diagnostics.compiling import compiled
from bayesprice.diagnostics.model import Draw
from bayesprice.fitting.history import period_for
from bayesprice.pricing.advice import later_values, tidy
from bayesprice.pricing.decision import decide
from bayesprice.pricing.opening import Opening
from bayesprice.pytree import take

_NO_PRIOR = 1e12
_normal_prior = compiled(conjugate.normal_prior)


def prices(opening: Opening, case: Case, draws: Draw) -> tuple[float, float]:
    """Both are NaN for a product that cannot be priced."""
    shop, product, rules = opening.shop, case.product, opening.season.rules(0)
    if product in opening.faults:
        return np.nan, np.nan
    later = None
    if shop.design.terms:
        switches = {name for name, covariate in shop.sales.covariates.items() if covariate.is_switch}
        values = later_values(shop.coming.context, switches)
        later = shop.design.later_drivers(shop.sales.next_time, values, int(rules.remaining))[product]
    coming, terms = period_for(case.coming, case.curve.model), take(opening.terms, product)

    def decided(*inputs: Any) -> Any:
        each = jax.tree.map(lambda leaf: np.asarray(leaf)[None], (*inputs, later, np.int64(product)))
        return take(map_products(decide, *each, common=rules), 0)

    fast = decided(case.knowledge, coming, terms)
    # The draws are of the coming period already, and the caution that the sales call for stays.
    sampled = decided(
        _believing(case, draws), replace(coming, gap=0 * coming.gap), replace(terms, in_doubt=fast.is_test)
    )
    first, second = tidy(np.where(fast.is_possible, [fast.price, sampled.price], np.nan))
    return first, second


def _believing(case: Case, draws: Draw) -> Knowledge:
    """The product's knowledge with MCMC's location and scale matrix, which hold every prior already."""
    known, held = case.knowledge, case.fast.whole.posterior
    states, precisions = np.reshape(draws.state, (-1, case.curve.size)), 1 / np.ravel(draws.noise)
    # Weights of 1/σ² give a Student-t's location and scale, with no heavy tails to sample.
    weights = precisions if case.curve.conjugate else None
    mean, cov = np.average(states, axis=0, weights=weights), np.cov(states.T, aweights=weights, bias=True)
    cov = np.atleast_2d(cov) + np.diag(1e-18 * (np.diag(held.cov) == 0))
    belief: Any = known.belief
    if isinstance(belief, conjugate.Conjugate):
        noise = 1 / precisions.mean()
        belief = replace(_normal_prior(mean, cov / noise, noise, held.dof), noise_known=belief.noise_known)
    elif case.tracking is None:
        belief = replace(belief, mean=mean, cov=cov)
    else:
        bank = belief.bank
        if case.curve.conjugate:
            bank = replace(bank, squares=bank.squares / (held.noise * precisions.mean()))
        bank = replace(
            bank, mean=np.broadcast_to(mean, bank.mean.shape), scale=cov / bank.noises[:, None, None]
        )
        belief = replace(belief, bank=bank, since_change=np.float64(-1.0))
    shared: Any = known.shared and Normal(known.shared.mean, np.float64(_NO_PRIOR))  # type: ignore[arg-type]
    return replace(known, belief=belief, shared=shared)
