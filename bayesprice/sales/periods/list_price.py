"""Each period's list price, from sales at many prices.

It is the price that most sales paid. Three kinds of price count for less, lest a change in the mix of
customers pass for a change of price: one that usually runs beside a more common price (a coupon), a
much dearer one for odd units (a wholesaler's retail channel), and a volume discount.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesprice.sales.groups import (
    Ints,
    Mask,
    best_of_run,
    carry,
    carry_back,
    carry_forward,
    in_parallel,
    largest,
    mean,
    pair_ids,
    ranked,
    run_ends,
    run_ids,
    run_starts,
)
from bayesprice.sales.meaning.records import Rows
from bayesprice.sales.periods.false_changes import (
    PriceCounts,
    open_prices,
    pairs_within,
    settle_standing,
    without_strays,
)
from bayesprice.sales.table import Floats

OUTNUMBERED = 1.5  # a side price has this many times fewer sales than the leader on its days
SIDE_WEIGHT = 0.2
MUCH_DEARER = 1.7
DEARER_WEIGHT = 0.005
PLAIN_CHANNEL = 20  # sales
FEW_SALES = 2  # up to this many at a side price do not show that the list price has changed


@dataclass(frozen=True)
class _Offers:
    """Sales grouped by product, day and price, in that order."""

    product: Ints  # counted from the block's first, as is the cell
    cell: Ints
    day: Ints
    product_day: Ints  # counts the runs of product and day
    price: Floats
    rank: Ints  # of the price among the block's prices
    sales: Ints
    log_size: Floats  # the mean of log units per sale
    cheap: Ints  # the offers that are followed by a dearer one on the same day

    @property
    def products(self) -> int:
        return int(self.product[-1]) + 1

    @property
    def larger(self) -> Floats:
        """For each cheap offer, how much larger its orders are than the dearer one's, in logs."""
        return self.log_size[self.cheap] - self.log_size[self.cheap + 1]


class Listed(NamedTuple):
    """The price of each cell in a block, and the products whose sales departed from it in each way."""

    prices: Floats
    volume_discounts: Ints
    two_prices: Ints
    open_prices: Ints
    moving_prices: Ints
    strays: Ints


def list_prices(blocks: list[Rows], cells: list[Ints], are_takings: bool) -> list[Listed]:
    """Find the list price of each cell, which is a run of one product's days.

    Args:
        blocks: the sales, in blocks of whole products.
        cells: for each block, each sale's cell, counted from the block's first.
        are_takings: whether the prices were worked out from takings.
    """
    grouped = in_parallel(lambda block: _group(*block), zip(blocks, cells, strict=True))
    larger = np.concatenate([offers.larger for offers in grouped])
    common = larger.sum() > 3 * np.sqrt(np.sum(larger**2)) or (len(larger) > 1 and larger.min() > np.log(2.9))
    votes = in_parallel(lambda offers: _vote(offers, common, are_takings), grouped)
    return [
        Listed(prices, *(rows.product[0] + np.flatnonzero(products) for products in kinds))
        for rows, (prices, *kinds) in zip(blocks, votes, strict=True)
    ]


def _group(rows: Rows, cell: Ints) -> _Offers:
    product, day = rows.product, rows.day
    prices, rank = ranked(rows.numbers["price"])
    product_day = run_ids(product, day)
    keys = product_day.astype(np.int64) * len(prices) + rank
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(run_starts(keys[order]))
    first, sales = order[starts], np.diff(starts, append=len(order)).astype(np.int32)
    # Whole numbers add up alike in any order.
    log_units = np.cumsum(np.rint(1024 * np.log(rows.numbers["units"][order])))
    log_size = np.diff(log_units[starts + sales - 1], prepend=0) / 1024 / sales
    rank, product_day = rank[first], product_day[first]
    cheap = np.flatnonzero(product_day[1:] == product_day[:-1])
    product, cell = product[first] - product[0], cell[first]
    return _Offers(product, cell, day[first], product_day, prices[rank], rank, sales, log_size, cheap)


