"""Promotions and stock that no flag names: which columns plainly are one, and which only might be."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import NO_VALUE, Column, Sheet, matches
from bayesprice.sales.files.headers import key, phrase
from bayesprice.sales.files.vocabulary import OPENING_STOCK, SOLD_OUT
from bayesprice.sales.groups import Ints, largest, mean, run_ids, share, varies
from bayesprice.sales.log import Log
from bayesprice.sales.meaning import type_inference
from bayesprice.sales.meaning.covariates import NO, PLAIN_PROMOTION, YES, Regressor, read_regressor
from bayesprice.sales.meaning.numerals import CURRENCY
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.table import Floats

PLAINLY = re.compile(rf"\b({PLAIN_PROMOTION})\b")
PERHAPS = re.compile(
    r"\b(ads?|advert\w*|campaigns?|kampagne|campagne|campan[ah]+|campagna|coupons?|special|offers?|on sale|"
    r"markdown|clearance|discount\w*|holiday|feiertag|event|newsletter|mailing|marketing|tv|radio|banner)\b"
)
# A promotion's price, code or takings is not the promotion.
ABOUT_ONE = re.compile(
    r"\b(price|preis|prix|precio|preco|prezzo|codes?|ids?|sku|name|date|start|end|units|qty|quantity|sales|"
    r"revenue|accepts)\b"
)
NOT_A_SWITCH = re.compile(r"\b(cost|spend|budget|amount|size|inch\w*|count|depth|next|last|prev\w*)\b")
STOCK_WORDS = re.compile(r"\b(stock|inventory|available|remaining|left|\w*bestand|disponibles?)\b")
BALANCE = re.compile(r"\b(balance|saldo)\b")
NOT_STOCK = re.compile(
    r"\b(code|id|no|number|value|cost|date|days|time|amount|outstanding|due|ow\w+|pay\w*|account|credit|"
    r"cash|card|points|budget|customer|invoice)\b"
)
# Figures that follow from a row's own price or sales, or that only name or date it.
NO_CAUSE = re.compile(
    r"cost|revenue|sales|sold|profit|margin|total|amount|gross|turnover|umsatz|qty|quantity|units?\b|volume|"
    r"price|preis|prix|precio|purchase|order|custom|trans|pred|forecast|demand|stock|"
    r"\b(net|tax|vat|id|no|nr|code|sku|upc|ean|store|index|row|lag\w*|log\w*|year|month|week|day|time|period)\b"
)
MOST_TRIED = 8  # other columns of numbers, which are each read only to see whether they are worth a hint
MONEY = rf"{CURRENCY}|[.,](\d[1-9]|[1-9]0)$"
FEW_KINDS = 6  # of promotion; a column with more holds codes or names
FOR_EVERYONE = 0.9  # share of a day's sales of a product that agree on whether it was promoted
SNAPSHOT = 0.9  # share of products whose stock never changes
NOT_TRACKED = 0.9  # share of a product's sales made with no stock, from which its stock is not kept
SOLD_ALL = 0.03  # share of periods that sold exactly the stock shown, from which that is the opening stock


def may_be_promotion(sheet: Sheet, place: int, one_per_sale: bool) -> bool:
    """By its header; or, in a table of periods, by holding only yes and no."""
    name, cells = phrase(sheet.headers[place]), set(sheet.sample(place))
    if ABOUT_ONE.search(name):
        return False
    if PLAINLY.search(name):
        return True
    is_switch = bool(cells) and all(re.match(f"{YES}|{NO}", cell, re.I) for cell in cells)
    return not one_per_sale and (is_switch or bool(PERHAPS.search(name)))


def may_move_demand(sheet: Sheet, place: int) -> bool:
    """Tell whether the column at this `place` holds numbers that might move sales, such as the weather."""
    name = phrase(sheet.headers[place])
    return bool(
        name and sheet.sample(place) and not NO_CAUSE.search(name) and type_inference.numbers(sheet, place)
    )


def may_be_stock(sheet: Sheet, place: int, one_per_sale: bool) -> bool:
    """Whether a column could count what is left, by its header and by holding no money."""
    name = phrase(sheet.headers[place])
    # Beside orders, a balance is what the customer owes.
    is_named = STOCK_WORDS.search(name) or (BALANCE.search(name) and not one_per_sale)
    if not is_named or NOT_STOCK.search(name):
        return False
    return not matches(pa.array(sheet.sample(place), pa.string()), MONEY).any()


def read_guess(column: Column, decimal: str | None, marks: set[str]) -> Regressor | None:
    try:
        regressor = read_regressor(column, decimal, marks)
    except InputError:
        return None
    is_usable = regressor.levels is None or (regressor.is_switch and len(regressor.levels) <= FEW_KINDS)
    return replace(regressor, is_named=False) if is_usable and regressor.series else None


def stock_from_switch(column: Column) -> Floats | None:
    """0 where a column of yes and no says that nothing was left, and else unknown. None for other columns."""
    blank, yes, no = (column.matches(pattern) for pattern in (NO_VALUE, YES, NO))
    says_out = key(column.name) in SOLD_OUT
    if not (blank | yes | no).all() or not (says_out or column.matches("^[^0-9]")[~blank].any()):
        return None
    return np.where(yes if says_out else no, 0.0, np.nan)[column.codes]


def settle_promotions(
    rows: Rows, context: Context, plain: bool, log: Log
) -> tuple[list[Regressor], list[Regressor]]:
    """The regressors to use, and those that are only worth a hint."""
    used, doubtful = [], []
    for regressor in context.regressors:
        series = [np.nan_to_num(rows.covariates[name]) for name in regressor.series]
        if regressor.is_named:
            used.append(regressor)
        elif not any(varies(rows.product, values, len(context.products)).any() for values in series):
            continue
        elif regressor.is_competitor:
            used.append(regressor)
            log.use("competitor", regressor.column)
            log.note(
                "competitor-found",
                f"{regressor.column!r} was taken as a competitor's price. "
                "Turn that off with --competitor none.",
            )
        elif not plain and _is_plain(regressor, series) and _holds_for_everyone(rows, context, series):
            used.append(regressor)
            log.use("covariate", regressor.column)
            log.note(
                "promotion-found",
                f"{regressor.column!r} was taken as a promotion, with an effect of its own beside the "
                "price's. Turn that off with --covariate none.",
            )
        else:
            doubtful.append(regressor)
    return used, doubtful


def is_named_like_one(regressor: Regressor) -> bool:
    return any(pattern.search(phrase(regressor.column)) for pattern in (PLAINLY, PERHAPS))


def _is_plain(regressor: Regressor, series: list[Floats]) -> bool:
    name = phrase(regressor.column)
    on_or_off = regressor.is_switch and all(values.min() >= 0 and values.max() <= 1 for values in series)
    return on_or_off and bool(PLAINLY.search(name)) and not NOT_A_SWITCH.search(name)


def _holds_for_everyone(rows: Rows, context: Context, series: list[Floats]) -> bool:
    """A mark on single sales is one customer's coupon. Totals may differ, from store to store."""
    if not (context.one_per_sale or rows.timed):
        return True
    day = run_ids(rows.product, rows.day)
    on = np.any(np.array(series) > 0, axis=0)
    together = on & (np.bincount(day)[day] > 1)
    return not together.any() or bool(mean(day, 1.0 * on, day[-1] + 1)[day][together].mean() >= FOR_EVERYONE)


