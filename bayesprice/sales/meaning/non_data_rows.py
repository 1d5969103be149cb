"""Rows that are not sales: totals, remarks, repeated headers and empty rows."""

import re
from functools import reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesprice.sales.files.cells import UNSAVED, Column, matches
from bayesprice.sales.groups import Mask
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.columns import Layout
from bayesprice.sales.meaning.products import Products
from bayesprice.sales.table import Floats

TOTAL_WORDS = (
    "(grand |sub-? ?)?totals?|sum|(zwischen)?summe|gesamt(summe|ergebnis)?|totaal|(sub|sous-)?totale?|"
    "total (général|geral|general)|totais|totales"
)
TOTAL = rf"^({TOTAL_WORDS}) ?:?$"
LONG_TOTAL = rf"^({TOTAL_WORDS})\b|\btotal:?$"
SUBTOTAL = re.compile(
    rf"^({TOTAL_WORDS})\b|\b({TOTAL_WORDS}|ergebnis)\W*$|^\(?all( items| products)?\)?$", re.I
)
HAS_TOTAL_WORD = f"{TOTAL_WORDS}|ergebnis|all"  # leaves few ids for SUBTOTAL, which is far slower
ALL_STORES = rf"{LONG_TOTAL}|^\(?(all|alle|tous|todas|todos|tutti)\b"
EMPTY = f"^({re.escape(UNSAVED)})?$"
LEVELS = np.arange(1, 5)  # of subtotals: each adds up the whole file once more
MOST_ADD_UP = 0.8  # share of the rows that look like subtotals


def _rows(column: Column, texts: Mask) -> Mask:
    return texts[column.codes] if texts.any() else np.zeros(len(column.codes), bool)


def find_non_data_rows(columns: dict[int, Column], layout: Layout, log: Log) -> Mask:
    """Whether each row holds no data. `columns` may add the file's first, for a total's label."""

    def holds(column: int, pattern: str) -> Mask:
        return _rows(columns[column], columns[column].matches(pattern))

    amounts = [i for role in ("price", "units", "revenue") for i in layout.roles.get(role, [])]
    products, date = layout.roles.get("product", []), layout.first("date")
    empty = {i: holds(i, EMPTY) for i in columns}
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


def find_entries_without_goods(columns: dict[int, Column], layout: Layout, kept: Mask, log: Log) -> Mask:
    """Whether each row has neither a product's id nor a quantity, as a ledger's payouts and fees do."""
    places = [*layout.roles.get("product", []), *layout.roles.get("units", [])]
    if not {"product", "units"} <= layout.roles.keys() or "date" not in layout.roles:
        return np.zeros(len(kept), bool)
    found = reduce(np.logical_and, (_rows(columns[i], columns[i].matches(EMPTY)) for i in places), kept)
    if found.any() and (place := layout.first("name")) is not None:  # a name may stand in for the id
        name, units = columns[place], columns[places[-1]]
        sells = np.bincount(name.codes, ~_rows(units, units.matches(EMPTY)), len(name.texts)) > 0
        found = found & ~_rows(name, sells & name.matches("."))
    log.skip("with no product and no units", np.count_nonzero(found))
    return found


def find_subtotals(products: Products, store: Column | None, amounts: Floats) -> Mask:
    """Rows that are labelled as totals, or not at all, and that do add up the others."""
    ids = pa.array(products.ids, pa.string())
    called_total = np.append(matches(ids, HAS_TOTAL_WORD), False)
    for i in np.flatnonzero(called_total):
        called_total[i] = bool(SUBTOTAL.search(products.ids[i]))
    plainly = np.append(matches(ids, TOTAL), False)
    nameless = np.arange(len(called_total)) == len(products.ids)
    found = np.zeros(len(amounts), bool)
    # A brand may be called Total, so the narrower choices are tried too.
    choices = [nameless | called_total, nameless | plainly, called_total, plainly, nameless]
    for choice in {choice.tobytes(): choice for choice in choices if choice.any()}.values():
        if not found.any() and (suspects := choice[products.of_row]).any():
            found = _adding_up(suspects, np.nan_to_num(amounts))
    if store is not None and (suspects := _rows(store, store.matches(ALL_STORES)) & ~found).any():
        found |= _adding_up(suspects, np.where(found, 0, np.nan_to_num(amounts)))
    return found


def _adding_up(suspects: Mask, amounts: Floats) -> Mask:
    """The suspects, if they add up the whole file, or each the rows from some other suspect to itself."""
    running = np.cumsum(np.where(suspects, 0, amounts))
    own, here = amounts[suspects], running[suspects]
    if running[-1] > 0 and np.isclose(own.sum(), running[-1] * LEVELS, rtol=1e-3).any():
        return suspects
    edges = np.round([0, *here, running[-1]], 2)
    adds_up = (own > 0) & (np.isin(np.round(here - own, 2), edges) | np.isin(np.round(here + own, 2), edges))
    covers_the_file = own.sum() >= MOST_ADD_UP * running[-1]
    return suspects & bool(covers_the_file and np.mean(adds_up[own > 0].tolist() or [0]) >= MOST_ADD_UP)
