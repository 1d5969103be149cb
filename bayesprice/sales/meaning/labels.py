"""Columns that say what a row is: an order that came to nothing, a ledger's fee, or a simulated sale."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesprice.sales.files.cells import NO_VALUE, Cells, Column, Sheet, encode, matches
from bayesprice.sales.files.headers import key, phrase
from bayesprice.sales.groups import Mask
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.columns import Layout
from bayesprice.sales.meaning.covariates import NO, YES


def _cell(words: str) -> str:
    """A pattern for a whole cell that is one of these, with any separator where they have a space."""
    return f"^(wc-)?({words.replace(' ', '[-_ ]?')})$"


CANCELLED = (
    r"cancell?ed( by .*)?|cancell?ation|late cancel\w*|void(ed)?|no show|failed|declined|rejected|abandoned|"
    r"storniert|abgebrochen|fehlgeschlagen|annul[ée]e?|(cancel|anul)ad[oa]|annullat[oa]|geannuleerd|"
    r"anulowan[eoay]|iptal( edildi)?|已?取消|キャンセル"
)
NEVER_PLACED = r"expired|(checkout |auto )?draft|quote|trash|entwurf|brouillon|borrador|rascunho|bozza"
UNPAID = (
    r"unpaid|not paid|(pending|awaiting) payment|payment (pending|failed)|unbezahlt|impay[ée]e?|"
    r"non pay[ée]e?|no pagad[oa]|n[ãa]o pago|non pagato"
)
COMPLETED = (
    r"completed?|paid|shipped|delivered|fulfilled|confirmed|check(ed)? (in|out)|attended|succeeded|"
    r"abgeschlossen|bezahlt|termin[ée]e?|pay[ée]e?|completad[oa]|pagad[oa]|conclu[íi]do|pago|pagato|completato"
)
SALE = r"orders?( payment)?|sales?|bestellung|verkauf|commande|vente|pedido|venta|venda|ordine|vendita"
LEDGER_ENTRY = (
    r"(.* )?(fees?|payout|transfer|withdrawal|adjustment|refund|chargeback|dispute|reserve|hold)|claim|"
    r"(shipping|postage) label|(.*)geb[üu]hr(en)?|auszahlung|(r[üu]ck)?erstattung|versandetikett|"
    r"virement|remboursement|reembolso|rimborso"
)
STATUS = re.compile(r"\b(\w*status|statut|estado|situacao|stato)\b")
OF_AN_ORDER = re.compile(r"order|financial|payment|transaction|invoice|booking|reservation|bestell")
# What became of a subscription or a listing says nothing of the sales that it made.
OF_SOMETHING_ELSE = re.compile(r"subscri|member|customer|account|product|listing|stock|marital|refund|return")
OF_DELIVERY = re.compile(r"fulfil|ship|deliver|courier|liefer|versand")
CANCELLED_AT = {"cancelledat", "canceledat"}
CANCELLED_SWITCH = re.compile(r"(is|was|order|booking)?(void(ed)?|cancell?ed|noshow|draft|storniert|storno)")
PAID_SWITCH = re.compile(r"(is|was|order)?paid|bezahlt")
FEW_STATES = 15  # a column with more values holds names or remarks
# Where more of the orders are unpaid than this, they are paid on delivery or on account, and are sales.
MOST_UNPAID = 0.5


def label_columns(sheet: Sheet, layout: Layout) -> dict[int, str]:
    """The columns to load besides those with a role: each one's place, and what kind of label it holds."""
    guessed = [i for role in ("promotion", "category") for i in layout.guesses.get(role, [])]
    labels = {i: kind for i in (*layout.spare, *guessed) if (kind := _kind(sheet, i, layout.one_per_sale))}
    has_holes = any(len(sheet.sample(i)) < len(sheet.top) for i, kind in labels.items() if kind != "source")
    return labels | ({layout.order: "order"} if has_holes and layout.order is not None else {})


