"""Prices that stand side by side, for a product that seldom sells twice on one day.

Its days cannot show two prices at once, but the order of its sales can. A price that the seller set holds for
a run of sales. One that depends on the customer comes and goes as if by the toss of a coin.
"""

import numpy as np

from bayesprice.sales.groups import (
    Ints,
    Mask,
    carry,
    carry_back,
    carry_forward,
    compact,
    largest,
    pair_ids,
    ranked,
    run_ids,
    run_lengths,
    run_starts,
    share,
    sums,
)
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.channels import BULK, FEE
from bayesprice.sales.meaning.mixtures import sells_rarely
from bayesprice.sales.meaning.records import Rows
from bayesprice.sales.periods.false_changes import CHEAPER_LEADS, STRAY_PRICE, STRAY_VOTES, TWO_PRICES
from bayesprice.sales.table import Floats

AS_IF_RANDOM = 0.65  # share of the switches that chance would give; prices that hold for two sales give half
FEWEST_SWITCHES = 6
USUAL_SALES = 4  # at one price, from which it is no odd amount
CLOSE_DAYS = 3  # sales this near each other mostly fall under one price, however often it is changed
CLEAR = 2.0  # standard errors by which they must agree more than others do
FEWEST_ODD = 3  # odd amounts, from which the product is known to have them


def without_side_prices(rows: Rows, products: int, log: Log) -> Rows:
    """The sales, with those of rare sellers at the price that was on the shelf.

    Args:
        rows: a row for each sale, with a price above 0.
        products: the number of products.
        log: for a note on each product that had other prices.
    """
    is_rare = sells_rarely(rows.product, rows.day, products)
    chosen = np.flatnonzero(np.repeat(is_rare, run_lengths(rows.product, products)))
    if not len(chosen):
        return rows
    # Within a day the file's order means nothing.
    prices, rank = ranked(rows.numbers["price"][chosen])
    keys = run_ids(rows.product[chosen], rows.day[chosen]).astype(np.int64) * len(prices) + rank
    order = np.argsort(keys, kind="stable")
    chosen, rank = chosen[order], rank[order]
    product, day = rows.product[chosen], rows.day[chosen]
    price, sizes = rows.numbers["price"][chosen], np.log(rows.numbers["units"][chosen])
    level = pair_ids(product, rank)
    is_usual = np.bincount(level)[level] >= USUAL_SALES
    # Where most amounts are odd ones the price is open, which is judged by period.
    has_label = (2 * run_lengths(product[is_usual], products) >= run_lengths(product, products))[product]
    odd = _odd_amounts(product, price, is_usual, products) & has_label
    if odd.any():
        source = carry(product, np.where(odd, np.nan, np.arange(len(odd)))).astype(int)
        price, level = price[source], compact(level[source], int(level.max()) + 1)[1]
    side = _side_prices(product, day, level, price, sizes, products) & has_label
    if not (odd.any() or side.any()):
        return rows
    shelf = carry(product, np.where(side, np.nan, price))
    for note, marked in ((TWO_PRICES, side), (STRAY_PRICE, odd)):
        for one in np.unique(product[marked]):
            log.note_product(one, *note)
    prices = rows.numbers["price"].copy()
    prices[chosen] = np.where(np.isnan(shelf), price, shelf)
    return rows.with_numbers(price=prices)


def _odd_amounts(product: Ints, price: Floats, is_usual: Mask, size: int) -> Mask:
    """Whether each sale paid an amount of its own, as with a fee or a coupon, while a usual price stood."""
    usual, run = np.where(is_usual, price, np.nan), run_ids(product, price)
    odd = ~is_usual & (np.bincount(run)[run] <= STRAY_VOTES)
    brief = np.flatnonzero(odd)
    before, after = carry_forward(product, usual)[brief], carry_back(product, usual)[brief]
    product, price = product[brief], price[brief]
    is_near = (np.abs(price / before - 1) < FEE) | (np.abs(price / after - 1) < FEE)
    enclosed = (before == after) | (is_near & ~np.isnan(before + after))
    # At either end, a different price may be a new one.
    odd[brief] = (enclosed | is_near) & (sums(product, enclosed, size) >= FEWEST_ODD)[product]
    return odd


def _side_prices(product: Ints, day: Ints, level: Ints, price: Floats, sizes: Floats, size: int) -> Mask:
    """Whether each sale's price takes turns with another at random, and is not the one on the shelf."""
    sales, place = np.bincount(level), np.arange(len(level))
    levels, follows = len(sales), ~run_starts(product)
    switch = follows & run_starts(level)
    later = np.flatnonzero(switch)
    own, other = level[np.append(later, later - 1)], level[np.append(later - 1, later)]
    switches, ones = np.bincount(own, minlength=levels), np.ones(len(own))

    def against_others(values: Floats) -> Floats:
        """For each level: its value less that of the levels with which it takes turns, on average."""
        means = sums(level, values) / sales
        return share(own, means[own] - means[other], ones, levels)

    span = largest(level, place, levels) + largest(level, -place, levels) + 1
    by_chance = 2 * sales * (1 - sales / span)
    dearer, larger = against_others(np.log(price)), against_others(sizes)
    is_bulk = (larger > BULK) & (dearer < 0) & (switches >= FEWEST_SWITCHES / 2)
    is_random = (switches >= np.maximum(AS_IF_RANDOM * by_chance, FEWEST_SWITCHES)) & (sales >= USUAL_SALES)

    close = follows & (np.diff(day, prepend=day[0]) <= CLOSE_DAYS)
    # Under prices that the seller changes often, sales that are close in time still tend to agree.
    expected = sums(product, close, size) * share(product, switch & ~close, follows & ~close, size)
    holds = sums(product, switch & close, size) < expected - CLEAR * np.sqrt(expected)
    part = sales / span
    is_lesser = np.where(np.abs(dearer) < FEE, dearer > 0, dearer < 0)
    gives_way = np.where(is_lesser, part <= CHEAPER_LEADS, part < 1 - CHEAPER_LEADS) & (larger > -BULK)
    side = is_bulk[level] | ((is_random & gives_way)[level] & ~holds[product])
    return side & (sums(product, ~side, size) > 0)[product]
