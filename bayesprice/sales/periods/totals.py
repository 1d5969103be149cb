"""Adds up the sales of each product and period, in blocks of whole products that share the cores."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from bayesprice.sales.groups import Ints, in_parallel, latest, mean, run_ends, run_ids, total
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.records import Rows
from bayesprice.sales.periods.clock import Clock
from bayesprice.sales.periods.false_changes import MOVING_PRICE, OPEN_PRICE, STRAY_PRICE, TWO_PRICES
from bayesprice.sales.periods.list_price import Listed, list_prices
from bayesprice.sales.table import Floats

BLOCK_ROWS = 1 << 16  # few enough to stay in the processor's cache


class Totals(NamedTuple):
    """Parallel arrays over the cells, a product's periods that have sales."""

    product: Ints
    period: Ints
    sales: Ints
    numbers: dict[str, Floats]  # list price and units, and perhaps stock
    covariates: dict[str, Floats]


class _Departures(NamedTuple):
    """From the list price."""

    sales: int
    cheap_shares: dict[int, float]  # of the units of each product with volume discounts


def total_cells(rows: Rows, clock: Clock, are_takings: bool, log: Log) -> Totals:
    """Add up each product's sales in each period, at its list price.

    Args:
        rows: a row for each sale.
        clock: the periods.
        are_takings: whether the prices were worked out from takings.
        log: for notes on the sales that paid another price.
    """
    period_of_day = clock.index(clock.days_through(int(rows.day.max())))
    edges = [*np.unique(np.searchsorted(rows.product, rows.product[::BLOCK_ROWS])), len(rows)]
    blocks = [rows.keep(slice(*ends)) for ends in pairwise(edges)]
    cells = in_parallel(
        lambda block: run_ids(block.product, period_of_day.take(block.day - clock.origin)), blocks
    )
    listed = list_prices(blocks, cells, are_takings)

    def add_up(i: int) -> tuple[Totals, _Departures]:
        prices, discounted = listed[i].prices, listed[i].volume_discounts
        return _totals(blocks[i], cells[i], prices, clock), _departures(
            blocks[i], prices[cells[i]], discounted
        )

    parts, departures = zip(*in_parallel(add_up, range(len(blocks))), strict=True)
    _note_departures(departures, log)
    _note_false_changes(listed, log)
    return Totals(*map(_joined, zip(*parts, strict=True)))


def _joined(parts: Sequence[Any]) -> Any:
    """Arrays, or dictionaries of them, end to end."""
    if isinstance(parts[0], dict):
        return {name: _joined([part[name] for part in parts]) for name in parts[0]}
    return np.concatenate(parts)


def _totals(rows: Rows, cell: Ints, prices: Floats, clock: Clock) -> Totals:
    ends = np.flatnonzero(run_ends(cell))
    numbers = {"price": prices, "units": total(cell, rows.numbers["units"])}
    if "stock" in rows.numbers:
        # Within an hour the order of rows is unknown, and sales take stock down.
        numbers["stock"] = -latest(cell, 24 * rows.day + rows.hour, -rows.numbers["stock"], len(ends))
    covariates = {name: mean(cell, values, len(ends)) for name, values in rows.covariates.items()}
    return Totals(
        rows.product[ends], clock.index(rows.day[ends]), np.diff(ends, prepend=-1), numbers, covariates
    )


def _departures(rows: Rows, list_price: Floats, discounted: Ints) -> _Departures:
    price, units, shares = rows.numbers["price"], rows.numbers["units"], []
    if len(discounted):
        product, own = rows.product - rows.product[0], discounted - rows.product[0]
        cheaper, products = np.flatnonzero(price < list_price), int(product[-1]) + 1
        sold_cheaper = total(product[cheaper], units[cheaper], products)
        shares = (sold_cheaper[own] / total(product, units)[own]).tolist()
    return _Departures(
        int(np.count_nonzero(price != list_price)), dict(zip(discounted.tolist(), shares, strict=True))
    )


def _note_false_changes(blocks: list[Listed], log: Log) -> None:
    for block in blocks:
        kinds = (block.two_prices, block.open_prices, block.moving_prices, block.strays)
        for products, note in zip(kinds, (TWO_PRICES, OPEN_PRICE, MOVING_PRICE, STRAY_PRICE), strict=True):
            for product in products:
                log.note_product(product, *note)


def _note_departures(blocks: tuple[_Departures, ...], log: Log) -> None:
    if other := sum(block.sales for block in blocks):
        others = f"{count(other, 'sale')} paid another"
        log.note("list-price", f"Each period's price is its list price, the one usually paid; {others}.")
    shares = {product: share for block in blocks for product, share in block.cheap_shares.items()}
    if shares:
        log.note(
            "volume-discount",
            f"Larger orders pay less for {count(len(shares), 'product')}. That would pass for demand "
            "responding to price, so all units are set against the list price.",
        )
    for product, share in shares.items():
        log.note_product(
            product,
            "volume-discount",
            f"Larger orders pay less: {share:.0%} of its units sold below the list price, at which profit is "
            "reckoned.",
        )
