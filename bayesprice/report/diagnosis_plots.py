"""The figures of one product's checks, drawn here since ArviZ's two generations plot differently."""

import io
import warnings
from collections.abc import Iterator

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from bayesprice.diagnostics.checks import Checks
from bayesprice.report.table import printable

_LONGEST_LABEL = 60


def pictures(checks: Checks) -> Iterator[tuple[str, bytes]]:
    """Each figure's name, and its PNG."""
    case = checks.case
    product = _literal(case.shop.sales.products[case.product])
    for name, draw in (("trace", _traces), ("posterior", _posteriors), ("predictive", _predictions)):
        figure, buffer = draw(checks), io.BytesIO()
        figure.suptitle(f"Product {product}, {_literal(case.curve.model.name)} model")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(buffer, format="png", dpi=110)
        yield name, buffer.getvalue()


def _traces(checks: Checks) -> Figure:
    draws, diverging = checks.quantities.draws, checks.sample.diverging
    figure = Figure(figsize=(10, 0.8 + 1.5 * len(draws)), layout="constrained")
    panels = figure.subplots(len(draws), sharex=True, squeeze=False)[:, 0]
    for axes, (name, values) in zip(panels, draws.items(), strict=True):
        axes.plot(values.T, linewidth=0.4, alpha=0.7)
        axes.plot(np.nonzero(diverging)[1], values[diverging], "kx", markersize=4)
        axes.set_title(_literal(name), loc="left", fontsize="medium")
    panels[-1].set_xlabel("draw (one colour for each chain; a cross is a divergence)")
    return figure


def _posteriors(checks: Checks) -> Figure:
    found = checks.quantities
    fast = {name: stats.t(one.dof, one.centre, one.scale) for name, one in found.shown.items()}
    if found.noise is not None:
        estimate, dof, _ = found.noise
        fast["noise"] = stats.invgamma(dof / 2, scale=estimate * dof / 2)
    columns = 2 if len(fast) <= 4 else 3
    rows = -(-len(fast) // columns)
    figure = Figure(figsize=(10, 1 + 2.6 * rows), layout="constrained")
    for place, (name, values) in enumerate(found.draws.items(), start=1):
        axes = figure.add_subplot(rows, columns, place, xlabel=_literal(name), yticks=[])
        finite, share = values[np.isfinite(values)], 0.002 if len(checks.case.rows) > 10 else 0.02
        ends = np.append(np.quantile(finite, [share, 1 - share]), fast[name].ppf([share, 1 - share]))
        edges, grid = (np.linspace(np.nanmin(ends), np.nanmax(ends), size) for size in (46, 300))
        heights = np.histogram(finite, edges)[0] / (values.size * np.diff(edges))
        axes.stairs(heights, edges, fill=True, alpha=0.45, label="MCMC")
        axes.plot(grid, fast[name].pdf(grid), color="C1", label="fast posterior")
        axes.locator_params(axis="x", nbins=4)
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def _predictions(checks: Checks) -> Figure:
    sales, rows, periods = checks.case.shop.sales, checks.case.rows, checks.periods
    figure = Figure(figsize=(10, 8.5), layout="constrained")
    over_time, residuals, by_price = figure.subplots(3, height_ratios=(3, 2, 2))
    low, middle, high = np.quantile(checks.replicas.units, [0.05, 0.5, 0.95], axis=(0, 1))
    over_time.fill_between(periods, low, high, alpha=0.25, linewidth=0, label="the model's 90% interval")
    over_time.plot(periods, middle, linewidth=1, label="its median")
    _dots(over_time, checks, periods, sales.units[rows])
    if min(low.min(), sales.units[rows].min()) > 0 and high.max() > 20 * low.min():
        over_time.set_yscale("log")
    over_time.set(ylabel="units", xlabel="period")
    residuals.sharex(over_time)
    for axes, across, label in ((residuals, periods, "period"), (by_price, sales.price[rows], "price")):
        axes.axhline(0, linewidth=1)
        _dots(axes, checks, across, checks.adequacy.residuals)
        axes.set(ylabel="residual (sds)", xlabel=label)
    if sales.date is not None:
        over_time.xaxis.set_major_formatter(dates.ConciseDateFormatter(over_time.xaxis.get_major_locator()))
    figure.legend(*over_time.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _dots(axes: Axes, checks: Checks, across: np.ndarray, values: np.ndarray) -> None:
    usual = checks.adequacy.is_ordinary
    axes.plot(across[usual], values[usual], "k.", markersize=4, label="sold")
    if not usual.all():
        axes.plot(across[~usual], values[~usual], "x", color="C3", label="outlier or stock-out")
    axes.grid(alpha=0.3)


def _literal(text: str) -> str:
    """Users' text, short, and never taken for mathematics."""
    text = printable(text)
    return (text if len(text) <= _LONGEST_LABEL else text[:_LONGEST_LABEL] + "…").replace("$", r"\$")
