"""Tax that is part of the price on the shelf. A tax added at the till, as in the United States, is not."""

import re
from typing import NamedTuple

import numpy as np

from bayesprice.sales.files.cells import Column
from bayesprice.sales.files.headers import WITH_TAX, WITHOUT_TAX, is_share, key, phrase
from bayesprice.sales.files.vocabulary import NET, USUAL
from bayesprice.sales.groups import largest, mean, median, share, varies
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.cents import CENT
from bayesprice.sales.meaning.money import (
    FULL,
    HALF_CENT,
    in_cents,
    money_column,
    quantity,
    ratio,
    rounded_like,
    unit_price,
    with_price,
)
from bayesprice.sales.meaning.orders import mostly, order_numbers, read_orders
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.options import Options
from bayesprice.sales.table import Floats

VAT_RATES = np.array([2.1, 2.6, 3.8, 5.5, 7.7, 8.1, 13.5, 25.5, 27, *range(4, 26)]) / 100
SALES_TAX_RATES = np.arange(1, 125) / 800  # eighths of a percent, up to the highest in North America
SAYS_VAT = re.compile(r"\b(vat|gst|mwst|ust|\w*steuer\w*|tva|iva|btw|aliquota|included)\b")
HIGHEST_RATE = 0.35
MOST = 0.8  # share of the taxed rows
SAMPLE = 5000  # rows, each of which is tried against every rate
ROUNDER = 0.25  # by how much prices with tax must look more like a shelf's than those without
SAME_RATE = 0.002  # what rounding the tax of small orders can do to their middle rate
RECENT_DAYS = 28  # rates change, and it is the latest that counts
RATE, PAID = "tax_rate", "taxed"  # among a row's numbers: its rate, and what it paid with the tax


class Found(NamedTuple):
    column: Column | None  # None for a rate that the flag gave
    rate: Floats  # per row, on the price without tax
    is_missing: bool  # from the file's price, though the shelf's has it


def to_the_shelf(rows: Rows, context: Context, options: Options, log: Log) -> Rows:
    """With prices as on the shelf, and beside them the rate of tax that they hold."""
    given_rate, is_left_out = options.tax_rate, options.tax_is_left_out
    is_named = given_rate is not None or any(
        role in context.columns and role not in context.guessed for role in ("tax", "order_tax")
    )
    numbers, found = rows.numbers, None
    if is_left_out and given_rate is not None:
        found = Found(None, np.full(len(rows), given_rate), True)
    elif "untaxed" in numbers:
        money = numbers["price" if "price" in numbers else "revenue"]
        found = Found(context.columns["untaxed"], ratio(money, numbers["untaxed"]) - 1, False)
    elif "tax" in numbers and (numbers["tax"] > 0).any():
        found = _from_lines(rows, context, is_named, is_left_out)
    elif "order_tax" in numbers and "order" in context.columns:
        found = _from_orders(rows, context, is_named, is_left_out)
    rows = rows.with_numbers("takings", "tax", "untaxed", "order_tax", "order_total", "subtotal", "shipping")
    money_name = money_column(context).name
    if found is None:
        if given_rate is None and WITH_TAX.search(phrase(money_name)) and "tax" not in context.declined:
            log.note(
                "tax-unknown",
                f"{money_name!r} includes tax, which is no profit. Give its rate, as in --tax 20%.",
            )
        return rows
    column, rate, is_missing = found
    if column is not None:
        log.use("tax", column.name)
    what = f"{100 * rate[0]:g}% tax" if column is None else f"the tax that {column.name!r} shows"
    if is_missing:
        rows = _with_tax(rows, 1 + np.nan_to_num(rate), numbers.get("takings"))
    log.note(
        "tax",
        f"Prices are as on the shelf: {money_name!r} {'plus' if is_missing else 'includes'} {what}. "
        "Costs, margins and profit leave it out." + " Turn that off with --tax none." * (not is_named),
    )
    return rows.with_numbers(**{RATE: rate, PAID: unit_price(rows) * quantity(rows)})


def _with_tax(rows: Rows, factor: Floats, takings: Floats | None) -> Rows:
    """A price without tax has been rounded, so the line's takings are the better guide where they hold it."""
    shelf, units = unit_price(rows) * factor, quantity(rows)
    if "price" in rows.numbers:
        is_exact = np.zeros(len(rows), bool)
        if takings is not None:
            is_exact = np.abs(takings - shelf * units) <= 2 * CENT * units
            shelf = np.where(is_exact, ratio(takings, units), shelf)
        shelf = _likeliest_label(shelf, np.where(is_exact, 0, HALF_CENT * factor))
    else:
        line = rounded_like(shelf * units, rows.numbers["revenue"])
        # The line's own tax gives its takings to the cent, and a rate alone does not.
        label = _likeliest_label(shelf, HALF_CENT * factor / np.fmax(units, 1))
        is_inexact = ~in_cents(shelf * units) & (np.abs(label - shelf) * units <= HALF_CENT * factor)
        shelf = np.where(is_inexact, label, ratio(line, units))
    rows = with_price(rows, shelf)
    return rows.with_numbers(**{FULL: rows.numbers[FULL] * factor}) if FULL in rows.numbers else rows


