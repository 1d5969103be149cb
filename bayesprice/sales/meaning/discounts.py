"""Takes discounts off the price: a line's or an order's, in money or as a share."""

import re
from dataclasses import dataclass

import numpy as np

from bayesprice.sales.files.cells import Column
from bayesprice.sales.files.headers import is_share, key, phrase
from bayesprice.sales.files.vocabulary import GROSS, NET
from bayesprice.sales.groups import Ints, Mask, largest, varies
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.amounts import MOST, agree
from bayesprice.sales.meaning.money import (
    FULL,
    HALF_CENT,
    full_price,
    in_cents,
    money_column,
    nearest,
    quantity,
    ratio,
    rounded_like,
    unit_price,
    with_price,
)
from bayesprice.sales.meaning.numerals import CURRENCY
from bayesprice.sales.meaning.orders import Orders, mostly, order_numbers, read_orders
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.meaning.tax import HIGHEST_RATE
from bayesprice.sales.table import Floats

LINE, UNIT, FRACTION, PERCENT = "money off the line", "money off each unit", "a share", "a percentage"
ORDER = "money off the whole order"
SAYS_MONEY = re.compile(r"amount|value|betrag|montant|importe|valor|importo|lineitem|item promotion|discnt")
SAYS_UNIT = re.compile(r"\b(unit|each)\b")
SAYS_PAID = re.compile(r"\b(net|sale|selling|sold|paid|final|avg|average|actual|discounted)\b")
ALWAYS_BEFORE = GROSS - {"grosssales"} | {"lineitemprice", "listprice", "regularprice"}
CLOSER = 0.5  # a reading wins if it lies at most this share as far from the prices around it
EXACT = 0.002  # a relative difference between two prices that is only rounding
TRIFLING = 0.01  # a typical discount under this share is not what the column means
USUAL_STEP = 5  # percent


@dataclass(frozen=True)
class _Reading:
    """One way to read a column: each row's discount as money off a unit, or as a share."""

    form: str
    size: Floats

    @property
    def is_money(self) -> bool:
        return self.form not in (FRACTION, PERCENT)

    def taken_off(self, price: Floats) -> Floats:
        return price - self.size if self.is_money else price * (1 - self.size)

    def put_back(self, price: Floats) -> Floats:
        return price + self.size if self.is_money else ratio(price, 1 - self.size)


def take_off_discounts(rows: Rows, context: Context, log: Log) -> Rows:
    """With the price that was paid, and beside it the price before discounts."""
    line, whole = (
        np.abs(np.nan_to_num(rows.numbers.get(role, np.zeros(1)))) for role in ("discount", "order_discount")
    )
    has_orders = "order" in context.columns
    order = order_numbers(rows, context) if has_orders and (line.any() or whole.any()) else None
    column, whole_column = context.columns.get("discount"), context.columns.get("order_discount")
    if whole.any() and whole_column and not line.any() and (order is None or _is_a_share(whole_column)):
        line, column, whole = whole, whole_column, np.zeros(1)
    if line.any() and column:
        readings = _readings(rows, column, line)
        readings += _with_and_without_tax(rows, readings)
        if not readings[0].is_money and (too_much := readings[0].size > 1).any():
            if "discount" in context.columns and "discount" not in context.guessed:
                context.refuse(rows, too_much, "discount", "is over 100%. Correct it, or change --discount.")
            log.note("unused-discount", f"{column.name!r} goes over 100%, and was not taken off the price.")
        elif order is not None and not whole.any() and _is_the_orders(rows, order, line, readings):
            whole, whole_column, line = line, column, np.zeros(1)
        else:
            rows = _applied(rows, context, column, readings, log)
    if whole.any() and whole_column and order is not None:
        reading, is_off_already = _shared_out(rows, read_orders(rows, order), whole, line)
        if reading.size.any():
            rows = _applied(rows, context, whole_column, [reading], log, is_off_already)
    return rows.with_numbers("discount", "order_discount")


def _is_a_share(column: Column) -> bool:
    return is_share(column.name) or bool(column.matches("%").any())


