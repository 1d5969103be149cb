"""One product's checks, in plain words and tables."""

import math

from bayesprice.diagnostics.agreement import Gap
from bayesprice.diagnostics.checks import Checks
from bayesprice.diagnostics.comparison import Score
from bayesprice.diagnostics.predictive import FEWEST_PERIODS, FULL_WEIGHT
from bayesprice.messages import price_text
from bayesprice.report.table import Block, Table, number

# What it means that the real sales have more of a trait than the model's, and less.
_MISFITS = {
    "spread": ("sales vary more than it allows", "sales vary less than it expects"),
    "extremes": ("some periods are too extreme for it", "it expects more extreme periods than there are"),
    "runs": ("good and bad periods come in runs that it does not explain", "good and bad periods alternate"),
    "bend": (
        "demand bends with price in a way that its curve does not",
        "sales follow its curve too closely",
    ),
    "zeros": ("more periods sold nothing than it expects", "fewer periods sold nothing than it expects"),
}
_CLEAR_ERRORS, _CLEAR_LEAD = 2.0, 4.0  # a lead in elpd counts if it passes both
_MOST_UNRELIABLE = 0.1
_JUMP = 0.05


def blocks(checks: Checks) -> list[Block]:
    """Write all that the checks of one product found."""
    case = checks.case
    product = case.shop.sales.products[case.product]
    title = f"Product {product} ({case.curve.model.name}, {len(case.rows):,} periods)."
    found: list[Block] = [f"{title} {verdict(checks)}", _parameter_table(checks)]
    found += [
        " ".join([*_correlation(checks), _price(checks)]),
        *(f"- {line}" for line in conditions(checks)),
    ]
    found.append(fit_verdict(checks))
    if checks.scores:
        found += [_score_table(checks), comparison_verdict(checks)]
    return found


def verdict(checks: Checks) -> str:
    """Say whether the fast posterior agrees with MCMC, and what that does not cover."""
    case = checks.case
    parts = {
        "what is pooled from the shop and the correction for its history (see --shop)": not case.shop.plain,
        "the reading of regular prices and deals": not case.shop.plain,
        "the rates of drift": case.shop.drifting,
        "the date of the step change": case.has_changed,
        "which periods are outliers": not case.shop.plain,
        "the noise": case.noise_is_known or case.holds_noise,
        "the extra noise of deals": case.shop.deal_noise > 1 and case.curve.conjugate,
        "the other products": len(case.shop.sales.products) > 1,
        "whether the model is true": True,
    }
    return f"{_outcome(checks)} Not covered: {'; '.join(part for part, applies in parts.items() if applies)}."


def _outcome(checks: Checks) -> str:
    agreement = checks.agreement
    if agreement.outcome == "exact":
        return "The fast posterior agrees with MCMC, within Monte Carlo error."
    if agreement.outcome == "close":
        return f"The fast posterior agrees with MCMC closely enough: at worst, {gap_text(agreement.worst)}."
    if agreement.outcome == "different":
        return f"The fast posterior DISAGREES with MCMC: {gap_text(agreement.worst)}. Trust the MCMC columns."
    return (
        "MCMC DID NOT SETTLE, so the fast posterior is unconfirmed: see R-hat, ESS and divergences. That "
        "mostly means that the sales leave some parameter loose. Try a simpler model, or one with a prior."
    )


def conditions(checks: Checks) -> list[str]:
    """List what MCMC took from the fit, and so did not check."""
    case, found = checks.case, []
    if case.noise_is_known:
        found.append(f"Both sides take σ² as known, at {case.posterior.estimate.noise:g}.")
    if case.shop.drifting:
        found.append(
            "Figures are for the coming period. Both sides take each drift rate's chance from the fit."
        )
    if case.has_changed:
        found.append(
            f"Both sides start at the step change in period {checks.periods[0]}, from what was known then."
        )
    if outliers := int((case.shop.weights[case.rows] < FULL_WEIGHT).sum()):
        found.append(f"Both sides give less weight to the fit's outliers: {outliers:,} of the periods.")
    if case.holds_noise:
        factor = case.marginal.weights @ case.marginal.components.noise
        found.append(
            f"Both sides hold the noise as fitted, at about {factor:.2f} times the model's own variance."
        )
    if case.belief.shared is not None:
        mean, root = case.belief.shared.mean[0], case.belief.shared.factor[0]
        found.append(
            f"Both sides have the pooled prior on elasticity: {mean:.2f} ± {(root @ root) ** 0.5:.2f}."
        )
        found.append(
            "Both sides add the same doubt about the shop's parameters, and how far the history misleads."
        )
    return found


