"""One row per product and period, from a row per sale."""

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.groups import Ints, Mask, run_ends, run_ids, run_starts
from bayesprice.sales.limits import MAX_PRODUCT_PERIODS
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.rows import Context, Rows
from bayesprice.sales.periods.clock import Clock, as_date, weekday
from bayesprice.sales.periods.merging import Periods
from bayesprice.sales.periods.totals import total_cells

# A first or last period is part-finished if the file misses this share of its usual trade.
MISSING_DAYS_SHARE = 0.025
MISSING_HOURS_SHARE = 0.2
BUSY = 3  # rows per period, from which an empty one is unlikely to be chance


class Trade:
    """When the shop was open, judged from every row of the file, returns and free items included."""

    def __init__(self, rows: Rows, clock: Clock) -> None:
        self.clock = clock
        hours = 24 * (rows.day - clock.origin) + rows.hour
        self.first_hour, self.last_hour = int(hours.min()), int(hours.max())
        self.days = clock.days_through(int(rows.day.max()))
        self.by_hour = np.bincount(hours, minlength=24 * len(self.days)).reshape(-1, 24)

    def part_finished(self) -> Mask:
        """Per period: whether the file starts or ends within it."""
        covered = np.arange(self.first_hour // 24, self.last_hour // 24 + 1)
        usual = np.ones((7, 24)) * self.by_hour[covered].mean(axis=0)
        for day in np.unique(weekday(self.days[covered])):
            usual[day] = self.by_hour[covered[weekday(self.days[covered]) == day]].mean(axis=0)
        if self.clock.days == 1:
            usual[:] = self.by_hour[covered].mean(axis=0)
        expected = usual[weekday(self.days)].ravel()
        hour = np.arange(len(expected))
        period = np.repeat(self.clock.index(self.days), 24)
        whole = np.bincount(period, expected)
        in_days = np.bincount(period, expected * ((hour // 24 < covered[0]) | (hour // 24 > covered[-1])))
        in_hours = np.bincount(period, expected * ((hour < self.first_hour) | (hour > self.last_hour)))
        return (in_days > MISSING_DAYS_SHARE * whole) | (
            in_hours > np.maximum(MISSING_HOURS_SHARE * whole, BUSY)
        )

    def closed(self) -> Mask:
        """Per period: whether it has no rows, in a shop too busy for that to be chance."""
        rows = np.bincount(self.clock.index(self.days), self.by_hour.sum(axis=1))
        empty = rows == 0
        if rows.mean() >= BUSY or np.mean(rows[~empty] == 1) < 0.05:
            return empty
        spell = run_ids(empty)
        closed = np.bincount(spell)[spell] * rows.mean() >= 3 * BUSY
        if self.clock.days == 1 and rows.sum() >= 7 * BUSY:
            closed |= (np.bincount(weekday(self.days), rows, 7) == 0)[weekday(self.days)]
        return empty & closed


def total_sales(rows: Rows, context: Context, trade: Trade, log: Log) -> Periods:
    clock = trade.clock
    product, period, sales, numbers, covariates = total_cells(rows, clock, log)
    price = numbers["price"]

    partial, closed = trade.part_finished(), trade.closed()
    if partial[period].all():
        raise InputError(
            f"{context.name} does not cover one whole {clock.noun}. Give a shorter --period, or more sales."
        )
    for edge in np.flatnonzero(partial):
        reason = f"in the part-finished {clock.noun} of {as_date(int(clock.first_day(np.array(edge))))}"
        log.skip(reason, sales[period == edge].sum())
    for i in np.flatnonzero(
        partial[period] & ~run_starts(product) & run_ends(product) & (price != np.roll(price, 1))
    ):
        move = f"Its price moved from {price[i - 1]:g} to {price[i]:g}"
        log.note_product(product[i], "price-changed", f"{move} in the part-finished {clock.noun} left out.")
    if closed.any():
        log.note(
            "closed", f"The shop is taken as closed in {count(closed.sum(), clock.noun)} with no rows at all."
        )

    source, filled_period = _fill(product, period, context)
    kept = ~(partial | closed)[filled_period]
    source, filled_period = source[kept], filled_period[kept]
    unsold = filled_period != period[source]
    numbers = {role: values[source] for role, values in numbers.items()}
    numbers["units"][unsold] = 0
    if unsold.any():
        log.note(
            "zeros-filled",
            f"Between a product's first and last sale, a {clock.noun} with no rows sold nothing at the last "
            f"known price: {count(unsold.sum(), 'case')}.",
        )
    covariates = {name: values[source] for name, values in covariates.items()}
    return Periods(product[source], clock.first_day(filled_period), numbers, covariates)


def _fill(product: Ints, period: Ints, context: Context) -> tuple[Ints, Ints]:
    """Every period of each product's life, and the latest cell with sales at or before it."""
    lasts = np.where(run_ends(product), 1, np.roll(period, -1) - period).astype(np.int64)
    if lasts.sum() > MAX_PRODUCT_PERIODS:
        raise InputError(
            f"{context.name} would make {lasts.sum():,} product periods, over the limit of "
            f"{MAX_PRODUCT_PERIODS:,}. Give a longer --period, and check the first and last dates."
        )
    source = np.repeat(np.arange(len(period)), lasts)
    return source, period[source] + np.arange(len(source)) - (np.cumsum(lasts) - lasts)[source]