def settle_stock(rows: Rows, context: Context, plain: bool, log: Log) -> Rows:
    """Keep a stock that was found only if it is what each period left."""
    numbers, size = dict(rows.numbers), len(context.products)
    if (perhaps := numbers.pop("maybe_stock", None)) is not None:
        _hint_at_stock(rows, perhaps, context.columns["maybe_stock"].name, size, log)
    if "stock" not in numbers:
        return replace(rows, numbers=numbers)
    stock, name = numbers["stock"], context.columns["stock"].name
    is_snapshot = _is_snapshot(rows, stock, size) and stock_from_switch(context.columns["stock"]) is None
    same = f"{name!r} is the same in all of a product's rows, like today's stock and not that of the time"
    if "stock" not in context.guessed:
        if is_snapshot:
            log.note("stock-snapshot", f"{same}. If so, give --stock none.")
        return replace(rows, numbers=numbers)
    del numbers["stock"]
    if is_snapshot:
        log.note("stock-snapshot", f"{same}, so it was not used.")
    elif plain:
        _hint_at_stock(rows, stock, name, size, log)
    elif not np.isnan(stock).all():
        units = numbers.get("units", np.full(len(rows), np.nan))
        opening = key(name) in OPENING_STOCK or _is_opening(stock, units)
        numbers["stock"] = _tracked(rows.product, stock - units if opening else stock, units, size)
        log.use("stock", name)
        log.note(
            "stock-found",
            f"{name!r} was taken as the stock {'before' if opening else 'left after'} each row's sales, so a "
            "period that sold out shows only a lower bound on demand. Turn that off with --stock none.",
        )
    return replace(rows, numbers=numbers)


def _is_snapshot(rows: Rows, stock: Floats, size: int) -> bool:
    """Whether, for nearly all products, every day shows the same figures. Stores may each have their own."""
    day = run_ids(rows.product, rows.day)
    owner = largest(day, rows.product, day[-1] + 1).astype(int)
    by_day = largest(day, stock, len(owner))
    judged = np.bincount(owner, ~np.isnan(by_day), size) > 2
    return bool(judged.any() and np.mean(~varies(owner, by_day, size)[judged]) >= SNAPSHOT)


def _is_opening(stock: Floats, units: Floats) -> bool:
    sold_all = np.count_nonzero((units == stock) & (units > 0))
    return bool(not (units > stock).any() and sold_all >= max(2, SOLD_ALL * len(stock)))


def _tracked(product: Ints, stock: Floats, units: Floats, size: int) -> Floats:
    """Unknown for products that sell all along with nothing on the books."""
    sold = ~(units <= 0)
    return np.where(share(product, sold & (stock <= 0), sold, size)[product] >= NOT_TRACKED, np.nan, stock)


def _hint_at_stock(rows: Rows, stock: Floats, name: str, size: int, log: Log) -> None:
    if (empty := np.count_nonzero(stock <= 0)) and not _is_snapshot(rows, stock, size):
        log.note(
            "unused-stock",
            f"{name!r} is 0 in {empty:,} of {len(rows):,} rows. If it is the stock left, those sold less "
            f"than was wanted, which hides what a low price can do: give --stock {name!r}.",
        )