def fit_verdict(checks: Checks) -> str:
    """Say whether the model passes its predictive checks."""
    adequacy = checks.adequacy
    if not adequacy.p_values:
        return f"Whether the model fits cannot be told from fewer than {FEWEST_PERIODS} ordinary periods."
    misfits = "; ".join(_MISFITS[name][adequacy.p_values[name] > 0.5] for name in adequacy.failed)
    lead = f"The model MISFITS: {misfits}." if misfits else "The model passes its predictive checks."
    p_values = ", ".join(f"{name} {p:.3f}" for name, p in adequacy.p_values.items())
    return f"{lead} P-values: {p_values}. Its 90% intervals hold {adequacy.coverage:.0%} of ordinary periods."


def comparison_verdict(checks: Checks) -> str:
    """Say whether another model predicts better."""
    best = checks.scores[0]
    own = next(score for score in checks.scores if score.model == checks.case.curve.model.name)
    if own is best:
        found = f"No other model predicts a period left out better than {own.model}."
    elif own.behind > max(_CLEAR_ERRORS * own.behind_se, _CLEAR_LEAD):
        found = f"The {best.model} model predicts a period left out clearly better. Try --model {best.model}."
    else:
        found = f"The {best.model} model predicts a period left out better than {own.model}, but not clearly."
    return found + " This is only rough, since LOO is unreliable here." * (_is_rough(own) or _is_rough(best))


def _is_rough(score: Score) -> bool:
    return not score.settled or score.unreliable_periods > _MOST_UNRELIABLE * score.periods


def gap_text(gap: Gap) -> str:
    """Put a difference between the two posteriors into a clause."""
    names, side = " and ".join(gap.names), "higher" if gap.size > 0 else "lower"
    if not math.isfinite(gap.size):
        return f"some of MCMC's draws give {names} no finite value"
    if gap.kind == "mean":
        return f"MCMC puts {names} {abs(gap.size):.2f} standard deviations {side}"
    if gap.kind == "spread":
        return f"MCMC's spread of {names} is {math.exp(gap.size):.2f} times as wide"
    return f"MCMC's correlation of {names} is {side}, by {abs(gap.size):.2f} in Fisher's z"


def _parameter_table(checks: Checks) -> Table:
    decimals = {"r_hat": 3, "ess_bulk": 0, "ess_tail": 0}
    keys = ("mean", "mcmc_mean", "mcse", "sd", "mcmc_sd", *decimals)
    headers = (
        "parameter",
        "mean",
        "MCMC\nmean",
        "MC\nerror",
        "sd",
        "MCMC\nsd",
        "R-hat",
        "bulk\nESS",
        "tail\nESS",
    )
    rows = [
        [name, *(number(figures[key], decimals.get(key)) for key in keys)]
        for name, figures in checks.agreement.parameters.items()
    ]
    return Table(headers, rows)


def _correlation(checks: Checks) -> list[str]:
    diverging = checks.sample.diverging
    found = [f"Divergences: {diverging.sum():,} in {len(diverging)} chains of {diverging.shape[1]:,} draws."]
    for pair in checks.agreement.correlations[:1]:
        fast, sampled = number(pair["correlation"], 3), number(pair["mcmc_correlation"], 3)
        found.append(f"Correlation of {' and '.join(pair['between'])}: {fast}, and {sampled} by MCMC.")
    return found


def _price(checks: Checks) -> str:
    fast, sampled = checks.prices
    if math.isnan(fast + sampled):
        return "It cannot be priced: recommend says why."
    if fast == sampled:
        return f"The recommended price, {price_text(fast)}, is the same on MCMC's posterior."
    change = sampled / fast - 1
    found = f"The recommended price is {price_text(fast)}; on MCMC's posterior, {price_text(sampled)}"
    found += f" ({change:+z.1%})."
    is_tie = checks.agreement.agree and abs(change) > _JUMP
    return found + " With posteriors this close, such a jump suggests that the two were nearly tied." * is_tie


def _score_table(checks: Checks) -> Table:
    rows = [
        [
            score.model + " (unsettled)" * (not score.settled),
            *(number(value, 1) for value in (score.elpd, score.elpd_se, score.behind, score.behind_se)),
            f"{score.unreliable_periods:,} of {score.periods:,}",
        ]
        for score in checks.scores
    ]
    return Table(("model", "LOO elpd", "error", "behind\nthe best", "error", "unreliable\nperiods"), rows)
