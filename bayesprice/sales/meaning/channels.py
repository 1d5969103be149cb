"""One thing sold in several ways at several prices: in the shop and wholesale, or with a fee for cards."""

import re

import numpy as np

from bayesprice.sales.files.cells import Column
from bayesprice.sales.files.headers import phrase
from bayesprice.sales.groups import Ints, Mask, best_of_run, largest, median, pair_ids, run_ids, share
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.money import (
    FULL,
    full_price,
    nearest,
    quantity,
    to_the_cent,
    unit_price,
    with_price,
)
from bayesprice.sales.meaning.records import Rows
from bayesprice.sales.meaning.separation import ANOTHER_PRICE
from bayesprice.sales.table import Floats

BULK = np.log(4)  # orders this many times as large are another trade
FEE = 0.05  # a price that is dearer by less than this is the same price with a fee
FEW_CHANNELS = 6  # with more, and none that has most of the sales, no one price stands for the rest
# Weights on a channel's sales, in choosing the one whose price is the product's.
MINOR, PLAIN = 0.01, 4.0
STILL_OPEN = 0.25  # the last share of a product's life, in which a channel must have sold
SAYS_CHANNEL = re.compile(
    r"channel|kanal|canal|payment|tender|\bcash\b|\bcard\b|zahl(ungs)?art|paiement|\bpago\b|pagamento|"
    r"customer|client|kunde|member|price (list|level|group)|dining|order (type|source)|platform"
)
TRADE = (
    r"\b(wholesale|trade|b2b|reseller|staff|employee|members?|gro(ß|ss)handel|mayorista|atacado|ingrosso)\b"
)
WAYS_TO_BUY = rf"{TRADE}|^(online|web|retail|in.?store|delivery|take.?away|dine.?in|cash|(credit )?card)$"


def is_called_a_channel(column: Column) -> bool:
    """Whether a column's header, or one of its few values, names a way to buy."""
    is_few = len(column.texts) <= FEW_CHANNELS
    return bool(SAYS_CHANNEL.search(phrase(column.name)) or (is_few and column.matches(WAYS_TO_BUY).any()))


def at_main_prices(rows: Rows, column: Column, products: Mask, log: Log) -> Rows:
    """The rows, with each sale at the price that its product's main channel charged at the time.

    Args:
        rows: the file's rows, with the price paid.
        column: the channel of each.
        products: those whose channels have prices of their own.
        log: for a note on the file, and one on each product.
    """
    full = full_price(rows)
    chosen = np.flatnonzero(products[rows.product] & (full > 0) & (quantity(rows) > 0))
    if not len(chosen):
        return rows
    own, old = rows.keep(chosen), full[chosen]
    level = pair_ids(own.product, column.codes[own.place])
    is_main = _main_channels(own, column, level)[level]
    main = np.where(is_main, old, np.nan)
    markup = _markups(own, level, is_main)[level]
    near = nearest(own, old / markup, main)
    # Before the main channel opened, the others' prices are all that shows a change.
    first_day = -largest(own.product[is_main], -own.day[is_main], len(products))[own.product]
    is_early = (own.day < first_day) & (np.abs(np.log(old / markup / near)) > FEE / 2)
    new = np.where(is_main, old, to_the_cent(np.where(is_early, old / markup, near)))
    changed = ~np.isnan(new) & (new != old) & (np.abs(np.log(markup)) > ANOTHER_PRICE)
    if not changed.any():
        return rows

    factor = np.full(len(rows), np.nan)
    factor[chosen[changed]] = (new / old)[changed]
    rows = with_price(rows, to_the_cent(unit_price(rows) * factor))
    if FULL in rows.numbers:
        rows = rows.with_numbers(**{FULL: rows.numbers[FULL] * np.nan_to_num(factor, nan=1.0)})
    _note(own, column, is_main, changed, log)
    return rows


def _markups(rows: Rows, level: Ints, is_base: Mask) -> Floats:
    """For each level, a product in a channel: its usual price over that of the marked rows at the time."""
    price = full_price(rows)
    base = np.where(is_base, price, np.nan)
    day = run_ids(rows.product, rows.day)
    same_day = median(day, base, day[-1] + 1)[day]
    base = np.where(np.isnan(same_day), nearest(rows, price, base), same_day)
    return median(level, price / base, int(level.max()) + 1)


def _main_channels(rows: Rows, column: Column, level: Ints) -> Mask:
    """For each level, a product in a channel: whether its price is the one on the shelf."""
    sales, ones = np.bincount(level), np.ones(len(level))
    owner, text = np.zeros((2, len(sales)), int)
    owner[level], text[level] = rows.product, column.codes[rows.place]
    size = int(owner[-1]) + 1

    def above_least(logs: Floats) -> Floats:
        return logs + largest(owner, -logs, size)[owner]

    last = largest(level, rows.day, len(sales))
    end, start = largest(owner, last, size)[owner], -largest(rows.product, -rows.day, size)[owner]
    is_busiest = np.isin(level, best_of_run(run_ids(owner), sales.astype(float)))
    dearer = above_least(np.log(_markups(rows, level, is_busiest)))
    has_fee = (dearer > ANOTHER_PRICE) & (largest(owner, dearer, size)[owner] < FEE)
    is_minor = (above_least(share(level, np.log(quantity(rows)), ones)) > BULK) & (
        dearer < largest(owner, dearer, size)[owner]
    )
    is_minor |= column.matches(TRADE)[text] | has_fee | (end - last > STILL_OPEN * (end - start))
    score = sales * np.where(is_minor, MINOR, np.where(column.matches("^$")[text], PLAIN, 1))
    main = np.zeros(len(sales), bool)
    main[best_of_run(run_ids(owner), score.astype(float))] = True
    return main & (
        (np.bincount(owner)[owner] <= FEW_CHANNELS) | (2 * sales >= np.bincount(owner, sales)[owner])
    )


def _note(rows: Rows, column: Column, is_main: Mask, changed: Mask, log: Log) -> None:
    products = np.unique(rows.product[changed])
    log.use("channel", column.name)
    log.note(
        "channels",
        f"By {column.name!r}, {count(len(products), 'product')} sold at several prices side by side. Their "
        f"mix is no change of price, so {count(changed.sum(), 'row')} took the price of the main channel, "
        f"at which profit is reckoned. To price each by itself, give --variant {column.name!r}; to turn "
        "this off, --variant none.",
    )
    codes = column.codes[rows.place[is_main]][np.searchsorted(rows.product[is_main], products)]
    for product, text in zip(products, column.texts.take(codes).to_pylist(), strict=True):
        where = f"{column.name!r} is {repr(text[:60]) if text else 'empty'}"
        log.note_product(
            product,
            "two-prices",
            f"It sells at several prices side by side. Its periods have the one where {where}.",
        )
