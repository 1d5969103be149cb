"""PSIS-LOO between the fitted model and the built-in ones that could describe the same sales.

Every model is scored on units, never log units, so densities carry their Jacobian. Beside a count model, a
density is integrated over the unit around each count, so that all scores are probabilities.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.curve import Curve
from bayesprice.diagnostics import model
from bayesprice.diagnostics.arviz_compat import Loo, leave_one_out, mixing
from bayesprice.diagnostics.case import Case
from bayesprice.diagnostics.compiling import compiled
from bayesprice.diagnostics.model import Draw, History
from bayesprice.diagnostics.sampling import sample
from bayesprice.diagnostics.targets import candidate_target
from bayesprice.runtime.pytree import take

_DRAWS, _MOST_PERIODS, _BATCH = 250, 512, 50
_WORST_PARETO_K, _WORST_R_HAT = 0.7, 1.1
_IMPOSSIBLE = -1e5  # stands for the log of no chance
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class Score(NamedTuple):
    """One model's expected log predictive density for a period left out, summed over periods."""

    model: str
    elpd: float
    elpd_se: float
    behind: float  # the best model
    behind_se: float
    periods: int
    unreliable_periods: int  # whose Pareto k is too high
    settled: bool  # whether its chains mixed


def candidates(case: Case) -> list[DemandModel]:
    """Return the fitted model, and then the others that could have made its sales."""
    sales, own = case.shop.sales, case.curve.model
    units, names = sales.units[case.rows], []
    if sales.visitors is None and np.all(units > 0):
        names += ["log-linear", "constant-elasticity"]
    if np.allclose(units, np.round(units), rtol=0, atol=1e-6):
        names += ["poisson", "negative-binomial"]
        if sales.visitors is not None and np.all(units <= sales.visitors[case.rows]):
            names.append("logistic")
    elif own.traits.discrete:
        names = []  # a count model's score for a fraction is neither a probability nor a density
    return [own, *(BUILT_IN[name] for name in names if BUILT_IN[name] is not own)]


def left_out(
    case: Case, candidate: DemandModel, length: int, as_counts: bool, random: np.random.Generator
) -> tuple[Loo, bool]:
    """Return a model's leave-one-out figures, and whether its chains mixed. Long histories are thinned.

    Args:
        case: the product.
        candidate: the model to score.
        length: the periods that the history is filled up to.
        as_counts: whether to integrate a density over the unit around each count.
        random: seeds the chains.
    """
    target = candidate_target(case, candidate, length)
    draws = sample([target], np.ones(1), _DRAWS, random).draws
    periods = np.unique(np.linspace(0, len(case.rows) - 1, _MOST_PERIODS).round().astype(int))
    scored = _rounded_log_likelihoods if as_counts and not candidate.traits.discrete else _log_likelihoods
    chains = [
        scored(target.curve, target.history, take(draws, chain))[:, periods]
        for chain in range(len(draws.state))
    ]
    scores = np.fmax(np.stack(chains), _IMPOSSIBLE)
    mixed = mixing(scores.sum(axis=-1))
    efficiency = np.clip(np.nan_to_num(mixed.ess_bulk / scores[..., 0].size), 0.1, 1.0)
    return leave_one_out(scores, efficiency), mixed.r_hat <= _WORST_R_HAT


def ranked(found: list[tuple[str, Loo, bool]]) -> list[Score]:
    """Rank the results of `left_out`, each with its model's name: best first, and unmixed chains last."""
    found = sorted(found, key=lambda one: (not one[2], -one[1].elpd.sum()))
    best = found[0][1].elpd

    def total(values: np.ndarray) -> tuple[float, float]:
        return float(values.sum()), float(np.sqrt(values.size * values.var()))

    return [
        Score(
            name, *total(elpd), *total(best - elpd), elpd.size, int(np.sum(shapes > _WORST_PARETO_K)), settled
        )
        for name, (elpd, shapes), settled in found
    ]


@compiled
def _log_likelihoods(curve: Curve, history: History, draws: Draw) -> Array:
    return _for_each_draw(model.log_chances, curve, history, draws)


@compiled
def _rounded_log_likelihoods(curve: Curve, history: History, draws: Draw) -> Array:
    return _for_each_draw(_rounded_log_chances, curve, history, draws)


def _for_each_draw(score: Callable[..., Array], curve: Curve, history: History, draws: Draw) -> Array:
    def one(draw: Draw) -> Array:
        return score(
            curve, history, model.thetas(curve, history, model.states(curve, history, draw), draw.noise)
        )

    return jax.lax.map(one, draws, batch_size=_BATCH)


def _rounded_log_chances(curve: Curve, history: History, thetas: Array) -> Array:
    """The log chance that a continuous model's units round to the count that was seen."""

    def moved(shift: Array | float) -> History:
        return replace(history, rows=replace(history.rows, units=history.rows.units + shift))

    def densities(shift: Array) -> Array:
        found = model.log_chances(curve, replace(moved(shift), stock_outs=None), thetas)
        return jnp.where(jnp.isnan(found), -jnp.inf, found)  # below a model's support

    cells = jax.nn.logsumexp(jax.vmap(densities)(jnp.array(_NODES / 2)), axis=0, b=_WEIGHTS[:, None] / 2)
    places = history.stock_outs
    if places is None:
        return cells
    return cells.at[places].set(model.log_chances(curve, moved(-0.5), thetas)[places])