def _readings(rows: Rows, column: Column, values: Floats) -> list[_Reading]:
    """Those that the column allows, with the likeliest first."""
    units, price, name = np.abs(quantity(rows)), unit_price(rows), phrase(column.name)
    line, unit = _Reading(LINE, np.nan_to_num(ratio(values, units))), _Reading(UNIT, values)
    in_percent = values.max() > 1 and not column.matches("%").any()
    share = _Reading(PERCENT, values / 100) if in_percent else _Reading(FRACTION, values)
    if _is_a_share(column) or key(column.name).endswith(("rate", "satz")):
        return [share]
    given = (values > 0) & (price > 0) & (units > 0)
    if not given.any():
        return [line]
    cut, each = (line.size / np.where(given, price, 1))[given], (values / np.where(given, price, 1))[given]
    per_unit = SAYS_UNIT.search(name) or (np.median(cut) < TRIFLING <= np.median(each) < 1)
    money = [unit, line] if per_unit else [line, unit]
    if (
        SAYS_MONEY.search(name)
        or SAYS_UNIT.search(name)
        or column.matches(CURRENCY).any()
        or values.max() > 100
    ):
        return money
    # Money off grows with the line, so that it takes more values than the share that it stands for.
    if min(_levels(cut), _levels(line.size[given])) < _levels(values[given]):
        return [line, unit, share]
    is_usual = np.all(values[given] % USUAL_STEP == 0) and in_percent
    several_prices = np.ptp(np.log((price * units)[given])) > np.log(2)
    is_too_much = np.mean(cut >= 1) > 1 - MOST
    return (
        [share, *money]
        if values.max() < 1 or is_too_much or (is_usual and several_prices)
        else [*money, share]
    )


def _with_and_without_tax(rows: Rows, readings: list[_Reading]) -> list[_Reading]:
    """Further readings as money, for a till that has tax in only one of its discounts and its prices."""
    line = next((reading for reading in readings if reading.form == LINE), None)
    if line is None or "tax" not in rows.numbers:
        return []
    rate = np.nan_to_num(ratio(rows.numbers["tax"], unit_price(rows) * quantity(rows)))
    rate = np.where((rate > 0) & (rate <= HIGHEST_RATE), rate, 0)
    return [
        _Reading(f"{LINE}, with tax", line.size / (1 + rate)),
        _Reading(f"{LINE}, without tax", line.size / (1 - rate)),
    ]


def _levels(values: Floats) -> int:
    return len(np.unique(np.round(np.log(values), 2)))


def _is_the_orders(rows: Rows, order: Ints, values: Floats, readings: list[_Reading]) -> bool:
    """Whether orders of several lines state it once, or repeat it on lines of different worth."""
    if not readings[0].is_money:
        return False
    size = int(order.max()) + 1
    judged = (np.bincount(order) > 1) & (np.bincount(order, values) > 0)
    stated_once = np.bincount(order, ~np.isnan(rows.numbers["discount"])) == 1
    unequal = varies(order, unit_price(rows) * quantity(rows), size)
    # Empty cells may only mean no discount, unless other orders spell out their 0.
    if (rows.numbers["discount"] == 0).any() and judged.any() and stated_once[judged].all():
        return True
    return bool((judged & unequal).sum() > 2 and not varies(order, values, size)[judged].any())


def _shared_out(rows: Rows, orders: Orders, stated: Floats, line: Floats) -> tuple[_Reading, bool | None]:
    """Spread an order's discount over its lines by worth, and say if the totals show it to be off them."""
    order, size, price = orders.of_row, len(orders), unit_price(rows)
    worth, subtotal, slack = orders.goods, orders.subtotal, orders.slack
    amount = np.nan_to_num(largest(order, stated, size))
    # The order's figure counts its lines' discounts too, and free shipping, which is no cut in their price.
    on_lines = np.bincount(order, line, size) if line.any() else np.zeros(size)
    rest = np.where(amount >= on_lines - slack, amount - on_lines, amount)
    is_shipping = (np.abs(rest - orders.shipping) <= slack) & ~(subtotal < worth - slack)
    rest = np.where(subtotal < worth - slack, np.minimum(worth - subtotal, amount), rest * ~is_shipping)
    as_given, less = orders.explained_by(worth), orders.explained_by(worth - rest)
    telling = (rest > slack) & (as_given != less)
    is_off_already = mostly(as_given, telling) if mostly(telling, rest > slack) else None
    if is_off_already is not None and mostly(orders.explained_by(subtotal - rest), telling):
        # The subtotal is then from before the discount, and from before any refund that the units are net of.
        worth = np.fmax(worth, subtotal - rest * is_off_already)
    cut = np.nan_to_num(ratio(np.where(rest > slack, rest, 0), worth))
    cut = np.where(np.abs(cut - np.round(cut, 2)) * worth <= slack, np.round(cut, 2), cut)
    return _Reading(ORDER, np.nan_to_num(cut[order] * price)), is_off_already