def _vote(
    offers: _Offers, discounts_are_common: bool, are_takings: bool
) -> tuple[Floats, Mask, Mask, Mask, Mask, Mask]:
    weight = offers.sales.astype(float)
    level = pair_ids(offers.product, offers.rank)
    side, dearer = _outnumbered(offers, level)[level], _much_dearer(offers, level)[level]
    weight[side & ~dearer] *= SIDE_WEIGHT
    weight[dearer] *= DEARER_WEIGHT
    discounts, threshold = _volume_discounts(offers, side | dearer, discounts_are_common)
    if discounts.any():
        weight[_bulk_prices(offers, side | dearer, threshold)] *= 1e-9

    keys = offers.cell.astype(np.int64) * (int(offers.rank.max()) + 1) + offers.rank
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    starts = np.flatnonzero(run_starts(keys))
    first, last, entry = order[starts], order[np.append(starts[1:], len(keys)) - 1], run_ids(keys)
    votes = np.bincount(entry, weight[order]).astype(float)
    counted = np.bincount(entry, (offers.sales * (weight >= SIDE_WEIGHT * offers.sales))[order]).astype(float)
    owners, days = offers.product[last], (offers.day[first], offers.day[last])
    counts = PriceCounts(owners, offers.cell[last], level[last], offers.price[last], counted, *days)
    # Of two prices with equal votes, the later is the one in force.
    winner = best_of_run(counts.cell, votes * (1 + 1e-12 * counts.last_day))
    by_day = pairs_within(offers.product, offers.product_day, offers.sales)
    (price, two_priced), owner = settle_standing(counts, winner, by_day), owners[winner]
    doubtful = votes[winner] <= FEW_SALES * SIDE_WEIGHT + 1e-6
    carried = carry(owner, np.where(doubtful, np.nan, price))
    price, mended = without_strays(counts, winner, np.where(np.isnan(carried), price, carried))
    middle, is_flat, moves = open_prices(counts, by_day, are_takings)
    listed, has_strays = ~(is_flat | moves), np.bincount(owner[mended], minlength=len(moves)) > 0
    price = np.where(np.isnan(middle), price, middle)
    return price, discounts & listed, two_priced & listed, is_flat, moves, has_strays & listed & ~two_priced


def _outnumbered(offers: _Offers, level: Ints) -> Mask:
    """Per level, a product's price: whether, over all its days, another price had far more sales."""
    own = np.bincount(level, offers.sales)
    if not len(offers.cheap):
        return np.zeros(len(own), bool)
    has_company = np.zeros(len(level), bool)
    has_company[offers.cheap] = has_company[offers.cheap + 1] = True
    shared = np.flatnonzero(has_company)
    day, sales = run_ids(offers.product_day[shared]), offers.sales[shared]
    leader = best_of_run(day, sales.astype(float))
    strongest_other = sales[leader][day]
    sales[leader] = 0
    strongest_other[leader] = largest(day, sales, len(leader))
    return np.bincount(level[shared], strongest_other, len(own)) > OUTNUMBERED * own


def _much_dearer(offers: _Offers, level: Ints) -> Mask:
    """Per level: whether it is paid for odd units while a busy trade goes on far below it."""
    day, cheap = offers.product_day, offers.cheap
    far_below = cheap[MUCH_DEARER * offers.price[cheap] <= offers.price[run_ends(day)][day[cheap]]]
    if not len(far_below):
        return np.zeros(int(level.max()) + 1, bool)
    own = np.bincount(level, offers.sales)
    busiest = far_below[best_of_run(run_ids(day[far_below]), offers.sales[far_below].astype(float))]
    main_of_day = np.full(day[-1] + 1, -1, np.int32)
    main_of_day[day[busiest]] = busiest
    main = main_of_day[day]
    above = (main >= 0) & (offers.price >= MUCH_DEARER * offers.price[main])
    above &= offers.log_size < offers.log_size[main]
    beside = np.minimum(
        np.bincount(level, above * offers.sales[main]), np.bincount(level, above * offers.sales)
    )
    dearer = beside >= 0.5 * own

    # Once such a channel is plain, its other prices are known by their size, even on days without the rest.
    seen = np.flatnonzero(above & (dearer & (own >= PLAIN_CHANNEL))[level])
    product = offers.product[seen]
    lowest = -largest(product, -offers.price[seen], offers.products)
    odd_size = mean(product, (offers.log_size[seen] + offers.log_size[main[seen]]) / 2, offers.products)
    alike = (offers.price >= lowest[offers.product]) & (offers.log_size < odd_size[offers.product])
    return dearer | (np.bincount(level, alike * offers.sales) >= 0.5 * own)


def _volume_discounts(offers: _Offers, side: Mask, common: bool) -> tuple[Mask, Floats]:
    """The products whose larger orders pay less, and the log size from which an order is large.

    Only prices paid on the same day are compared, since a real price cut makes orders larger too.
    Where such discounts are `common` in the file, a product needs less evidence of its own.
    """
    cheap, larger, products = offers.cheap, offers.larger, offers.products
    product = offers.product[cheap]
    cases, sums = np.bincount(product, minlength=products), np.bincount(product, larger, products)
    squares = np.bincount(product, larger**2, products)
    discounts = (sums > 3.5 * np.sqrt(squares)) | (common & (sums > np.log(2) * cases))

    telling = discounts[product] & (larger > 0) & ~side[cheap + 1]
    midpoint = offers.log_size[cheap] - larger / 2
    return discounts, mean(product[telling], midpoint[telling], products)


def _bulk_prices(offers: _Offers, side: Mask, threshold: Floats) -> Mask:
    """Large orders below the price that small ones paid that day, or else both before and after."""
    large = offers.log_size > threshold[offers.product]
    day = offers.product_day
    small_price = largest(day, np.where(large | side, np.nan, offers.price), day[-1] + 1)
    owner = offers.product[run_starts(day)]
    around = np.fmin(carry_forward(owner, small_price), carry_back(owner, small_price))
    return large & (offers.price < around[day])
