"""Days that two files both hold."""

import numpy as np

from bayesprice.sales.groups import Ints, Mask, run_starts
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.records import Context, Rows

# Share of the rows that must agree. Not all will: a late refund changes a row, and a day may be unfinished.
ALIKE = 0.8


def without_overlaps(rows: Rows, context: Context, log: Log) -> Rows:
    """Where exports overlap, each day comes from one. Files of different stores or tills all count."""
    if len(context.sheet.starts) < 2 or "date" not in context.columns:
        return rows
    file = context.files(rows)
    dropped = np.zeros(len(rows), bool)
    for later in range(1, int(file.max()) + 1):
        for earlier in range(later):
            dropped |= _repeats(rows, context, (file == earlier) & ~dropped, (file == later) & ~dropped)
    return rows.drop(dropped, "that another file also has", log)


def _repeats(rows: Rows, context: Context, earlier: Mask, later: Mask) -> Mask:
    shared = np.intersect1d(rows.day[earlier], rows.day[later])
    both = np.flatnonzero((earlier | later) & np.isin(rows.day, shared)) if len(shared) else np.arange(0)
    repeats = np.zeros(len(rows), bool)
    if not len(both):
        return repeats
    is_later, day = later[both], np.searchsorted(shared, rows.day[both])
    kind = _kinds(rows.keep(both), context)
    sizes = [np.bincount(day, side, len(shared)) for side in (~is_later, is_later)]
    agreeing = np.minimum(np.bincount(kind, ~is_later), np.bincount(kind, is_later)).sum()
    # A period that was unfinished in the earlier file has other totals in the later.
    comparable = np.minimum(*sizes)[: -1 if len(shared) > 1 and not context.one_per_sale else None].sum()
    if agreeing >= ALIKE * comparable:
        repeats[both] = is_later != (sizes[1] >= sizes[0])[day]
    return repeats


def _kinds(rows: Rows, context: Context) -> Ints:
    """Numbers the distinct rows."""
    keys = [
        np.nan_to_num(rows.numbers[role]) for role in ("price", "units", "revenue") if role in rows.numbers
    ]
    labels = [
        context.columns[role].codes[rows.place] for role in ("store", "order") if role in context.columns
    ]
    columns = [*keys, *labels, rows.hour, rows.day, rows.product]
    order = np.lexsort(columns)
    kind = np.empty(len(rows), int)
    kind[order] = np.cumsum(run_starts(*(column[order] for column in columns))) - 1
    return kind
