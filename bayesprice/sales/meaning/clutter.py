"""Rows that are not sales: totals, remarks, repeated headers and empty rows."""

from functools import reduce

import numpy as np
import pyarrow.compute as pc

from bayesprice.sales.files.cells import Column
from bayesprice.sales.groups import Mask
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.columns import Layout

TOTAL_WORDS = "(grand |sub-? ?)?totals?|sum|summe|gesamt(summe|ergebnis)?|totaal|totale|total général"
TOTAL = rf"^({TOTAL_WORDS}) ?:?$"
LONG_TOTAL = rf"^({TOTAL_WORDS})\b|\btotal:?$"


def _rows(column: Column, texts: Mask) -> Mask:
    return texts[column.codes] if texts.any() else np.zeros(len(column.codes), bool)


def find_clutter(columns: dict[int, Column], layout: Layout, log: Log) -> Mask:
    """Whether each row is clutter. `columns` may add the file's first, for a total's label."""

    def holds(column: int, pattern: str) -> Mask:
        return _rows(columns[column], columns[column].matches(pattern))

    amounts = [i for role in ("price", "units", "revenue") for i in layout.roles.get(role, [])]
    products, date = layout.roles.get("product", []), layout.first("date")
    empty = {i: holds(i, "^$") for i in columns}
    remarks = reduce(np.logical_and, (empty[i] for i in amounts)).copy()
    filled = np.sum([~cells[remarks] for cells in empty.values()], axis=0)
    blank = np.count_nonzero(filled == 0)
    remarks[remarks] = filled <= 1

    amount = columns[amounts[0]]
    headers = _rows(amount, pc.equal(amount.texts, amount.name).to_numpy(zero_copy_only=False))

    totals = np.any([holds(i, TOTAL) for i in amounts], axis=0)
    labels = {0, *products} & columns.keys()
    if date is not None:
        totals |= holds(date, LONG_TOTAL)
        if empty[date].any():
            totals |= empty[date] & np.any([holds(i, LONG_TOTAL) for i in {date, *labels}], axis=0)
    else:
        # Total is also a brand, so the word alone marks a total only if it occurs once or has no product.
        nameless = np.all([empty[i] for i in products], axis=0) if products else True
        for i in labels:
            labelled = holds(i, TOTAL)
            totals |= labelled & (nameless | (np.count_nonzero(labelled) == 1))

    log.skip("of totals", np.count_nonzero(totals))
    log.skip("repeating the header", np.count_nonzero(headers))
    log.skip("with a remark and no sales", np.count_nonzero(remarks & ~totals) - blank)
    return remarks | headers | totals
