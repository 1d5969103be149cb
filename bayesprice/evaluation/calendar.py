"""Periods on the journal's count, which does not depend on where a file starts."""

import contextlib
import datetime
import math

import numpy as np

from bayesprice.messages import InputError
from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Sales
from bayesprice.shop.assignment import period_numbers, period_zero


def row_periods(sales: Sales) -> Indices:
    """Return the period of each row of a table, on the journal's count."""
    return period_numbers(period_zero(sales), sales.time)


def next_periods(sales: Sales) -> Indices:
    """Return the period that is to be priced for each product of a table."""
    return period_numbers(period_zero(sales), sales.next_time)


def weeks_per_period(sales: Sales) -> float:
    """Return the length of a table's periods in weeks. Undated periods are taken for weeks."""
    return (sales.period_days or 7.0) / 7


def periods_in(sales: Sales, weeks: float) -> int:
    """Count the table's periods in so many `weeks`, and return at least 1."""
    return max(round(weeks / weeks_per_period(sales)), 1)


def date_of(sales: Sales, period: int) -> str | None:
    """Return the first day of a `period` as ISO text, or None if the table has no dates."""
    if sales.origin is None or not sales.period_days:
        return None
    time = period - period_numbers(period_zero(sales), np.zeros(1))[0]
    if sales.period == "month":
        return str((sales.origin.astype("datetime64[M]") + time).astype("datetime64[D]"))
    return str(sales.origin.astype("datetime64[D]") + np.timedelta64(round(time * sales.period_days), "D"))


def label_of(sales: Sales, period: int) -> str:
    """Name a `period` for a sentence: by its date, or as "period 12"."""
    return date_of(sales, period) or f"period {period * sales.number_step:.0f}"


def file_value(sales: Sales, period: int) -> str | int:
    """Return a `period` as the file writes it: a date, or the file's own number."""
    return date_of(sales, period) or round(period * sales.number_step)


def parsed_since(sales: Sales, since: object) -> tuple[int, float]:
    """Read `--since`, and return the first period on or after it, with the moment that it names.

    The moment is in days since 1970, or without dates it is the file's own number.

    Args:
        sales: the table, whose way of counting time the flag must follow.
        since: the flag's value.
    """
    text, moment, periods = str(since).strip(), math.nan, row_periods(sales)
    with contextlib.suppress(ValueError):
        if sales.date is None:
            moment = float(text)
        else:
            moment = (datetime.datetime.fromisoformat(text).date() - datetime.date(1970, 1, 1)).days
    last = label_of(sales, int(periods.max()))
    if not math.isfinite(moment):
        kind = "a period's number" if sales.date is None else "a date"
        raise InputError(
            f"--since must be {kind}, such as {last.removeprefix('period ')}, as {sales.source} counts "
            f"time; not {text!r}."
        )
    moments = periods * sales.number_step if sales.date is None else sales.date.astype(np.int64)
    if moment > moments.max():
        raise InputError(
            f"--since {text} is after the last sales in {sales.source}, {last}. Export the latest sales, or "
            "give the test's first period."
        )
    return int(periods[moments >= moment].min()), moment
