"""Periods that sold nothing, and so have no row."""

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.groups import Ints, Mask, largest, run_ends, share
from bayesprice.sales.limits import MAX_PRODUCT_PERIODS
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.periods.clock import Clock

FEW_UNITS = 2  # a product that often sells this few must sometimes sell none
OFTEN = 0.1  # share of its days
OFTEN_IF_LONGER = 0.3  # share of its weeks or months, which go missing for other reasons too
FEWEST_ROWS = 8
ERRATIC = 0.1  # of its largest sale; a product whose sales often fall under this comes close to none as well
MANY_MISSING = 0.35  # share of an erratic product's rows that a gap follows; more than weekends explain
OFF_SALE, BY_CHANCE = 21, 1e-4  # periods of silence, and its chance, from which a product was not on sale


def leaves_out_zeros(rows: Rows, clock: Clock, products: int) -> Mask:
    """Per product: whether its missing periods are plainly those with no sale."""
    units = rows.numbers.get("units")
    if units is None or "visitors" in rows.numbers or (units == 0).any():
        return np.zeros(products, bool)
    within, sold = ~run_ends(rows.product), units > 0
    missing = share(
        rows.product, within & (np.roll(rows.day, -1) - rows.day > 1.5 * clock.days), within, products
    )
    if not missing.any():
        return np.zeros(products, bool)
    daily = clock.period == "day"
    often = OFTEN if daily else OFTEN_IF_LONGER
    is_counted = np.bincount(rows.product, sold & (units != np.rint(units)), products) == 0
    is_slow = is_counted & (share(rows.product, sold & (units <= FEW_UNITS), sold, products) >= often)
    small = sold & (units <= ERRATIC * largest(rows.product, units, products)[rows.product])
    is_erratic = (share(rows.product, small, sold, products) >= OFTEN) & (missing >= MANY_MISSING) & daily
    # The habit shows in the longer histories, and then holds for the short ones too.
    plainly = (missing > 0) & (is_slow | is_erratic)
    return plainly & (plainly & (np.bincount(rows.product, minlength=products) >= FEWEST_ROWS)).any()


def fill(product: Ints, period: Ints, filled: Mask | bool, context: Context) -> tuple[Ints, Ints]:
    """Every period of each product's life, and the latest row at or before it. Only `filled` rows last."""
    lasts = np.where(run_ends(product) | ~np.asarray(filled), 1, np.roll(period, -1) - period).astype(
        np.int64
    )
    lasts = np.maximum(lasts, 1)
    lasts[_is_off_sale(product, lasts)] = 1
    if lasts.sum() > MAX_PRODUCT_PERIODS:
        raise InputError(
            f"{context.name} would make {lasts.sum():,} product periods, over the limit of "
            f"{MAX_PRODUCT_PERIODS:,}. Give a longer --period, and check the first and last dates."
        )
    source = np.repeat(np.arange(len(period)), lasts)
    return source, period[source] + np.arange(len(source)) - (np.cumsum(lasts) - lasts)[source]


def _is_off_sale(product: Ints, lasts: Ints) -> Mask:
    """The rows before a silence that is too long for the product's pace, and so was a spell off sale."""
    within = ~run_ends(product) & (lasts <= OFF_SALE)
    sales, periods = (np.bincount(product, within * one)[product] for one in (1.0, lasts))
    return (lasts > OFF_SALE) & ((1 - sales / (periods + 1)) ** (lasts - 1) < BY_CHANCE)


def note_zeros(unsold: Mask, noun: str, log: Log) -> None:
    if unsold.any():
        log.note(
            "zeros-filled",
            f"Between a product's first and last sale, a {noun} with no rows sold nothing at the last "
            f"known price: {count(unsold.sum(), 'case')}.",
        )