def _applied(
    rows: Rows,
    context: Context,
    column: Column,
    readings: list[_Reading],
    log: Log,
    is_off_already: bool | None = None,
) -> Rows:
    """`is_off_already` is what the orders' totals show, if they do."""
    price, given, reading = unit_price(rows), readings[0].size > 0, readings[0]
    if is_off_already is None:
        reading, is_off_already = _settled(rows, money_column(context), readings, given)
    if is_off_already:
        full = reading.put_back(full_price(rows))
    else:
        full = full_price(rows)
        rows = with_price(rows, np.where(given, _paid(price, reading, quantity(rows)), np.nan))
    log.use("discount", column.name)
    done = "is already off" if is_off_already else "was taken off"
    log.note(
        "discount",
        f"{column.name!r}, read as {reading.form}, {done} {money_column(context).name!r} in "
        f"{given.sum():,} of {len(rows):,} rows."
        + " Turn that off with --discount none."
        * bool({"discount", "order_discount"} & context.guessed),
    )
    return rows.with_numbers(**{FULL: np.where(given, full, rows.numbers.get(FULL, np.nan))})


def _settled(rows: Rows, money: Column, readings: list[_Reading], given: Mask) -> tuple[_Reading, bool]:
    """The right reading, and whether the file's price has the discount off already."""
    price, units, name = unit_price(rows), quantity(rows), key(money.name)
    if "takings" in rows.numbers and "price" in rows.numbers:
        for reading in readings:
            expected = reading.taken_off(price) * units
            takings = rows.numbers["takings"]
            fits = agree(takings, expected, units) & (
                np.abs(takings - expected) < np.abs(takings - price * units)
            )
            if np.mean(fits[given]) >= MOST:
                return reading, False
    if name in ALWAYS_BEFORE:
        return readings[0], False
    plain = np.where(given, np.nan, full_price(rows))

    def distance(candidate: Floats) -> tuple[float, float]:
        """From the prices of nearby sales with no discount: the share that miss, and the median gap."""
        gaps = np.abs(ratio(candidate, nearest(rows, candidate, plain)) - 1)[given]
        gaps = gaps[~np.isnan(gaps)]
        return (float(np.mean(gaps > EXACT)), float(np.median(gaps))) if len(gaps) else (1.0, np.inf)

    as_it_is = distance(full_price(rows))[1]
    misses, restored = np.transpose([distance(reading.put_back(full_price(rows))) for reading in readings])
    best = int(np.lexsort((restored.round(3), np.minimum(misses, MOST).round(1)))[0])
    if restored[best] < CLOSER * as_it_is or name in NET:
        return readings[best], True
    is_paid = SAYS_PAID.search(phrase(money.name)) or (
        "price" not in rows.numbers and name not in {*GROSS, "itemprice"}
    )
    return readings[0], bool(is_paid and not as_it_is < CLOSER * restored[best])


def _paid(price: Floats, reading: _Reading, units: Floats) -> Floats:
    """A whole percentage gives one price, however the till rounded it on lines of different size."""
    paid = np.maximum(reading.taken_off(price), 0)
    cut = 1 - ratio(paid, price)
    is_whole = np.abs(cut - np.round(cut, 2)) * price * units <= HALF_CENT
    is_exact = in_cents(paid) & ~is_whole
    by_percent = rounded_like(price * (1 - np.round(cut, 2)), price)
    return np.where(
        is_whole, by_percent, np.where(is_exact | (not reading.is_money), rounded_like(paid, price), paid)
    )
