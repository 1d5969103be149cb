"""Tells a row per sale from a row per period."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import Column
from bayesprice.sales.groups import Ints, Mask, largest, run_ends, run_ids, run_starts, tallied
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.meaning.spare import spare_labels
from bayesprice.sales.periods.clock import DAYS, Clock, infer_clock
from bayesprice.sales.periods.zeros import leaves_out_zeros

FEW_REPEATS = 0.1  # share of rows
NEARLY_FULL = 0.9  # share of the periods in products' lives that have a row


@dataclass(frozen=True)
class Shape:
    spacing: Clock  # of the rows as they stand
    transactions: bool
    copies: Mask | None = None  # rows that only repeat another


def classify(rows: Rows, context: Context, period: str | None) -> Shape:
    spacing = infer_clock(rows.product, rows.day, context.dated)
    if period and not context.dated:
        raise InputError(
            f"{context.name} has no dates to total by. Name them with --date COL, or drop --period."
        )
    if period and spacing.regular and DAYS[period] < spacing.days and not context.one_per_sale:
        raise InputError(
            f"{context.name} has a row every {spacing.days:.0f} days, which cannot be split by {period}. "
            "Drop --period."
        )
    if "date" not in context.columns or "visitors" in rows.numbers:
        return Shape(spacing, False)

    starts = run_starts(rows.product, rows.day)
    cells = np.count_nonzero(starts)
    repeats = 1 - cells / len(rows)
    lives = rows.day[run_ends(rows.product)] - rows.day[run_starts(rows.product)]
    daily = spacing.days == 1 or not spacing.regular
    # Days on which nothing is ever listed, such as Sundays, are not missing.
    listed_share = np.mean(np.bincount(rows.day.compress(starts) - rows.day.min()) > 0)
    sparse = daily and cells < NEARLY_FULL * (lives + 1).sum() * max(listed_share, 5 / 7)
    lists_zeros = np.mean(rows.numbers.get("units", rows.numbers.get("revenue")) == 0) > 0.01

    if context.dated and (context.one_per_sale or rows.timed) and (repeats or sparse):
        return Shape(spacing, True)
    by_day = _daily_if_sparse(rows, context, spacing)
    totalled = sparse and not lists_zeros and period in ("week", "month")
    if not repeats:
        return Shape(spacing if totalled else by_day, totalled)
    if _one_row_per_store(rows, context):
        return Shape(by_day, False)
    if context.dated and daily and (repeats > FEW_REPEATS or (sparse and not lists_zeros)):
        return Shape(spacing, True)
    copies = _copies(rows)
    sizes = np.bincount(run_ids(rows.product, rows.day)[~copies])
    if 1 - cells / sizes.sum() <= FEW_REPEATS:
        return Shape(spacing, False, copies)
    if not context.dated or ("product" not in context.columns and bool(context.spare or context.variants)):
        context.refuse(
            rows,
            ~starts,
            "date",
            "comes more than once for one product. Name each column that tells such rows apart with "
            "--product COL, or give --date none for rows in file order.",
        )
    # Stores report every period; the number of sales varies.
    sizes, owner = np.bincount(run_ids(rows.product, rows.day)), rows.product[starts]
    steady = np.mean(sizes == largest(owner, sizes, len(context.products))[owner]) >= 0.8
    return Shape(spacing, not steady and spacing.period is not None)


def _daily_if_sparse(rows: Rows, context: Context, spacing: Clock) -> Clock:
    """Days with no sale, left out, make a slow seller's rows look unevenly spaced."""
    days = Clock(spacing.origin, 1.0)
    is_uneven = context.dated and not spacing.regular
    return days if is_uneven and leaves_out_zeros(rows, days, len(context.products)).any() else spacing


def choose_period(rows: Rows, spacing: Clock, log: Log) -> str:
    """Weeks, which even out weekdays, unless the history is too short or sales too rare for them."""
    span = int(np.ptp(rows.day)) + 1
    lives = rows.day[run_ends(rows.product)] - rows.day[run_starts(rows.product)] + 1
    lines = np.diff(np.flatnonzero(np.append(run_starts(rows.product), True)))
    # The product of the median sale decides, so that a long tail of rare items does not.
    rates = 7 * lines / np.maximum(lives, 28)
    rare = lines[rates < 1].sum() > len(rows) / 2
    if spacing.period in ("week", "month"):
        period = str(spacing.period)
    else:
        period = "day" if span < 56 else "month" if rare and span >= 365 else "week"
    log.note(
        "period-chosen",
        f"The file has a row per sale, and was totalled by {period}. Change that with --period.",
    )
    return period


def _one_row_per_store(rows: Rows, context: Context) -> bool:
    """Whether stores tell apart the rows of a product and date. Any column may name them, or the files."""
    if len(context.sheet.starts) > 1 and _fills_a_grid(rows, context.files(rows)):
        return True
    for column in _possible_stores(context):
        if _fills_a_grid(rows, column.codes[rows.place]):
            context.columns["store"] = column
            return True
    return False


def _possible_stores(context: Context) -> Iterator[Column]:
    yield from filter(None, [context.columns.get("store"), *context.variants])
    yield from spare_labels(context).values()


def _fills_a_grid(rows: Rows, store: Ints) -> bool:
    stores = int(store.max()) + 1
    keys = run_ids(rows.product, rows.day).astype(np.int64) * stores + store
    distinct = np.count_nonzero(run_starts(np.sort(keys)))
    if distinct < 0.99 * len(rows) or distinct == keys.max() // stores + 1:
        return False
    # A few sales scattered over many countries are also distinct, but leave most of the grid empty.
    outlets = len(tallied(rows.product.astype(np.int64) * stores + store)[0])
    return bool(distinct >= 0.3 * outlets * len(tallied(rows.day)[0]))


def _copies(rows: Rows) -> Mask:
    """Rows equal to an earlier one in every column that is used."""
    shared = np.flatnonzero(~(run_starts(rows.product, rows.day) & run_ends(rows.product, rows.day)))
    columns = [*rows.numbers.values(), *rows.covariates.values(), rows.day, rows.product]
    keys = [np.nan_to_num(column[shared], nan=np.inf) for column in columns]
    order = np.lexsort(keys)
    copies = np.zeros(len(rows), bool)
    copies[shared[order]] = ~run_starts(*(key[order] for key in keys))
    return copies
