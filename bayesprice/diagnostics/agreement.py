"""Whether the fast posterior and MCMC agree.

Draws are compared as normal scores under the fast posterior. If that is exact, they have mean 0 and standard
deviation 1, even where a Student-t has too few degrees of freedom for moments of its own.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesprice.diagnostics.arviz_compat import mixing, standard_error
from bayesprice.diagnostics.quantities import Fitted, Quantities
from bayesprice.sales.table import Floats

# Differences too small to matter: in standard deviations, in log ratio, and in Fisher's z.
TOLERANCES = {"mean": 0.15, "spread": 0.10, "correlation": 0.15}
FALSE_ALARMS = 0.001  # the chance that Monte Carlo error alone fails any of a check's comparisons
_WORST_R_HAT, _LEAST_ESS, _MOST_DIVERGING = 1.05, 200, 0.01


class Gap(NamedTuple):
    """MCMC less the fast posterior, in the units of `TOLERANCES`."""

    kind: str
    names: tuple[str, ...]
    size: float
    error: float


class Agreement(NamedTuple):
    outcome: str  # exact, close, different or unsettled
    worst: Gap
    parameters: dict[str, dict[str, float]]
    correlations: list[dict[str, Any]]

    @property
    def agree(self) -> bool:
        return self.outcome in ("exact", "close")


def compare(found: Quantities, diverging: float) -> Agreement:
    """Judge one product's fast posterior by MCMC's draws.

    Args:
        found: each parameter on both sides.
        diverging: the share of draws that diverged.
    """
    parameters = {
        name: _figures(one.centre, one.sd, one.scale, one.draws) for name, one in found.shown.items()
    }
    if found.noise is not None:
        estimate, dof, draws = found.noise
        mean = estimate * dof / (dof - 2) if dof > 2 else np.inf
        parameters["noise"] = _figures(
            mean, mean * np.sqrt(2 / (dof - 4)) if dof > 4 else np.inf, np.nan, draws
        )
    # The elasticity is all but a multiple of the slope, so it has no correlations of its own.
    pairs = list(itertools.combinations([name for name in found.judged if name != found.elasticity], 2))
    gaps = [gap for name, one in found.judged.items() for gap in _marginal_gaps(name, one)]
    gaps += [gap for pair in pairs for gap in _correlation_gaps(pair, *(found.judged[name] for name in pair))]

    reach = -special.ndtri(FALSE_ALARMS / (2 * len(gaps)))
    proven = np.array([abs(gap.size) - reach * gap.error for gap in gaps])
    excess = np.nan_to_num(proven, nan=np.inf) / [TOLERANCES[gap.kind] for gap in gaps]
    is_settled = has_settled(parameters, diverging)
    outcome = "different" if excess.max() > 1 else "close" if excess.max() > 0 else "exact"
    correlations = [_correlation(pair, *(found.shown[name] for name in pair)) for pair in pairs]
    return Agreement(outcome if is_settled else "unsettled", gaps[excess.argmax()], parameters, correlations)


def has_settled(parameters: dict[str, dict[str, float]], diverging: float) -> bool:
    """Tell whether the chains can be trusted.

    Args:
        parameters: each one's figures, with its R-hat and effective sample sizes.
        diverging: the share of draws that diverged.
    """
    return diverging <= _MOST_DIVERGING and all(
        one["r_hat"] <= _WORST_R_HAT and min(one["ess_bulk"], one["ess_tail"]) >= _LEAST_ESS
        for one in parameters.values()
    )


def _figures(mean: float, sd: float, scale: float, draws: Floats) -> dict[str, float]:
    with np.errstate(all="ignore"):
        mcmc = {"mcmc_mean": draws.mean(), "mcmc_sd": draws.std(ddof=1), "mcse": standard_error(draws)}
    return {"mean": mean, "sd": sd, "scale": scale, **mcmc, **mixing(draws)._asdict()}


def _marginal_gaps(name: str, one: Fitted) -> list[Gap]:
    scores = _scores(one)
    width, influence = log_spread(scores)
    return [
        Gap("mean", (name,), float(scores.mean()), standard_error(scores)),
        Gap("spread", (name,), width, standard_error(influence)),
    ]


def _correlation_gaps(names: tuple[str, ...], first: Fitted, second: Fitted) -> list[Gap]:
    """Fisher's z of a correlation is the log of the spread of the standardised sum over the difference's."""
    first, second = _standardised(first), _standardised(second)
    dof = min(first.dof, second.dof)
    contrasts = [
        Fitted(0.0, first.loadings + sign * second.loadings, dof, first.draws + sign * second.draws)
        for sign in (1, -1)
    ]
    if min(contrast.scale for contrast in contrasts) < 1e-6:
        return []
    together, apart = (log_spread(_scores(contrast)) for contrast in contrasts)
    return [Gap("correlation", names, together[0] - apart[0], standard_error(together[1] - apart[1]))]


def _standardised(one: Fitted) -> Fitted:
    """Each side by its own spread, so that an error in that does not count again as one of correlation."""
    spread = one.scale * np.exp(log_spread(_scores(one))[0])
    return Fitted(0.0, one.loadings / one.scale, one.dof, (one.draws - one.centre) / spread)


def _scores(one: Fitted) -> Floats:
    standard = (one.draws - one.centre) / one.scale
    tails = special.stdtr(one.dof, -np.abs(standard))
    return np.where(tails > 1e-300, -np.sign(standard) * special.ndtri(np.maximum(tails, 1e-300)), standard)


def log_spread(scores: Floats) -> tuple[float, Floats]:
    """Return the log of these draws' standard deviation, and each draw's influence on it."""
    squares = (scores - scores.mean()) ** 2 + 1e-300
    return float(np.log(squares.mean()) / 2), squares / (2 * squares.mean())


def _correlation(names: tuple[str, ...], first: Fitted, second: Fitted) -> dict[str, Any]:
    fast = first.loadings @ second.loadings / (first.scale * second.scale)
    with np.errstate(all="ignore"):
        sampled = np.corrcoef(first.draws.ravel(), second.draws.ravel())[0, 1]
    return {"between": list(names), "correlation": fast, "mcmc_correlation": sampled}
