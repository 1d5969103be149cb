"""Rows that are not sales: totals, remarks, repeated headers and empty rows."""

import numpy as np

from bayesprice.sales.cells import Column
from bayesprice.sales.columns import Layout
from bayesprice.sales.groups import Mask
from bayesprice.sales.log import Log

TOTAL_WORDS = "(grand |sub-? ?)?totals?|sum|summe|gesamt(summe|ergebnis)?|totaal|totale|total général"
TOTAL = rf"^({TOTAL_WORDS}) ?:?$"
LONG_TOTAL = rf"^({TOTAL_WORDS})\b|\btotal:?$"


def find_clutter(columns: dict[int, Column], layout: Layout, log: Log) -> Mask:
    """Whether each row is clutter. `columns` includes the file's first, where a total's label often stands."""

    def holds(column: int, pattern: str) -> Mask:
        return columns[column].matches(pattern)[columns[column].codes]

    amounts = [i for role in ("price", "units", "revenue") for i in layout.roles.get(role, [])]
    products, date = layout.roles.get("product", []), layout.first("date")
    empty = {i: holds(i, "^$") for i in columns}
    filled = np.sum([~cells for cells in empty.values()], axis=0, dtype=np.int16)
    remarks = (filled <= 1) & np.all([empty[i] for i in amounts], axis=0)

    amount = columns[amounts[0]]
    headers = (
        (amount.texts.to_numpy(zero_copy_only=False) == amount.name)[amount.codes]
        if amount.matches(r"\pL").any()
        else np.zeros_like(remarks)
    )

    totals = np.any([holds(i, TOTAL) for i in amounts], axis=0)
    labels = {0, *products} - {date}
    if date is not None:
        totals |= holds(date, LONG_TOTAL)
        if empty[date].any():
            totals |= empty[date] & np.any([holds(i, LONG_TOTAL) for i in {*labels, date}], axis=0)
    else:
        # Total is also a brand, so the word alone marks a total only if it occurs once or has no product.
        nameless = np.all([empty[i] for i in products], axis=0) if products else True
        for i in labels:
            labelled = holds(i, TOTAL)
            totals |= labelled & (nameless | (np.count_nonzero(labelled) == 1))

    log.skip("of totals", np.count_nonzero(totals))
    log.skip("repeating the header", np.count_nonzero(headers))
    log.skip("with a remark and no sales", np.count_nonzero(remarks & (filled > 0) & ~totals))
    return remarks | headers | totals
