"""A simulation's figure."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.figure import Figure


def overview(outcomes: Iterable[Any], money: str) -> Figure:
    """Draw a panel for each per-period figure, with a line for each policy.

    Args:
        outcomes: each policy's figures.
        money: the name of what is earned.
    """
    outcomes = list(outcomes)
    titles = {
        "mean_revenue": f"Mean {money} per period so far, ± 2 standard errors",
        "mean_regret": "Regret in the period, %",
        "mean_price": "Mean price",
        "mean_slope": "Mean estimate of the slope",
    }
    figure = Figure(figsize=(10, 7), layout="constrained")
    for place, (name, title) in enumerate(titles.items(), start=1):
        if any(getattr(outcome, name) is None for outcome in outcomes):
            continue
        axes = figure.add_subplot(2, 2, place, title=title, xlabel="period")
        axes.grid(alpha=0.3)
        for outcome in outcomes:
            values = getattr(outcome, name)
            period = np.arange(1, len(values) + 1)
            (line,) = axes.plot(period, values, linewidth=1.2, marker="o" if len(values) == 1 else None)
            if name == "mean_revenue" and outcome.mean_revenue_se is not None:
                reach = 2 * outcome.mean_revenue_se
                axes.fill_between(
                    period, values - reach, values + reach, color=line.get_color(), alpha=0.2, lw=0
                )
    names = [outcome.policy.replace("$", r"\$") for outcome in outcomes]
    figure.legend(figure.axes[0].lines, names, loc="outside lower center", ncols=3, frameon=False)
    return figure
