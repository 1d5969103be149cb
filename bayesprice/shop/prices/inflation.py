"""The general price level, where a file shows it rising steadily in its costs or in all its prices."""

from typing import NamedTuple

import numpy as np

from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.ragged import owners, places, rises, totals

_SLOWEST = 0.02  # a year; less than this moves no price by enough to matter
_SHORTEST_YEARS = 0.5
_STEADY = 0.9  # the share of an index's variance that its trend explains. A commodity's swings fall short
_FEWEST_PRODUCTS, _MOST_RISING = 3, 0.8  # one product's rising price or cost is its own affair
_LARGEST_STEP = 0.3  # in logs; a larger change is a new pack or a typo


class Inflation(NamedTuple):
    log_level: Floats  # per row, against the product's next period
    rate: float  # of the log level, in the coming periods
    yearly: float  # the same as a share a year
    source: str  # "costs" or "prices"; empty if there is none


def find_inflation(sales: Sales, log_regular: Floats, by_seller: np.ndarray) -> Inflation:
    """Prices show it only in the periods `by_seller`, since our own moves are no inflation."""
    periods_a_year = 365.25 / (sales.period_days or 7.0)
    series = {"prices": np.where(by_seller, log_regular, np.nan)} if "date" in sales.columns else {}
    if series and sales.cost_history is not None:
        series = {"costs": np.log(np.where(sales.cost_history > 0, sales.cost_history, np.nan)), **series}
    for source, logs in series.items():
        if (trend := _trend(sales, logs, periods_a_year)) is not None:
            end = trend.domain[1]
            rate = max(float(trend.deriv()(end)), 0.0)
            times = np.append(sales.time, sales.next_time)
            level, next_period = np.split(
                trend(np.minimum(times, end)) + rate * np.maximum(times - end, 0), [len(logs)]
            )
            return Inflation(
                level - next_period[owners(sales)], rate, float(np.expm1(rate * periods_a_year)), source
            )
    return Inflation(np.zeros(len(sales.price)), 0.0, 0.0, "")


def _trend(sales: Sales, logs: Floats, periods_a_year: float) -> np.polynomial.Polynomial | None:
    """A smooth curve through the chained index of these logs, if it rises steadily."""
    steps = np.clip(rises(sales, logs), -_LARGEST_STEP, _LARGEST_STEP)
    used = (places(sales) > 0) & np.isfinite(steps)
    owner, count = owners(sales)[used], len(sales.products)
    risen = totals(owner, steps[used], count)[np.bincount(owner, minlength=count) > 0]
    if len(risen) < _FEWEST_PRODUCTS or np.mean(risen > 0) < _MOST_RISING:
        return None
    times, period = np.unique(sales.time[used].round(), return_inverse=True)
    elapsed = np.bincount(period, np.maximum(rises(sales, sales.time)[used], 1e-9))
    index = np.cumsum(np.bincount(period, steps[used]) / elapsed * np.diff(times, prepend=times[0] - 1))
    years = np.ptp(times) / periods_a_year
    if years < _SHORTEST_YEARS or len(times) < 6:
        return None
    line = np.polynomial.Polynomial.fit(times, index, 1)
    if line.deriv()(0) * periods_a_year < _SLOWEST or np.var(index - line(times)) > (1 - _STEADY) * np.var(
        index
    ):
        return None
    return np.polynomial.Polynomial.fit(times, index, 2) if years > 2 else line
