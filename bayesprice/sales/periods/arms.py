"""Offers that were made side by side, as the arms of a test. Their order means nothing."""

from dataclasses import replace

import numpy as np

from bayesprice.sales.groups import largest, run_ends, run_starts, sums
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.periods.merging import Periods


def are_arms(rows: Rows, context: Context) -> bool:
    """Whether the rows have visitors, and no product has two dates. `--date none` makes them periods."""
    if "visitors" not in rows.numbers or "date" in context.declined:
        return False
    return "date" not in context.columns or bool(
        np.array_equal(run_starts(rows.product), run_starts(rows.product, rows.day))
    )


def at_one_time(rows: Rows, context: Context) -> Rows:
    """The arms, with the same day where they have no date."""
    return rows if "date" in context.columns else replace(rows, day=np.zeros_like(rows.day))


def as_arms(rows: Rows, log: Log) -> Periods:
    """The arms in order of price, but for the middle offer. It comes last, since advice starts from there."""
    numbers = rows.numbers
    keys = [*rows.covariates.values(), numbers["visitors"], numbers["units"], numbers["price"], rows.product]
    rows = rows.keep(np.lexsort(keys))
    product, price, size = rows.product, rows.numbers["price"], int(rows.product[-1]) + 1
    offers = rows.numbers["visitors"] * (price > 0)
    whole = sums(product, offers, size)
    reached = np.cumsum(offers) - (np.cumsum(whole) - whole)[product] >= whole[product] / 2
    middle = -largest(product[reached], -price[reached], size)
    rows = rows.keep(np.lexsort((price == middle[product], product)))
    if not run_ends(product).all():
        log.note(
            "arms",
            "The rows are offers made side by side, whose order means nothing. Advice starts from the price "
            "of the middle offer. If they are periods, add their dates, or give --date none.",
        )
    return Periods(rows.product, rows.day, rows.numbers, rows.covariates)