def _kind(sheet: Sheet, place: int, one_per_sale: bool) -> str | None:
    name, header = key(sheet.headers[place]), phrase(sheet.headers[place])
    if name == "source":
        return "source"
    if name in CANCELLED_AT:
        return "cancelled_at"
    cells = set(sheet.sample(place))
    if len(cells) > FEW_STATES or OF_SOMETHING_ELSE.search(header):
        return None
    texts = pa.array(cells, pa.string())
    if CANCELLED_SWITCH.fullmatch(name) or PAID_SWITCH.fullmatch(name):
        return "switch" if matches(texts, f"{YES}|{NO}").all() else None
    if STATUS.search(header) and (one_per_sale or OF_AN_ORDER.search(header)):
        return "status"
    if not any(cell[0].isalpha() for cell in cells):
        return None
    if matches(texts, _cell(f"{COMPLETED}|{CANCELLED}")).any():
        return "status"
    return "entry" if matches(texts, _cell(SALE)).any() else None


def note_simulated(sheet: Sheet, labels: dict[int, str], cells: dict[int, Cells], log: Log) -> None:
    """Say so if a column `source` calls every row simulated."""
    for place in (place for place, kind in labels.items() if kind == "source"):
        source = encode(sheet, "source", cells[place])
        if source.matches("^simulated$").any() and source.matches("^(simulated)?$").all():
            log.note("simulated", "The file labels these sales as simulated: they come from no real shop.")


def find_non_sales(
    sheet: Sheet, labels: dict[int, str], cells: dict[int, Cells], kept: Mask, log: Log
) -> Mask:
    """Whether each row is labelled as something other than a sale. Such rows are counted in the log.

    Args:
        sheet: the table that the columns are from.
        labels: what `label_columns` gave.
        cells: those columns, by place.
        kept: the rows that hold data.
        log: where the rows are counted, by reason.
    """
    found: dict[str, Mask] = {}
    for place, kind in labels.items():
        if kind in ("source", "order"):
            continue
        column = encode(sheet, sheet.headers[place], cells[place])
        for reason, texts in _reasons(column, kind).items():
            if texts.any():
                found[reason] = found.get(reason, False) | texts[column.codes]
                log.use("status", column.name)
    order = next((cells[i].values.cast(pa.string()) for i, kind in labels.items() if kind == "order"), None)
    dropped = np.zeros(len(kept), bool)
    for reason, rows in found.items():
        if order is not None and reason.endswith("orders"):  # whose status may be on the first line alone
            numbers = order.filter(pc.and_(rows, pc.not_equal(order, ""))).combine_chunks()
            rows = rows | pc.is_in(order, numbers).to_numpy()
        log.skip(reason, np.count_nonzero(rows & kept & ~dropped))
        dropped |= rows
    return dropped


def _reasons(column: Column, kind: str) -> dict[str, Mask]:
    """For each reason to leave a row out, the column's texts that give it."""
    if kind == "entry":
        return {"of fees, payouts and refunds": column.matches(_cell(LEDGER_ENTRY))}
    if kind == "cancelled_at":
        return {"of cancelled orders": ~column.matches(NO_VALUE)}
    if kind == "switch" and not PAID_SWITCH.fullmatch(key(column.name)):
        return {"of cancelled orders": column.matches(YES)}
    waiting = "" if OF_DELIVERY.search(phrase(column.name)) else "|pending"
    unpaid = column.matches(NO if kind == "switch" else _cell(UNPAID + waiting))
    if unpaid.any():
        rows = np.bincount(column.codes, minlength=len(unpaid)) * column.matches(".")
        unpaid = unpaid & (rows[unpaid].sum() <= MOST_UNPAID * rows.sum())
    return {
        "of cancelled orders": column.matches(_cell(CANCELLED)),
        "of draft or expired orders": column.matches(_cell(NEVER_PLACED)),
        "of unpaid orders": unpaid,
    }
