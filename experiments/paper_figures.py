"""The paper's figures 1 to 5, from our runs. A part of paper.py."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from paper_claims import (
    BEST_PRICE,
    DESIGNS,
    EPSILON,
    EXPLORING,
    LIMITED,
    LOOK_AHEAD,
    SOFTMAX,
    TRUE_SLOPE,
    Study,
    calibration,
)

BEST_REVENUE = BEST_PRICE * np.exp(8 + TRUE_SLOPE * BEST_PRICE + 5 / 2)


def draw_all(study: Study, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    kinds = [LOOK_AHEAD[0], LIMITED[0], DESIGNS[1], SOFTMAX, EPSILON, "myopic"]
    variants = [*LOOK_AHEAD, *EXPLORING, *LIMITED]
    biased = [LOOK_AHEAD[0], EXPLORING[0], LIMITED[0], DESIGNS[1], SOFTMAX, EPSILON, "myopic", "random"]
    revenue = ("mean_revenue", "mean revenue per period so far, CR(t)/t", BEST_REVENUE)
    figures = [
        _paths(study, kinds, *revenue, ylim=(6800, 9000)),
        _paths(study, variants, *revenue, ylim=(7400, 9000)),
        _paths(study, biased, "mean_slope", "mean estimate of the slope", TRUE_SLOPE),
        _paths(
            study, [LOOK_AHEAD[0], *LIMITED, EPSILON, "myopic"], "mean_price", "mean price", BEST_PRICE, 200
        ),
        _calibration(study),
    ]
    for number, figure in enumerate(figures, start=1):
        figure.savefig(folder / f"paper-{number}.png", dpi=90, metadata={"Software": None})


def _paths(
    study: Study, rules: list[str], name: str, label: str, truth: float, periods: int = 1000, **limits: tuple
) -> Figure:
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.add_subplot(xlabel="period", ylabel=label, xlim=(0, periods), **limits)
    axes.axhline(truth, color="black", linestyle=":", linewidth=1, label="with the parameters known")
    for rule in rules:
        axes.plot(
            np.arange(1, periods + 1), getattr(study.outcomes[rule], name)[:periods], lw=1.2, label=rule
        )
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    return figure


def _calibration(study: Study) -> Figure:
    errors, variances = study.batch_errors.mean(axis=0), study.batch_variances.mean(axis=0)
    slope, intercept, fit = calibration(study.batch_errors, study.batch_variances)
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    over_time, scatter = figure.subplots(1, 2)
    period = np.arange(1, len(errors) + 1)
    over_time.semilogx(period, errors, label="mean squared error")
    over_time.semilogx(period, variances, label="mean posterior variance")
    over_time.set(xlabel="period", title=f"The slope under {LOOK_AHEAD[0]}", ylim=0)
    over_time.legend(frameon=False)
    scatter.plot(variances, errors, ".")
    scatter.axline((variances[-1], intercept + slope * variances[-1]), slope=slope, color="black", lw=0.8)
    scatter.set(xlabel="mean posterior variance", ylabel="mean squared error")
    scatter.set_title(f"slope {slope:.3f}, intercept {intercept:.3f}, R² {fit:.4f}")
    return figure
