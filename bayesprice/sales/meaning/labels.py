"""Columns that say what a row is: part of a cancelled order, in another currency, or simulated."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesprice.sales.files.cells import NO_VALUE, Cells, Sheet, encode
from bayesprice.sales.files.headers import key
from bayesprice.sales.groups import Mask
from bayesprice.sales.log import Log, listing
from bayesprice.sales.meaning.columns import Layout
from bayesprice.sales.meaning.covariates import YES

VAGUE_STATUSES = {"status", "itemstatus", "statut", "estado", "situacao", "stato"}  # may be the product's
STATUSES = {"orderstatus", "financialstatus", "paymentstatus", "transactionstatus", "bestellstatus"}
STATUSES |= VAGUE_STATUSES
CANCELLED_AT = {"cancelledat", "canceledat"}
VOIDED = {"void", "voided", "isvoid", "cancelled", "canceled", "storniert", "storno"}  # hold yes or no
NEVER_SOLD = (
    r"^(wc-)?(cancell?ed|void(ed)?|failed|expired|storniert|abgebrochen|fehlgeschlagen|annul[ée]e?|"
    r"(cancel|anul)ad[oa]|annullat[oa])$"
)
SHOPIFY = {"name", "lineitemquantity"}  # its Name is the order's number


def label_columns(sheet: Sheet, layout: Layout) -> dict[int, str]:
    """The places and keys of the columns to load besides those with a role."""
    keys = [key(header) for header in sheet.headers]
    wanted = {"source", "currency", *STATUSES, *CANCELLED_AT, *VOIDED}
    if not layout.one_per_sale:
        wanted -= VAGUE_STATUSES | VOIDED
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
    for name in labels.keys() & (STATUSES | CANCELLED_AT | VOIDED):
        column = encode(sheet, name, labels[name])
        pattern = NEVER_SOLD if name in STATUSES else YES if name in VOIDED else NO_VALUE
        cancelled |= (column.matches(pattern) != (name in CANCELLED_AT))[column.codes]
    if "name" in labels and cancelled.any():
        # Shopify gives an order's status on its first line alone.
        order = labels["name"].values.cast(pa.string())
        numbers = order.filter(pc.and_(cancelled, pc.not_equal(order, ""))).combine_chunks()
        cancelled |= pc.is_in(order, numbers).to_numpy()
    return cancelled