def _likeliest_label(price: Floats, slack: Floats) -> Floats:
    """The nearest cent, or the one on the other side if it is within the slack and ends more as labels do."""
    near = np.round(price, 2)
    other = np.round(near + np.where(price > near, CENT, -CENT), 2)
    is_better = (np.abs(other - price) <= slack) & (_ending_score(other) > _ending_score(near))
    return np.where(price >= 1, np.where(is_better, other, near), price)


def product_rates(rows: Rows, products: int, given_rate: float | None, log: Log) -> Floats:
    """The rate in each product's latest sales, freed of the rounding of each line's tax."""
    if given_rate is not None:
        if given_rate and RATE not in rows.numbers:
            log.note(
                "tax", f"Prices include {100 * given_rate:g}% tax. Costs, margins and profit leave it out."
            )
        return np.full(products, given_rate)
    if RATE not in rows.numbers:
        return np.zeros(products)
    known = (rows.numbers[RATE] >= 0) & (rows.numbers[RATE] < 1) & (rows.numbers[PAID] > 0)
    rows = rows.keep(known)
    rows = rows.keep(rows.day > largest(rows.product, rows.day, products)[rows.product] - RECENT_DAYS)
    product, net = rows.product, rows.numbers[PAID] / (1 + rows.numbers[RATE])
    tax = rows.numbers[PAID] - net
    rates = share(product, tax, net, products)
    slack = 2 * HALF_CENT * share(product, np.ones(len(net)), net, products)
    # Of the rates that rounding allows, the one that most of the file's takings are nearest to.
    gaps = np.abs(rates[:, None] - VAT_RATES)
    support = np.bincount(gaps.argmin(axis=1)[product], net, len(VAT_RATES))
    allowed = (gaps <= slack[:, None]) & (rates[:, None] > 0)
    usual = VAT_RATES[np.where(allowed, support + 1 - gaps, -1).argmax(axis=1)]
    return np.where(allowed.any(axis=1), usual, np.round(rates, 4))


def _fit(tax: Floats, base: Floats, rates: Floats) -> float:
    """The share of rows whose tax is one of these rates of the base. A shop has only a few."""
    every = len(tax) // SAMPLE + 1
    fits = np.abs(tax[::every, None] - base[::every, None] * rates) <= CENT * (0.51 + rates / 2)
    explained = np.zeros(len(fits), bool)
    for _ in range(3):
        explained |= fits[:, fits[~explained].sum(axis=0).argmax()]
    return float(explained.mean())


def _ending_score(price: Floats) -> Floats:
    """From 0 to 1: how much each price ends as those that people choose do."""
    cents = np.where(in_cents(price), np.rint(100 * price) % 100, 1)
    return np.where(np.isin(cents, (0, 49, 50, 90, 95, 99)), 1, 0.6 * np.isin(cents % 10, (0, 5, 9)))


def _shelf_look(price: Floats) -> float:
    return float(_ending_score(price).mean())


def _holds_rates(column: Column, values: Floats, line: Floats) -> bool:
    if is_share(column.name) or column.matches("%").any() or key(column.name) in USUAL["tax"][2]:
        return True
    distinct = np.unique(values)
    are_rates = np.isin(
        np.round(distinct / (100 if distinct.max() > 1 else 1), 4), np.round(VAT_RATES, 4)
    ).all()
    return bool(are_rates and len(distinct) <= 3 and len(np.unique(line)) > 2 * len(distinct))


