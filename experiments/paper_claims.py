"""The paper's claims, judged on simulated runs. A part of paper.py."""

from typing import Any, NamedTuple

import numpy as np

HORIZONS = (100, 200, 400)
TRUE_SLOPE, BEST_PRICE = -1.5, 2 / 3
EPSILON, SOFTMAX = "epsilon:k0=0,k1=0.5,k2=0.05", "softmax:k0=0,k1=3000,k2=0.05"
DESIGNS = ("design:c=8", "design:c=14", "design:c=20")
OTHERS = ("myopic", EPSILON, SOFTMAX, *DESIGNS)
LOOK_AHEAD = ("look-ahead:tc=170", "look-ahead:tc=70", "look-ahead:k=200,rho=0.05")
EXPLORING = ("look-ahead:tc=170,eta=0.01", "look-ahead:k=200,rho=0.05,eta=0.01")
LIMITED = ("look-ahead:tc=170,max_change=0.25", "look-ahead:tc=70,max_change=0.25")
RULES = ("random", *OTHERS, *LOOK_AHEAD, *EXPLORING, *LIMITED)

# The paper's figures come from 10,000 runs too, so a difference has about √2 times our standard error.
_TOLERANCE = 2 * 2**0.5

Revenues = dict[str, dict[int, np.ndarray]]  # rule -> horizon -> each run's CR(t)/t


class Study(NamedTuple):
    runs: int
    outcomes: dict[str, Any]
    revenues: Revenues
    doubled: Revenues  # with σ₀² = 2σ²
    batch_errors: np.ndarray  # [batch, period]: the slope's mean squared error under look-ahead:tc=170
    batch_variances: np.ndarray  # and its mean posterior variance


class Estimate(NamedTuple):
    value: float
    error: float

    def text(self, decimals: int = 2) -> str:
        return f"{self.value:,.{decimals}f} ± {self.error:.{decimals}f}"

    def agrees_with(self, claimed: float) -> bool:
        return abs(self.value - claimed) < _TOLERANCE * self.error

    @property
    def is_positive(self) -> bool:
        return self.value > 2 * self.error


def rules(study: Study) -> list[list[str]]:
    rows = [["rule", *(f"CR({t})/{t}" for t in (*HORIZONS, 1000)), "slope at 400", "price at 400"]]
    for name, outcome in study.outcomes.items():
        revenue = [
            Estimate(outcome.mean_revenue[t - 1], outcome.mean_revenue_se[t - 1]) for t in (*HORIZONS, 1000)
        ]
        ends = f"{outcome.mean_slope[399]:.3f}", f"{outcome.mean_price[399]:.3f}"
        rows.append([f"`{name}`", *(estimate.text(0) for estimate in revenue), *ends])
    return rows


def claims(study: Study) -> list[list[str]]:
    return [["claim", "paper", "ours", "holds"], *_on_revenue(study), *_on_bias(study), *_on_figure_5(study)]


