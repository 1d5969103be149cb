"""Products that have gaps, have not sold lately, or have stopped selling."""

import numpy as np

from bayesprice.sales.groups import largest, run_ends
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.periods.clock import Clock
from bayesprice.sales.periods.merging import Periods
from bayesprice.sales.table import Floats

LONG_ABSENCE = 4  # periods
STOPPED_DAYS, STOPPED_PERIODS = 56, 8  # the shortest silence that counts, with dates and without
SURELY_STOPPED_DAYS = 365
CHANCE = 0.001  # that a product still on sale is silent for so long


def note_absences(
    periods: Periods, time: Floats, next_time: Floats, context: Context, clock: Clock, log: Log
) -> None:
    ends = run_ends(periods.product)
    absent = next_time - 1 - largest(periods.product[ends], time[ends], len(next_time))
    for product in np.flatnonzero(np.isnan(absent)):
        if product not in log.unpriced:
            log.note_product(product, "no-usable-rows", "None of its rows could be used.")
    for product in np.flatnonzero(absent >= LONG_ABSENCE):
        message = (
            f"It has no usable rows in the last {count(absent[product], clock.noun)}, and may be off sale."
        )
        log.note_product(product, "not-recent", message)
    missing = np.rint(np.diff(time)[~ends[:-1]]) - 1
    if context.dated and clock.regular and not clock.totals_days and (missing > 0).any():
        gaps = count(missing[missing > 0].sum(), clock.noun)
        log.note(
            "gaps",
            f"Products' histories have gaps, {gaps} in all. They count as time passing, not as zero sales.",
        )


def find_stopped(
    periods: Periods,
    time: Floats,
    last_sale: Floats,
    upcoming: Rows,
    context: Context,
    clock: Clock,
    log: Log,
) -> None:
    """Those silent for longer than their own pace explains. `last_sale` is a day, in any row of the file."""
    if "date" not in context.columns or "visitors" in periods.numbers or np.isnan(last_sale).all():
        return
    size, product, price = len(last_sale), periods.product, periods.numbers["price"]
    sold = periods.numbers["units"] > 0
    last = clock.time(np.nan_to_num(last_sale, nan=np.nanmax(last_sale)).astype(int))
    silent = np.rint(max(last.max(), time.max()) - last)
    days = silent * clock.days * context.dated
    is_long = (days >= STOPPED_DAYS) & (silent > 2) if context.dated else silent >= STOPPED_PERIODS
    if not is_long.any():
        return
    life = last + largest(product[sold], -time[sold], size) + 1
    pace = np.minimum(np.bincount(product, sold, size) / (life + 1), 1 - CHANCE)
    stopped = is_long & (((1 - pace) ** silent < CHANCE) | (days >= SURELY_STOPPED_DAYS))

    # One that is on the shelf, or was priced out of its sales, needs a new price all the more.
    ends, selling = np.flatnonzero(run_ends(product)), np.flatnonzero(sold)
    selling = selling[run_ends(product[selling])] if len(selling) else selling
    still_offered = price[ends] > largest(product[selling], price[selling], size)[product[ends]]
    if "stock" in periods.numbers:
        still_offered |= ~sold[ends] & (periods.numbers["stock"][ends] > 0)
    stopped[product[ends][still_offered]] = False
    stopped[upcoming.product] = False
    for i in np.flatnonzero(stopped):
        log.unpriced.setdefault(
            int(i),
            f"It has not sold for {count(silent[i], clock.noun)}, and is taken to have stopped selling. "
            "To price it, add a row for the coming period with its units left empty.",
        )
