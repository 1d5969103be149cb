"""One row per product and period, from a row per sale."""

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.groups import run_ends, run_starts
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.periods.clock import as_date
from bayesprice.sales.periods.merging import Periods
from bayesprice.sales.periods.totals import total_cells
from bayesprice.sales.periods.trade import Trade
from bayesprice.sales.periods.zeros import fill, note_zeros


def total_sales(rows: Rows, context: Context, trade: Trade, log: Log) -> Periods:
    clock = trade.clock
    product, period, sales, numbers, covariates = total_cells(
        rows, clock, "price" not in context.columns, log
    )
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

    source, filled_period = fill(product, period, True, context)
    kept = ~(partial | closed)[filled_period]
    source, filled_period = source[kept], filled_period[kept]
    unsold = filled_period != period[source]
    numbers = {role: values[source] for role, values in numbers.items()}
    numbers["units"][unsold] = 0
    note_zeros(unsold, clock.noun, log)
    covariates = {name: values[source] for name, values in covariates.items()}
    return Periods(product[source], clock.first_day(filled_period), numbers, covariates)
