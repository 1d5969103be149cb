"""Columns that say what a row is: part of a cancelled order, in another currency, or simulated."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesprice.sales.files.cells import NO_VALUE, Cells, Sheet, encode
from bayesprice.sales.files.headers import key
from bayesprice.sales.groups import Mask
from bayesprice.sales.log import Log, listing
from bayesprice.sales.meaning.columns import Layout

STATUSES = {"status", "orderstatus", "financialstatus", "paymentstatus", "transactionstatus", "itemstatus"}
CANCELLED_AT = {"cancelledat", "canceledat"}
NEVER_SOLD = r"^(wc-)?(cancell?ed|void(ed)?|failed|expired)$"
SHOPIFY = {"name", "lineitemquantity"}  # its Name is the order's number


def label_columns(sheet: Sheet, layout: Layout) -> dict[int, str]:
    """The places and keys of the columns to load besides those with a role."""
    keys = [key(header) for header in sheet.headers]
    wanted = {"source", "currency", *STATUSES, *CANCELLED_AT}
    if not layout.one_per_sale:
        wanted -= {"status", "itemstatus"}  # which may then be the product's
    if any(keys[i] == "currency" for i in layout.roles.get("product", [])):
        wanted.remove("currency")
    if SHOPIFY.issubset(keys):
        wanted.add("name")
    return {i: name for i, name in enumerate(keys) if name in wanted}


def note_labels(sheet: Sheet, labels: dict[str, Cells], log: Log) -> None:
    if "source" in labels and len(labels["source"].values):
        source = encode(sheet, "source", labels["source"])
        if source.matches("^simulated$").any() and source.matches("^(simulated)?$").all():
            log.note("simulated", "The file labels these sales as simulated: they come from no real shop.")
    if "currency" in labels and len(labels["currency"].values):
        column = encode(sheet, "currency", labels["currency"])
        found = sorted(
            {text.upper() for text in column.texts.filter(~column.matches(NO_VALUE)).to_pylist()}
            - {"CURRENCY"}
        )
        if len(found) > 1:
            message = f"The rows are in several currencies, {listing(found, 5)}, and were read as if in one."
            log.note("mixed-currencies", f"{message} Convert them, or make the currency a second --product.")


def find_cancelled(sheet: Sheet, labels: dict[str, Cells], rows: int) -> Mask:
    """Whether each row belongs to an order that was cancelled, voided or never paid."""
    cancelled = np.zeros(rows, bool)
    for name in labels.keys() & (STATUSES | CANCELLED_AT):
        column = encode(sheet, name, labels[name])
        cancelled |= (column.matches(NEVER_SOLD) if name in STATUSES else ~column.matches(NO_VALUE))[
            column.codes
        ]
    if "name" in labels and cancelled.any():
        # Shopify gives an order's status on its first line alone.
        order = labels["name"].values.cast(pa.string())
        numbers = order.filter(pc.and_(cancelled, pc.not_equal(order, ""))).combine_chunks()
        cancelled |= pc.is_in(order, numbers).to_numpy()
    return cancelled
