"""The general price level, where a file shows it rising steadily in its costs or in all its prices."""

from typing import NamedTuple

import numpy as np

from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.ragged import means, owners, places, rises, totals

_SLOWEST = 0.02  # a year; less than this moves no price by enough to matter
_SHORTEST_YEARS, _SEASONS_SHOW = 0.5, 1.1  # for a trend to show; and for a yearly wave to be told from it
_STEADY = 0.6  # the share of an index's variance that its trend explains. A commodity's swings fall short
_FEWEST_PRODUCTS, _MOST_RISING = 3, 0.67  # one product's rising price or cost is its own affair
_FALLS_AWAY = 5.0  # times as fast as prices rose, which is more than most elasticities could explain
_FURTHEST = 1.0  # in logs, from a product's mean: anything further is a new pack or a typo


class Inflation(NamedTuple):
    """The log price level: rate · s + bend · min(s, 0)², where s is the time since `end`."""

    rate: float = 0.0  # per period
    bend: float = 0.0
    end: float = 0.0
    source: str = ""  # "costs" or "prices"; empty if there is none

    def log_level(self, time: Floats) -> Floats:
        """Return the log of the price level at these times, against that at `end`."""
        since = time - self.end
        return self.rate * since + self.bend * np.minimum(since, 0.0) ** 2

    def yearly(self, period_days: float | None) -> float:
        """Return the rate as a share a year, for periods of this many days."""
        return float(np.expm1(self.rate * _periods_a_year(period_days)))


def find_inflation(sales: Sales, log_regular: Floats, by_seller: np.ndarray) -> Inflation:
    """Look for a steady rise in the costs, and failing that in the regular prices.

    Args:
        sales: the table, with its cost column if it has one.
        log_regular: the log of each row's regular price. Shape [row].
        by_seller: the rows that came before any advice, since our own moves are no inflation.
    """
    series = {"prices": np.where(by_seller, log_regular, np.nan)} if "date" in sales.columns else {}
    if series and sales.cost_history is not None:
        series = {"costs": np.log(np.where(sales.cost_history > 0, sales.cost_history, np.nan)), **series}
    for source, logs in series.items():
        trend = _trend(sales, logs)
        if trend is not None and (source == "costs" or not _is_the_season(sales, trend, by_seller)):
            end = float(trend.domain[1])
            return Inflation(max(float(trend.deriv()(end)), 0.0), float(trend.deriv(2)(end)) / 2, end, source)
    return Inflation()


def _is_the_season(sales: Sales, trend: np.polynomial.Polynomial, used: np.ndarray) -> bool:
    """Whether prices rose, in under a year, as sales fell away. Inflation would have left sales alone."""
    if np.ptp(trend.domain) > _SEASONS_SHOW * _periods_a_year(sales.period_days):
        return False
    time, owner = sales.time[used], owners(sales)[used]
    since = time - means(owner, time, len(sales.products))[owner]
    fall = -(since @ np.log(sales.units[used] + 0.5)) / (since @ since)
    return bool(fall > _FALLS_AWAY * trend.deriv()(0))


def _periods_a_year(period_days: float | None) -> float:
    return 365.25 / (period_days or 7.0)


def _trend(sales: Sales, logs: Floats) -> np.polynomial.Polynomial | None:
    """A smooth curve through the chained index of these logs, if it rises steadily.

    Levels are clipped and never steps, so that a price which goes up and comes down again adds nothing.
    """
    owner, count, is_known = owners(sales), len(sales.products), np.isfinite(logs)
    centre = means(owner[is_known], logs[is_known], count)[owner]
    steps = rises(sales, np.clip(logs - centre, -_FURTHEST, _FURTHEST))
    used = (places(sales) > 0) & np.isfinite(steps)
    since = sales.time - means(owner[is_known], sales.time[is_known], count)[owner]
    # By the sign of each product's trend, since a price that wobbles may end below where it began.
    risen = totals(owner[is_known], (since * (logs - centre))[is_known], count)
    risen = risen[np.bincount(owner[used], minlength=count) > 0]
    if len(risen) < _FEWEST_PRODUCTS or np.mean(risen > 1e-9) < _MOST_RISING:
        return None
    times, period = np.unique(sales.time[used].round(), return_inverse=True)
    elapsed = np.bincount(period, np.maximum(rises(sales, sales.time)[used], 1e-9))
    index = np.cumsum(np.bincount(period, steps[used]) / elapsed * np.diff(times, prepend=times[0] - 1))
    a_year = _periods_a_year(sales.period_days)
    if np.ptp(times) < _SHORTEST_YEARS * a_year or len(times) < 6:
        return None
    if np.ptp(times) > _SEASONS_SHOW * a_year:  # prices that follow the year are no inflation, and hide none
        angle = 2 * np.pi * times / a_year
        columns = np.column_stack([np.sin(angle), np.cos(angle), 1 + 0 * angle, angle - angle.mean()])
        index = index - columns[:, :2] @ np.linalg.lstsq(columns, index, rcond=1e-6)[0][:2]
    line = np.polynomial.Polynomial.fit(times, index, 1)
    if line.deriv()(0) * a_year < _SLOWEST or np.var(index - line(times)) > (1 - _STEADY) * np.var(index):
        return None
    return np.polynomial.Polynomial.fit(times, index, 2) if np.ptp(times) > 2 * a_year else line