def calibration(errors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Slope, intercept and R² of the mean squared error against the mean variance, over the periods."""
    x, y = variances.mean(axis=0), errors.mean(axis=0)
    return np.array([*np.polyfit(x, y, 1), np.corrcoef(x, y)[0, 1] ** 2])


def _gain(revenues: Revenues, of: tuple[str, ...], over: tuple[str, ...], horizon: int) -> Estimate:
    """In percent, of the best rule in one set over the best in another, with its paired standard error."""
    ours, theirs = (max((revenues[name][horizon] for name in names), key=np.mean) for names in (of, over))
    ratio = ours.mean() / theirs.mean()
    error = np.std(ours - ratio * theirs, ddof=1) / len(ours) ** 0.5 / theirs.mean()
    return Estimate(100 * (ratio - 1), 100 * error)


def _row(claim: str, paper: str, ours: str, holds: bool) -> list[str]:
    return [claim, paper, ours, "yes" if holds else "**no**"]


def _on_revenue(study: Study) -> list[list[str]]:
    rows, revenues = [], study.revenues

    def add_lead(claim: str, paper: str, gains: list[Estimate]) -> None:
        ours = ", ".join(f"{gain.text()}%" for gain in gains)
        rows.append(_row(claim, paper, ours, all(gain.is_positive for gain in gains)))

    gains = [_gain(revenues, LOOK_AHEAD, OTHERS, horizon) for horizon in HORIZONS]
    add_lead("Look-ahead beats every other kind of rule at 100, 200 and 400", "yes", gains)
    for horizon, gain, claimed in zip(HORIZONS, gains, (3.7, 3.0, 2.4), strict=True):
        holds = gain.value > claimed or gain.agrees_with(claimed)
        rows.append(_row(f"Its gain at {horizon}", f"at least {claimed}%", f"{gain.text()}%", holds))
    doubled = [_gain(revenues | study.doubled, LOOK_AHEAD, OTHERS, horizon) for horizon in HORIZONS]
    add_lead("It still leads with σ₀² = 2σ²", "yes", doubled)
    for horizon, claimed in zip(HORIZONS, (1.2, 1.4, 1.0), strict=True):
        gain = _gain(revenues, LIMITED, LOOK_AHEAD[:2], horizon)
        loss = gain._replace(value=-gain.value)
        holds = loss.value < claimed or loss.agrees_with(claimed)
        rows.append(
            _row(
                f"Loss from the 25% step limit at {horizon}", f"at most {claimed}%", f"{loss.text()}%", holds
            )
        )
    for horizon in HORIZONS:
        claim = f"With the step limit it still beats the other kinds at {horizon}"
        add_lead(claim, "yes", [_gain(revenues, LIMITED, OTHERS, horizon)])
    final = {name: {0: outcome.season_totals} for name, outcome in study.outcomes.items()}
    add_lead(
        "Epsilon or softmax overtakes the design rule, by 1,000",
        "yes",
        [_gain(final, (EPSILON, SOFTMAX), DESIGNS, 0)],
    )
    add_lead(
        "Random exploration at η = 0.01 pays, by 1,000",
        "yes",
        [_gain(final, EXPLORING[:1], LOOK_AHEAD[:1], 0)],
    )
    return rows


def _on_bias(study: Study) -> list[list[str]]:
    def bias(name: str, period: int) -> Estimate:
        outcome = study.outcomes[name]
        value = outcome.mean_slope[period - 1] - TRUE_SLOPE
        return Estimate(value, np.sqrt((outcome.slope_mse[period - 1] - value**2) / study.runs))

    stuck, unbiased, early, late = (
        bias(name, period)
        for name, period in (
            (LOOK_AHEAD[0], 1000),
            ("random", 1000),
            (EXPLORING[0], 200),
            (EXPLORING[0], 1000),
        )
    )
    myopic_price, price = (study.outcomes[name].mean_price[-1] for name in ("myopic", LOOK_AHEAD[0]))
    return [
        _row("Look-ahead's slope is still biased at 1,000", "yes", stuck.text(3), not stuck.agrees_with(0)),
        _row("Random prices give no bias", "yes", unbiased.text(4), unbiased.agrees_with(0)),
        _row(
            "With η = 0.01 the bias shrinks, from 200 to 1,000",
            "yes",
            f"{early.text(3)} to {late.text(3)}",
            abs(late.value) + 2 * np.hypot(early.error, late.error) < abs(early.value),
        ),
        _row(
            "Look-ahead's mean price ends near 0.667, and myopic's does not",
            "yes",
            f"{price:.3f} and {myopic_price:.3f}",
            abs(price / BEST_PRICE - 1) < 0.05 < abs(myopic_price / BEST_PRICE - 1),
        ),
    ]


def _on_figure_5(study: Study) -> list[list[str]]:
    """Standard errors are the jackknife's, over batches of runs."""
    both, batches = (study.batch_errors, study.batch_variances), len(study.batch_errors)
    without = [calibration(*(np.delete(part, i, axis=0) for part in both)) for i in range(batches)]
    estimates = map(Estimate, calibration(*both), np.sqrt((batches - 1) * np.var(without, axis=0)))
    claimed = {"slope": 1.0274, "intercept": -0.0527, "R²": 0.9975}
    return [
        _row(f"Figure 5: {name}", str(value), estimate.text(4), estimate.agrees_with(value))
        for (name, value), estimate in zip(claimed.items(), estimates, strict=True)
    ]
