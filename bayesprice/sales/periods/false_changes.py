"""Differences between periods' prices that are no change of price: the seller did nothing."""

from typing import NamedTuple

import numpy as np

from bayesprice.messages import Note
from bayesprice.sales.groups import (
    Ints,
    Mask,
    best_of_run,
    carry,
    median,
    run_ends,
    run_ids,
    run_starts,
    share,
    sums,
)
from bayesprice.sales.meaning.channels import FEE
from bayesprice.sales.table import Floats

SIDE_BY_SIDE = 0.15  # share of the sales at a second price, from which that is a standing price too
FEWEST_MIXED = 3  # periods with two prices
WORTH_A_NOTE = 0.25  # share of a product's sales at a second price
CHEAPER_LEADS = 0.8  # share of the mixed periods, from which the lower of two prices is the product's own
SURELY_ALONE = 10  # sales, among which a standing price would have shown
STANDING_PERIODS = 6  # in which a price has been paid
MOSTLY_ALIKE = 0.8  # the chance that two sales of one day paid the same, above which there is one price
MOST_STANDING = 4  # prices at once
STRAY_VOTES = 2
RARE = 0.02  # share of a product's sales, above which a price is one of its regular ones
ESTABLISHED = 10  # sales at the price around a single odd one
ALIKE = 0.3  # the chance that two sales of one day paid the same, under which the price is open
FEWEST_PAIRS = 8
MOVES = 4.0  # standard errors by which open prices must differ between periods, to have moved
# The share of their variance that periods must explain. The size of a purchase drifts too, and is no price.
EXPLAINED, EXPLAINED_IF_TAKINGS = 0.1, 0.5

TWO_PRICES = Note(
    "two-prices",
    "It sells at two or more prices side by side. Their mix is no evidence on price, so its periods keep to "
    "one of them. If a column tells them apart, name it with --variant.",
)
STRAY_PRICE = Note("stray-price", "A sale or two at an odd price did not count as a change of price.")
OPEN_PRICE = Note(
    "open-price",
    "The amount differs from sale to sale, as for weighed goods or an open price. That is no evidence on "
    "price, so all its periods have the middle amount.",
)
MOVING_PRICE = Note(
    "middle-price",
    "Each sale has its own price, as bookings do, and their level moves. Each period has its middle one.",
)


class PriceCounts(NamedTuple):
    """The prices paid in each cell, a product's period, ordered by cell and then by price."""

    product: Ints
    cell: Ints
    level: Ints  # numbers the pairs of product and price
    price: Floats
    sales: Floats  # but for volume discounts and dearer channels
    first_day: Ints
    last_day: Ints


class Pairs(NamedTuple):
    """Per product: the pairs of sales within a day, or a period, that paid the same; and all such pairs."""

    alike: Floats
    all: Floats


def pairs_within(product: Ints, group: Ints, sales: Ints | Floats) -> Pairs:
    """From the sales at each price in each group."""
    together = np.bincount(group, sales)
    every = sums(product[run_starts(group)], together * (together - 1) / 2)
    return Pairs(sums(product, sales * (sales - 1.0) / 2), every)


def settle_standing(counts: PriceCounts, winner: Ints, by_day: Pairs) -> tuple[Floats, Mask]:
    """Each cell's price, kept to one side where two are charged side by side; and the products with two."""
    others = counts.sales.copy()
    others[winner] = 0
    second = best_of_run(counts.cell, others)
    product, level, price = counts.product[winner], counts.level[winner], counts.price[winner]
    present, sales = others[second], counts.sales[winner] + others[second]
    can_tell = (sales > 1) & ~((present > 0) & _is_changeover(counts, winner, second))
    size, levels = int(product[-1]) + 1, int(counts.level.max()) + 1
    # Prices that change often also mix within a week, but not within a day. A slow seller's days cannot
    # show that, so its two prices must both be old ones.
    is_old = np.bincount(counts.level) >= STANDING_PERIODS
    may_stand = np.where(
        (by_day.all >= FEWEST_PAIRS)[product],
        (by_day.alike <= MOSTLY_ALIKE * by_day.all)[product],
        is_old[level] & is_old[counts.level[second]],
    )
    runner_up, both = present * can_tell * may_stand, sales * can_tell
    mixed = (runner_up > 0) & (runner_up >= SIDE_BY_SIDE * both)
    is_often = np.bincount(product, mixed, size) >= FEWEST_MIXED
    two_priced = is_often & (share(product, runner_up, both, size) >= WORTH_A_NOTE)

    # A price that is alone whenever it leads is a real one, whatever it runs beside at other times.
    shared = (share(level, runner_up, both, levels) >= SIDE_BY_SIDE) | (np.bincount(level, both, levels) == 0)
    is_dearer = counts.price[second] > price
    prefers_dearer = share(product, mixed & is_dearer, mixed, size) <= CHEAPER_LEADS
    # A slightly dearer price is the shelf's with a fee on top.
    is_slight = np.abs(np.log(counts.price[second] / price)) < FEE
    prefers_dearer &= share(product, mixed & is_slight, mixed, size) <= CHEAPER_LEADS
    to_the_side = is_dearer == prefers_dearer[product]
    yields = mixed & is_often[product] & shared[level] & shared[counts.level[second]] & to_the_side
    if not yields.any():
        return price, two_priced

    # A price that mostly yields does so in all its periods, but those in which it plainly stood alone.
    gives_way = share(level, yields, mixed, levels) > 0.5
    partner = np.nan_to_num(median(level[yields], 1.0 * counts.level[second][yields], levels)).astype(int)
    unsure = np.where(present > 0, to_the_side, sales < SURELY_ALONE)
    moved = np.where(yields, counts.level[second], np.where(unsure & gives_way[level], partner[level], level))
    for _ in range(MOST_STANDING - 2):
        moved = np.where((moved != level) & gives_way[moved], partner[moved], moved)
    price_of = np.zeros(levels)
    price_of[counts.level] = counts.price
    return price_of[moved], two_priced | (np.bincount(product, yields, size) > 0)


