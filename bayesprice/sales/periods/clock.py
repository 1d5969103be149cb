"""The length of a period, and the period in which each day falls."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.groups import Ints, tallied
from bayesprice.sales.limits import MAX_PERIODS
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.table import Floats, Period

DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12}
A_MONDAY = 4  # 5 January 1970
# A date is stray if no more than this share of the rows lie beyond a gap that neither a closed season nor
# the file's own spacing explains.
STRAY_SHARE, STRAY_DAYS, STRAY_SPACINGS = 0.01, 180, 10


def as_date(day: float) -> np.datetime64:
    return np.datetime64(int(day), "D")


def weekday(day: Ints) -> Ints:
    return (day - A_MONDAY) % 7


def _month(day: Ints) -> Ints:
    return day.astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


@dataclass(frozen=True)
class Clock:
    """Periods of `days` days, or of whole months. Period 0 starts on the day `origin`."""

    origin: int
    days: float
    months: int = 0
    regular: bool = True
    totals_days: bool = False  # the periods are ours, and a row may fall on any day in one

    @classmethod
    def calendar(cls, period: str, first_day: int) -> "Clock":
        """Days, weeks from Monday, or months."""
        if period == "month":
            first_of_month = as_date(first_day).astype("datetime64[M]").astype("datetime64[D]")
            return cls(int(first_of_month.astype(int)), DAYS[period], months=1, totals_days=True)
        return cls(first_day - (first_day - A_MONDAY) % int(DAYS[period]), DAYS[period], totals_days=True)

    @property
    def period(self) -> Period | None:
        return cast(
            Period | None, next((name for name in DAYS if DAYS[name] == self.days and self.regular), None)
        )

    @property
    def noun(self) -> str:
        return self.period or "period"

    def index(self, day: Ints) -> Ints:
        """The period that holds each day."""
        if self.months:
            return (_month(day) - _month(np.array(self.origin))) // self.months
        return (day - self.origin) // int(self.days)

    def first_day(self, index: Ints) -> Ints:
        if self.months:
            month = _month(np.array(self.origin)) + index * self.months
            return month.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)
        return self.origin + index * int(self.days)

    def days_through(self, last_day: int) -> Ints:
        """Every day from the origin to the end of the period that holds this one."""
        return np.arange(self.origin, int(self.first_day(self.index(np.array(last_day)) + 1)))

    def time(self, day: Ints) -> Floats:
        """Periods since the origin; fractional where a file's own date for a period is off the beat."""
        if self.months or self.totals_days:
            return self.index(day).astype(float)
        return (day - self.origin) / self.days


def infer_clock(product: Ints, day: Ints, dated: bool) -> Clock:
    """The spacing of each product's rows."""
    first = int(day.min())
    steps = np.diff(day)
    steps[product[1:] != product[:-1]] = 0
    within_products = steps.any()
    cases = np.bincount(steps.compress(steps > 0) if within_products else np.diff(np.unique(day)))
    gaps = 1 + np.flatnonzero(cases[1:])  # each length once
    if not dated or not len(gaps):
        return Clock(
            first, float(np.gcd.reduce(gaps)) if len(gaps) else 1.0, regular=dated and bool(len(gaps))
        )
    cases, months = cases[gaps], _whole_months(gaps)
    near_months = months.min() >= 1 and np.abs(gaps - months * DAYS["month"]).max() <= 5
    # A row every 28 or 30 days is not a row a month.
    fixed_days = not (gaps % 28).any() or (cases.sum() > 2 and not (gaps % 30).any())
    if (
        near_months
        and not fixed_days
        and (not within_products or (np.diff(_month(day)) == _whole_months(steps))[steps > 0].all())
    ):
        step = int(np.gcd.reduce(months))
        return Clock(Clock.calendar("month", first).origin, step * DAYS["month"], step)
    common = int(np.gcd.reduce(gaps))
    step = common if common > 1 else int(gaps[np.argmax(cases)])
    if cases[gaps % step == 0].sum() / cases.sum() >= 0.8:
        return Clock(first, float(step))
    return Clock(first, float(np.floor(np.median(np.repeat(gaps, cases)))), regular=False)


def _whole_months(days: Ints) -> Ints:
    return np.rint(days / DAYS["month"]).astype(int)


def check_span(rows: Rows, context: Context, log: Log) -> None:
    """Refuse a date far from all the others, which is a slip that would pass for the latest price."""
    if "date" not in context.columns:
        return
    days, sizes = tallied(rows.day)
    if len(days) > 4:
        _check_strays(rows, days, sizes, context, log)
    if int(days[-1]) - int(days[0]) >= MAX_PERIODS:
        raise InputError(
            f"{context.name}, column {context.columns['date'].name!r}: it runs from {days[0]} to {days[-1]}, "
            f"over the limit of {MAX_PERIODS:,} periods. Check --date."
        )
    if not context.dated:
        _refuse_restart(rows, context)


def _check_strays(rows: Rows, days: Ints, sizes: Ints, context: Context, log: Log) -> None:
    """Refuse, or point out, a few rows that a long gap parts from the rest. `sizes` counts rows by day."""
    gaps, before = np.diff(days), np.cumsum(sizes)[:-1]
    few = max(2, STRAY_SHARE * len(rows))
    is_long = gaps > max(STRAY_DAYS, STRAY_SPACINGS * np.median(gaps))
    for gap in np.flatnonzero(is_long & (np.minimum(before, len(rows) - before) <= few))[::-1]:
        is_late = 2 * before[gap] >= len(rows)
        distance = f"{count(gaps[gap], 'day' if context.dated else 'period')} from the other rows"
        # An early row may be a real first sale, but a late one would decide what is still on sale.
        span = 0 if is_late and context.dated else np.ptp(days[: gap + 1] if is_late else days[gap + 1 :])
        if gaps[gap] > max(span, 366):
            problem = f"is {distance}. Correct it if it is mistyped, or remove the row."
            context.refuse(rows, (rows.day > days[gap]) == is_late, "date", problem)
        if context.dated:
            log.note("stray-date", f"{as_date(days[gap + is_late])} is {distance}. Check its year.")


def _refuse_restart(rows: Rows, context: Context) -> None:
    """Week numbers that start again each year would be sorted into the wrong order."""
    if rows.day.max() not in (12, 52, 53):
        return
    listed = rows.keep(np.lexsort((rows.place, rows.product)))
    steps = np.where(np.diff(listed.product) == 0, np.diff(listed.day), 0)
    restarts = steps <= 2 - rows.day.max()
    if "store" not in context.columns and np.count_nonzero(steps > 0) >= 4 * np.count_nonzero(steps < 0):
        problem = (
            "starts the count again. Add a column called year, or give --date none for rows in file order."
        )
        context.refuse(listed, np.append(False, restarts), "date", problem)
