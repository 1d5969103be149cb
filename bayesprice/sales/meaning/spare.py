"""Columns that have no role, but could label a row: with a product, a store or a channel."""

import re
from contextlib import suppress
from functools import reduce

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import Column, Sheet, encode
from bayesprice.sales.files.headers import key, phrase
from bayesprice.sales.files.vocabulary import USUAL
from bayesprice.sales.meaning import type_inference
from bayesprice.sales.meaning.influences import PERHAPS, PLAINLY
from bayesprice.sales.meaning.records import Context

MOST_TRIED = 24  # columns; exports put what was sold before the customer's address
FEW_VALUES = 30  # more than a product has sizes, or a shop has channels
_NO_LABELS = frozenset().union(
    *(
        tier
        for role in (
            "price",
            "units",
            "revenue",
            "discount",
            "order_discount",
            "tax",
            "cost",
            "stock",
            "date",
        )
        for tier in USUAL[role]
    )
)
_MEASURE = re.compile(
    r"\b(price|amount|total|cost|tax|fees?|profit|margin|qty|quantity|units|hour|time|weekday|day|week|month|"
    r"quarter|year|season|status|address|street|phone|zip|notes?|currency)\b"
)


def spare_labels(context: Context, few_values: bool = False) -> dict[int, Column]:
    """The spare columns that hold labels, and not amounts or times, by place. Each is loaded once.

    Args:
        context: what is known about the file.
        few_values: whether to pass over those with many values in the first rows, such as customers.
    """
    sheet, loaded = context.sheet, context.loaded_spare
    places = [i for i in context.spare if not few_values or len(set(sheet.sample(i))) <= FEW_VALUES]
    places = [place for place in places if place in loaded or _could_label(sheet, place)][:MOST_TRIED]
    if missing := [place for place in places if place not in loaded]:
        masks = next(iter(context.columns.values())).masks
        for place, cells in zip(missing, sheet.load(missing), strict=True):
            with suppress(InputError):
                loaded[place] = reduce(Column.keep, masks, encode(sheet, sheet.headers[place], cells))
    return {place: loaded[place] for place in places if place in loaded and len(loaded[place].texts) > 1}


def _could_label(sheet: Sheet, place: int) -> bool:
    header = sheet.headers[place]
    if key(header) in _NO_LABELS or any(one.search(phrase(header)) for one in (_MEASURE, PLAINLY, PERHAPS)):
        return False
    return type_inference.holds_labels(sheet, place)