def _is_changeover(counts: PriceCounts, winner: Ints, second: Ints) -> Mask:
    """Per cell: whether its second price only gave way to the first, or took over from it."""
    level, other = counts.level[winner], counts.level[second]
    before, after = np.roll(level, 1) == other, np.roll(level, -1) == other
    ended = counts.last_day[second] <= counts.first_day[winner]
    began = counts.first_day[second] >= counts.last_day[winner]
    # Within one day the order is unknown, so it must show in the days around.
    return np.where(ended & began, before != after, (ended & before) | (began & after))


def without_strays(counts: PriceCounts, winner: Ints, price: Floats) -> tuple[Floats, Ints]:
    """Each cell's price, where a sale or two do not interrupt a standing one; and the cells so mended."""
    product = counts.product[winner]
    spell = run_ids(product, price)
    starts = run_starts(spell)
    owner, own = product[starts], price[starts]
    sales = np.bincount(spell[counts.cell], counts.sales * (counts.price == price[counts.cell]))
    first, last = run_starts(owner), run_ends(owner)
    before, after = (
        np.where(first, np.roll(own, -1), np.roll(own, 1)),
        np.where(last, np.roll(own, 1), np.roll(own, -1)),
    )
    around = np.roll(sales, 1) * ~first + np.roll(sales, -1) * ~last
    beside = np.bincount(spell[counts.cell], counts.sales * (counts.price == before[spell][counts.cell])) > 0
    # At either end a new price may only have begun, so the product must be one that keeps its prices long.
    is_alone = (sales <= 1) & (around >= ESTABLISHED * np.where(first | last, 3, 1))
    is_outvoted = beside & (sales <= STRAY_VOTES) & (around > sales) & ~last
    ever = np.bincount(counts.level, counts.sales)[counts.level[winner]][starts]
    is_rare = ever <= np.maximum(STRAY_VOTES, RARE * np.bincount(counts.product, counts.sales)[owner])
    stray = is_rare & (before == after) & ~(first & last) & (is_alone | is_outvoted)
    stray &= ~np.roll(stray, 1) | first
    return np.where(stray, before, own)[spell], np.flatnonzero(stray[spell])


def open_prices(counts: PriceCounts, by_day: Pairs, are_takings: bool) -> tuple[Floats, Mask, Mask]:
    """The middle prices of products whose sales nearly all paid something else.

    Args:
        counts: the prices paid in each cell.
        by_day: the pairs of sales within a day.
        are_takings: whether the file gives takings and no price, so that the amounts may be for any weight.

    Returns:
        Each cell's price, or NaN; the products that have one middle price throughout; and those whose
        periods differ by more than chance, and so each have their own.
    """
    size, cells = int(counts.product[-1]) + 1, int(counts.cell[-1]) + 1
    by_cell = pairs_within(counts.product, counts.cell, counts.sales)
    alike, pairs = np.where(by_day.all >= FEWEST_PAIRS, by_day, by_cell)
    is_open = (pairs >= FEWEST_PAIRS) & (alike < ALIKE * pairs)
    if not is_open.any():
        return np.full(cells, np.nan), is_open, is_open
    logs, sales, owner = np.log(counts.price), counts.sales, counts.product[run_starts(counts.cell)]

    def squares(group: Ints) -> Floats:
        return sums(counts.product, sales * (logs - share(group, sales * logs, sales)[group]) ** 2, size)

    # A one-way analysis of variance, whose log F is about normal.
    periods = sums(owner, sums(counts.cell, sales) > 0, size)
    between, within = np.maximum(periods - 1, 1), np.maximum(sums(counts.product, sales, size) - periods, 1)
    left = squares(counts.cell)
    least = np.exp(MOVES * np.sqrt(2 / between + 2 / within))
    whole = squares(counts.product)
    moves = is_open & ((whole - left) / between > least * left / within)
    moves &= left / within < (1 - (EXPLAINED_IF_TAKINGS if are_takings else EXPLAINED)) * whole / (
        between + within
    )
    repeats = (sales * is_open[counts.product]).astype(int)
    paid = np.repeat(counts.price, repeats)
    of_cell = median(np.repeat(counts.cell, repeats), paid, cells)
    of_product = median(np.repeat(counts.product, repeats), paid, size)
    return np.where(moves[owner], carry(owner, of_cell), of_product[owner]), is_open & ~moves, moves
