"""Whether a column tells apart prices that stand side by side.

A product has one price at a time. So a column separates prices if going from one of its values to another
changes the price far more than going from one day to the next does, and its values are on sale together.
"""

from typing import NamedTuple

import numpy as np

from bayesprice.sales.groups import Ints, Mask, largest, run_ids, run_starts, share, stable_order, sums
from bayesprice.sales.table import Floats

ANOTHER_PRICE = 0.01  # a smaller difference of log prices is rounding
# The step between values over the step between days. Two causes of equal size each give about 1.6.
TIMES_AS_LARGE = 1.4
TOGETHER = 0.3  # share of the lesser values' days that another value shares
INTERLEAVED = 0.6  # switches for each day of a lesser value; values drawn at random give 1 to 2
MANY_CHANGES = 12  # from which prices have plainly come back, however many values there are
ONE_ROW_EACH = 0.99  # share of the rows that are alone in their product, day and value, in a table of totals


class Burden(NamedTuple):
    """How much evidence it takes to use a column."""

    changes: int  # of price, from one value to another
    standard_errors: float


# The header already says that the column is a variant; or it is one of many that were tried.
BY_HEADER, BY_VALUES = Burden(2, 2.0), Burden(6, 3.0)


class Separation(NamedTuple):
    """What a column does to each product's prices."""

    separates: Mask
    is_grid: Mask  # each value has one row a day, beside the others' rows
    differing: Floats  # share of the steps between values that change the price
    spread: Floats  # the standard deviation of its values' mean log prices
    values: Ints
    unexplained: Floats  # the mean step in log price from one sale to the next of the same value


def separation(
    product: Ints, day: Ints, value: Ints, logs: Floats, may_alternate: Mask, burden: Burden
) -> Separation:
    """Measure how far a column's values account for each product's prices.

    Args:
        product: each row's product. Rows are sorted by product and then by day.
        day: each row's day.
        value: each row's code in the column.
        logs: each row's log price, finite.
        may_alternate: for each product, whether values that take turns, and seldom share a day, count as
            being on sale together. That holds for single sales of a product that sells rarely.
        burden: the evidence that is needed.
    """
    size, order = len(may_alternate), stable_order(product, value)
    product, day, value, logs = product[order], day[order], value[order], logs[order]
    unexplained = _Steps(product, logs, ~run_starts(product, value), size).mean
    rows = np.bincount(product, minlength=size)

    # From here on, an entry is one value's mean on one day.
    starts = run_starts(product, value, day)
    logs = share(np.cumsum(starts) - 1, logs, np.ones(len(logs)))
    product, day, value = product[starts], day[starts], value[starts]
    level, opens = run_ids(product, value), run_starts(product, value)
    owner, days = product[opens], np.bincount(level)
    entries, values = np.bincount(product, minlength=size), np.bincount(owner, minlength=size)
    lesser = entries - np.nan_to_num(largest(owner, days, size))
    means = sums(level, logs) / days
    centred = means - share(owner, means * days, days, size)[owner]
    spread = np.sqrt(share(owner, centred**2, np.ones(len(owner)), size))
    within = _Steps(product, logs, ~opens, size)

    order = stable_order(product, day)
    product, day, value, logs = product[order], day[order], value[order], logs[order]
    switch, shared = ~run_starts(product) & run_starts(value), ~run_starts(product, day)
    switches, shared_days = sums(product, switch, size), sums(product, shared, size)
    together = shared_days >= np.maximum(TOGETHER * lesser, burden.changes)
    alternate = may_alternate & (switches >= np.maximum(INTERLEAVED * lesser, values))
    across = _Steps(product, logs, np.where(together[product], shared, switch), size)

    error = np.sqrt(across.variance + within.variance)
    is_larger = across.mean > np.maximum(
        TIMES_AS_LARGE * within.mean, within.mean + burden.standard_errors * error
    )
    is_grid = together & (entries >= ONE_ROW_EACH * rows) & (shared_days >= (1 - TOGETHER) * lesser)
    recur = (entries >= 2 * values) | (burden == BY_HEADER)  # unlike the numbers of orders
    enough = across.changes >= np.clip(values, burden.changes, MANY_CHANGES)
    separates = (is_larger | (is_grid & ~may_alternate)) & (together | alternate) & recur & enough
    return Separation(separates, is_grid, across.changes / across.pairs, spread, values, unexplained)


class _Steps:
    """For each product, the sizes of the steps in log price that lead to the marked rows."""

    def __init__(self, product: Ints, logs: Floats, marked: Mask, size: int) -> None:
        owner, step = product[marked], np.abs(np.diff(logs, prepend=0.0))[marked]
        self.pairs = np.maximum(np.bincount(owner, minlength=size), 1)
        self.changes = sums(owner, step > ANOTHER_PRICE, size)
        self.mean = sums(owner, step, size) / self.pairs
        # Of the mean.
        self.variance = np.maximum(sums(owner, step**2, size) / self.pairs - self.mean**2, 0) / self.pairs


def unexplained_share(product: Ints, value: Ints, logs: Floats, size: int) -> Floats:
    """For rows with no dates: the share of each product's variance in log price that the values leave.

    Args:
        product: each row's product.
        value: each row's code in the column.
        logs: each row's log price, finite.
        size: the number of products. One whose price never varies gets 1.
    """
    level = np.unique(product.astype(np.int64) * (int(value.max()) + 1) + value, return_inverse=True)[1]
    within, overall = (
        sums(product, (logs - share(group, logs, np.ones(len(logs)))[group]) ** 2, size)
        for group in (level, product)
    )
    varies = overall > ANOTHER_PRICE**2 / 4
    return np.where(varies, within / np.where(varies, overall, 1), 1.0)
