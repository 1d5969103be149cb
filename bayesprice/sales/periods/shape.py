"""Tells a row per sale from a row per period."""

from dataclasses import dataclass

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.groups import Mask, largest, run_ends, run_ids, run_starts
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.rows import Context, Rows
from bayesprice.sales.periods.clock import DAYS, Clock, infer_clock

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
    listed_share = np.mean(np.bincount(rows.day - rows.day.min()) > 0)
    sparse = daily and cells < NEARLY_FULL * (lives + 1).sum() * max(listed_share, 5 / 7)
    lists_zeros = np.mean(rows.numbers.get("units", rows.numbers.get("revenue")) == 0) > 0.01
    timed = np.count_nonzero(np.bincount(rows.hour)) > 2

    if context.dated and (context.one_per_sale or timed) and (repeats or sparse):
        return Shape(spacing, True)
    if not repeats:
        return Shape(spacing, sparse and not lists_zeros and period in ("week", "month"))
    if _one_row_per_store(rows, context):
        return Shape(spacing, False)
    if context.dated and daily and (repeats > FEW_REPEATS or (sparse and not lists_zeros)):
        return Shape(spacing, True)
    copies = _copies(rows)
    sizes = np.bincount(run_ids(rows.product, rows.day)[~copies])
    if 1 - cells / sizes.sum() <= FEW_REPEATS:
        return Shape(spacing, False, copies)
    if not context.dated or (
        "product" not in context.columns and len(context.columns["date"].sheet.headers) > len(context.columns)
    ):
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
    if "store" not in context.columns:
        return False
    store = context.columns["store"]
    keys = run_ids(rows.product, rows.day).astype(np.int64) * len(store.texts) + store.codes[rows.place]
    distinct = np.count_nonzero(run_starts(np.sort(keys)))
    if distinct < 0.99 * len(rows) or distinct == keys.max() // len(store.texts) + 1:
        return False
    # A few sales scattered over many countries are also distinct, but leave most of the grid empty.
    outlets = len(np.unique(rows.product.astype(np.int64) * len(store.texts) + store.codes[rows.place]))
    return bool(distinct >= 0.3 * outlets * len(np.unique(rows.day)))


def _copies(rows: Rows) -> Mask:
    """Rows equal to an earlier one in every column that is used."""
    shared = np.flatnonzero(~(run_starts(rows.product, rows.day) & run_ends(rows.product, rows.day)))
    columns = [*rows.numbers.values(), *rows.covariates.values(), rows.day, rows.product]
    keys = [np.nan_to_num(column[shared], nan=np.inf) for column in columns]
    order = np.lexsort(keys)
    copies = np.zeros(len(rows), bool)
    copies[shared[order]] = ~run_starts(*(key[order] for key in keys))
    return copies
