"""Tax that is part of the price on the shelf. A tax added at the till, as in the United States, is not."""

import re
from typing import NamedTuple

import numpy as np

from bayesprice.sales.files.cells import Column
from bayesprice.sales.files.headers import WITH_TAX, WITHOUT_TAX, is_share, key, phrase
from bayesprice.sales.files.vocabulary import NET, USUAL
from bayesprice.sales.groups import largest, mean, share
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
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.table import Floats

VAT_RATES = np.array([2.1, 2.6, 3.8, 5.5, 7.7, 8.1, 13.5, 25.5, 27, *range(4, 26)]) / 100
SALES_TAX_RATES = np.arange(1, 125) / 800  # eighths of a percent, up to the highest in North America
SAYS_VAT = re.compile(r"\b(vat|gst|mwst|ust|\w*steuer\w*|tva|iva|btw|aliquota|included)\b")
HIGHEST_RATE = 0.35
MOST = 0.8  # share of the taxed rows
SAMPLE = 5000  # rows, each of which is tried against every rate
ROUNDER = 0.25  # by how much prices with tax must look more like a shelf's than those without
RECENT_DAYS = 28  # rates change, and it is the latest that counts
RATE, PAID = "tax_rate", "taxed"  # among a row's numbers: its rate, and what it paid with the tax


class Found(NamedTuple):
    column: Column
    rate: Floats  # per row, on the price without tax
    is_missing: bool  # from the file's price, though the shelf's has it


def to_the_shelf(rows: Rows, context: Context, told_rate: float | None, log: Log) -> Rows:
    """With prices as on the shelf, and beside them the rate of tax that they hold."""
    is_told = told_rate is not None or any(
        role in context.columns and role not in context.guessed for role in ("tax", "order_tax")
    )
    numbers, found = rows.numbers, None
    if "untaxed" in numbers:
        money = numbers["price" if "price" in numbers else "revenue"]
        found = Found(context.columns["untaxed"], ratio(money, numbers["untaxed"]) - 1, False)
    elif "tax" in numbers and (numbers["tax"] > 0).any():
        found = _from_lines(rows, context, is_told)
    elif "order_tax" in numbers and "order" in context.columns:
        found = _from_orders(rows, context, is_told)
    rows = rows.with_numbers("takings", "tax", "untaxed", "order_tax", "order_total", "subtotal", "shipping")
    money_name = money_column(context).name
    if found is None:
        if told_rate is None and WITH_TAX.search(phrase(money_name)) and "tax" not in context.declined:
            log.note(
                "tax-unknown",
                f"{money_name!r} includes tax, which is no profit. Give its rate, as in --tax 20%.",
            )
        return rows
    column, rate, is_missing = found
    log.use("tax", column.name)
    if is_missing:
        rows = _with_tax(rows, 1 + np.nan_to_num(rate), numbers.get("takings"))
    log.note(
        "tax",
        f"Prices are as on the shelf: {money_name!r} {'plus' if is_missing else 'includes'} the tax that "
        f"{column.name!r} shows. Costs, margins and profit leave it out."
        + " Turn that off with --tax none."
        * (not is_told),
    )
    return rows.with_numbers(**{RATE: rate, PAID: unit_price(rows) * quantity(rows)})


def _with_tax(rows: Rows, factor: Floats, takings: Floats | None) -> Rows:
    """A price without tax has been rounded, so the line's takings are the better guide where they hold it."""
    shelf, units = unit_price(rows) * factor, quantity(rows)
    if "price" in rows.numbers:
        if takings is not None:
            is_exact = np.abs(takings - shelf * units) <= 2 * CENT * units
            shelf = np.where(is_exact, ratio(takings, units), shelf)
        shelf = np.where(shelf >= 1, np.round(shelf, 2), shelf)
    else:
        shelf = ratio(rounded_like(shelf * units, rows.numbers["revenue"]), units)
    rows = with_price(rows, shelf)
    return rows.with_numbers(**{FULL: rows.numbers[FULL] * factor}) if FULL in rows.numbers else rows


def product_rates(rows: Rows, products: int, told_rate: float | None, log: Log) -> Floats:
    """The rate in each product's latest sales, freed of the rounding of each line's tax."""
    if told_rate is not None:
        if told_rate and RATE not in rows.numbers:
            log.note(
                "tax", f"Prices include {100 * told_rate:g}% tax. Costs, margins and profit leave it out."
            )
        return np.full(products, told_rate)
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