def _from_lines(rows: Rows, context: Context, is_named: bool, is_left_out: bool) -> Found | None:
    """None for a tax that the till adds."""
    column, money = context.columns["tax"], money_column(context)
    price, units, values = unit_price(rows), quantity(rows), rows.numbers["tax"]
    line = price * units
    taxed = (values > 0) & (line > 0)
    if not taxed.any():
        return None
    holds_rates = _holds_rates(column, values[taxed], line[taxed])
    if holds_rates:
        tax = values / (100 if np.nanmax(values) > 1 else 1) * line
    else:
        by_unit, by_line = (np.std(np.log(values[taxed] / base[taxed])) for base in (price, line))
        tax = np.nan_to_num(values * units if by_unit < by_line / 2 else values)
    rate = ratio(tax, line)
    if np.mean(rate[taxed] <= HIGHEST_RATE) < MOST:
        if is_named:
            context.refuse(rows, taxed & (rate > HIGHEST_RATE), "tax", "is too much to be tax. Change --tax.")
        return None
    lacking, within = (
        Found(column, rate, True),
        Found(column, rate if holds_rates else ratio(tax, line - tax), False),
    )

    if is_left_out:
        return lacking
    # Headers come first, then the endings of the prices, then which reading gives a known rate.
    if WITH_TAX.search(phrase(money.name)) or "included" in phrase(column.name):
        return within
    at_full_price = taxed & np.isnan(rows.numbers.get(FULL, np.nan))
    seen = at_full_price if at_full_price.any() else taxed
    with_tax = price[seen] * (1 + rate[seen])
    rounder = _shelf_look(np.round(with_tax, 2) if holds_rates else with_tax) - _shelf_look(price[seen])
    is_vat = is_named or _looks_like_vat(column, money, rate[taxed])
    may_lack = is_vat and rounder > -ROUNDER
    if WITHOUT_TAX.search(phrase(money.name)) or key(money.name) in NET | {"netprice"}:
        return lacking if is_named or may_lack or rounder > ROUNDER else None
    if holds_rates:
        # Any rate makes some price round by chance, so it takes more to overrule the price as given.
        return lacking if rounder > 2 * ROUNDER else within if is_vat else None
    fits_within, fits_on_top = (_fit(tax[taxed], base[taxed], VAT_RATES) for base in (line - tax, line))
    if not is_vat and fits_within < _fit(tax[taxed], line[taxed], SALES_TAX_RATES) + 1 - MOST:
        fits_within = 0.0
    if fits_within >= MOST and (fits_on_top < MOST or not may_lack or (is_named and rounder <= ROUNDER)):
        return within
    if rounder > ROUNDER or (may_lack and fits_on_top >= MOST):
        return lacking
    return within if is_named else None


def _looks_like_vat(column: Column, money: Column, rates: Floats) -> bool:
    too_high_for_a_till = np.mean(rates > SALES_TAX_RATES[-1]) > 1 - MOST
    return bool(SAYS_VAT.search(phrase(column.name)) or money.matches("[£€]").any() or too_high_for_a_till)


def _from_orders(rows: Rows, context: Context, is_named: bool, is_left_out: bool) -> Found | None:
    """Where only orders show their tax, their totals tell whether it is within the prices or on top."""
    column, orders = context.columns["order_tax"], read_orders(rows, order_numbers(rows, context))
    order, tax, shipping = orders.of_row, np.nan_to_num(orders.tax), np.nan_to_num(orders.shipping)
    if not (tax > 0).any():
        return None
    # The subtotal is from before refunds, but in some exports from before discounts too.
    by_subtotal = orders.explained_by(orders.subtotal) | (
        ~orders.explained_by(orders.goods) & (orders.subtotal > 0)
    )
    goods = np.where(by_subtotal, orders.subtotal, orders.goods)
    taxed = (tax > 0) & (goods > tax)
    within, on_top = orders.add_up(goods, False), orders.add_up(goods, True)
    is_missing = is_left_out or mostly(on_top & ~within, taxed)
    if not taxed.any() or not (is_missing or is_named or mostly(within, taxed)):
        return None
    if ((adds_up := on_top if is_missing else within) & taxed).any():
        tax = np.where(adds_up, tax, np.nan)
        taxed &= adds_up
    # Shipping is taxed in some countries, and not in others.
    net = goods - tax * (not is_missing)
    base = max((net + shipping, net), key=lambda base: _fit(tax[taxed], base[taxed], VAT_RATES))
    rate = ratio(tax, base)[order]
    # An order of several products blends their rates, so it speaks only for those never sold alone.
    size, alone = len(context.products), ~varies(order, rows.product, len(orders))[order] & ~np.isnan(rate)
    rate = np.where(alone | (mean(rows.product, alone.astype(float), size)[rows.product] == 0), rate, np.nan)
    if not is_missing:
        return Found(column, rate, False)

    usual = np.nan_to_num(median(rows.product, rate, size))
    nearest = VAT_RATES[np.abs(usual[:, None] - VAT_RATES).argmin(axis=1)]
    rate = np.where(np.abs(nearest - usual) <= SAME_RATE, nearest, np.round(usual, 4))[rows.product]
    seen = (rate > 0) & (unit_price(rows) > 0)
    if not seen.any():
        return None
    if (at_full_price := seen & np.isnan(rows.numbers.get(FULL, np.nan))).any():
        seen = at_full_price
    price = unit_price(rows)[seen]
    rounder = _shelf_look(np.round(price * (1 + rate[seen]), 2)) - _shelf_look(price)
    is_vat = _looks_like_vat(column, money_column(context), rate[seen]) and rounder > -ROUNDER
    # Any rate makes some price round by chance, so the endings alone must be plain.
    return Found(column, rate, True) if is_named or is_vat or rounder > 2 * ROUNDER else None