def _shelf_look(price: Floats) -> float:
    """From 0 to 1: how much the prices end as those that people choose do."""
    cents = np.where(in_cents(price), np.rint(100 * price) % 100, 1)
    return float(
        np.mean(np.where(np.isin(cents, (0, 49, 50, 90, 95, 99)), 1, 0.6 * np.isin(cents % 10, (0, 5, 9))))
    )


def _holds_rates(column: Column, values: Floats, line: Floats) -> bool:
    if is_share(column.name) or column.matches("%").any() or key(column.name) in USUAL["tax"][2]:
        return True
    distinct = np.unique(values)
    are_rates = np.isin(
        np.round(distinct / (100 if distinct.max() > 1 else 1), 4), np.round(VAT_RATES, 4)
    ).all()
    return bool(are_rates and len(distinct) <= 3 and len(np.unique(line)) > 2 * len(distinct))


def _from_lines(rows: Rows, context: Context, is_told: bool) -> Found | None:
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
        if is_told:
            context.refuse(rows, taxed & (rate > HIGHEST_RATE), "tax", "is too much to be tax. Change --tax.")
        return None
    lacking, within = (
        Found(column, rate, True),
        Found(column, rate if holds_rates else ratio(tax, line - tax), False),
    )

    # Headers come first, then the endings of the prices, then which reading gives a known rate.
    if WITH_TAX.search(phrase(money.name)) or "included" in phrase(column.name):
        return within
    at_full_price = taxed & np.isnan(rows.numbers.get(FULL, np.nan))
    seen = at_full_price if at_full_price.any() else taxed
    with_tax = price[seen] * (1 + rate[seen])
    rounder = _shelf_look(np.round(with_tax, 2) if holds_rates else with_tax) - _shelf_look(price[seen])
    is_vat = is_told or _looks_like_vat(column, money, rate[taxed])
    may_lack = is_vat and rounder > -ROUNDER
    if WITHOUT_TAX.search(phrase(money.name)) or key(money.name) in NET | {"netprice"}:
        return lacking if is_told or may_lack or rounder > ROUNDER else None
    if holds_rates:
        # Any rate makes some price round by chance, so it takes more to overrule the price as given.
        return lacking if rounder > 2 * ROUNDER else within if is_vat else None
    fits_within, fits_on_top = (_fit(tax[taxed], base[taxed], VAT_RATES) for base in (line - tax, line))
    if not is_vat and fits_within < _fit(tax[taxed], line[taxed], SALES_TAX_RATES) + 1 - MOST:
        fits_within = 0.0
    if fits_within >= MOST and (fits_on_top < MOST or not may_lack or (is_told and rounder <= ROUNDER)):
        return within
    if rounder > ROUNDER or (may_lack and fits_on_top >= MOST):
        return lacking
    return within if is_told else None


def _looks_like_vat(column: Column, money: Column, rates: Floats) -> bool:
    too_high_for_a_till = np.mean(rates > SALES_TAX_RATES[-1]) > 1 - MOST
    return bool(SAYS_VAT.search(phrase(column.name)) or money.matches("[£€]").any() or too_high_for_a_till)


def _from_orders(rows: Rows, context: Context, is_told: bool) -> Found | None:
    """Where only orders show their tax, it is within the prices if the total does not add it."""
    order = context.columns["order"].codes[rows.place]
    size = int(order.max()) + 1
    tax, total, subtotal, shipping = (
        np.nan_to_num(largest(order, rows.numbers[role], size)) if role in rows.numbers else np.zeros(size)
        for role in ("order_tax", "order_total", "subtotal", "shipping")
    )
    goods = np.where(
        subtotal > 0, subtotal, np.bincount(order, np.nan_to_num(unit_price(rows) * quantity(rows)))
    )
    taxed = (tax > 0) & (goods > tax)
    if not taxed.any() or not (is_told or np.mean(np.abs(total - goods - shipping)[taxed] <= CENT) >= 0.5):
        return None
    # Shipping is taxed in some countries, and not in others.
    base = max((goods + shipping, goods), key=lambda base: _fit(tax[taxed], (base - tax)[taxed], VAT_RATES))
    rate = ratio(tax, base - tax)[order]
    # An order of several products blends their rates, so it speaks only for those never sold alone.
    alone = np.bincount(order)[order] == 1
    has_own = mean(rows.product, 1.0 * alone, len(context.products))[rows.product] > 0
    return Found(context.columns["order_tax"], np.where(alone | ~has_own, rate, np.nan), False)
