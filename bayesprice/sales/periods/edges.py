"""The ends of a table of totals: zeros before a launch, and a last period that is only partly there."""

import numpy as np

from bayesprice.sales.groups import largest, run_starts, share, sums, varies
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.records import Context
from bayesprice.sales.periods.clock import Clock
from bayesprice.sales.periods.merging import Periods

CHANCE = 0.001  # that a product on sale begins so; low, since a shop may have thousands of slow sellers
RECENT = 4  # periods before the last, whose middle sales are the ones to expect
FEWEST_PERIODS, MOST_PERIODS = 8, 120  # with which the last period's fall is compared
SHORT = 0.8  # share of the expected sales, under which a period may be part-finished
UNUSUAL = 3.5  # robust standard deviations of the earlier periods' shares
RARE = 0.02  # share of the earlier periods that may have fallen as far
PRICE_RISE = 1.02  # a product that became dearer than this has its own reason to sell less
FEWEST_PRODUCTS, MOST_PRODUCTS = 2, 0.75  # a number and a share that must fall, to leave the period out


def since_launch(periods: Periods, context: Context, log: Log) -> Periods:
    """The periods, without each product's first ones if they sold nothing and chance does not explain it."""
    product, units, size = periods.product, periods.numbers["units"], len(context.products)
    starts = np.flatnonzero(run_starts(product))
    opens_unsold = units[starts] == 0
    if "visitors" in periods.numbers or not opens_unsold.any():
        return periods
    # The rows of the products that begin with no sale.
    place = np.flatnonzero(np.repeat(opens_unsold, np.diff(starts, append=len(product))))
    product, units = product[place], units[place]
    early = place < -largest(product[units > 0], -place[units > 0], size)[product]
    # A count's chance of being 0 is at least Poisson's.
    zero = np.maximum(
        share(product, (units == 0) & ~early, ~early, size), np.exp(-share(product, units, ~early, size))
    )
    unlaunched = zero ** sums(product, early, size) < CHANCE
    if "date" not in context.columns:  # the rows may be in order of price
        unlaunched &= ~varies(product[early], periods.numbers["price"][place[early]], size)
    early &= unlaunched[product]
    if "stock" in periods.numbers:  # what is on the shelf is on sale
        stocked = periods.numbers["stock"][place] > 0
        early &= ~(place >= -largest(product[stocked], -place[stocked], size)[product])
    if early.any():
        log.note(
            "before-launch",
            f"Zeros before a product's first sale are no evidence on price, and were left out: "
            f"{count(early.sum(), 'period')}. To keep them, give --plain.",
        )
    kept = np.ones(len(periods.product), bool)
    kept[place[early]] = False
    return periods.keep(kept)


def without_partial_end(periods: Periods, context: Context, clock: Clock, log: Log) -> Periods:
    """The periods, without the last if the whole shop's sales fell in it as they never do.

    One product's fall may be its own, so a file of one product only gets a note.
    """
    if "date" not in context.columns or "visitors" in periods.numbers or not len(periods.day):
        return periods
    # A file that is dated by each period's end gives a short one an early date.
    period = np.ceil(clock.time(periods.day) - 1e-9).astype(int)
    back = period.max() - period
    latest = sums(back, periods.numbers["units"], RECENT + 1)
    if latest[0] >= (1 + SHORT) / 2 * np.median(latest[1 : RECENT + 1]):
        return periods
    rows = np.flatnonzero(back <= MOST_PERIODS + RECENT)
    product, back = periods.product[rows], back[rows]
    units, price = periods.numbers["units"][rows], periods.numbers["price"][rows]
    usual, usual_price = (_recent_middle(values) for values in (units, price))
    counts = (product == np.roll(product, RECENT)) & (np.arange(len(rows)) >= RECENT)
    counts &= (usual > 0) & (price <= PRICE_RISE * usual_price) & (price <= PRICE_RISE * np.roll(price, 1))
    if "stock" in periods.numbers:
        counts &= ~(periods.numbers["stock"][rows] <= 0)
    expected = sums(back, usual * counts, MOST_PERIODS)
    part = sums(back, units * counts, MOST_PERIODS) / np.where(expected > 0, expected, np.nan)
    earlier = part[1:][~np.isnan(part[1:])]
    if not part[0] < SHORT or len(earlier) < FEWEST_PERIODS:
        return periods
    roots = np.sqrt(earlier)  # which steadies the variance of counts
    spread = max(1.4826 * np.median(np.abs(roots - np.median(roots))), 0.5 / np.sqrt(expected[0]))
    if np.sqrt(part[0]) > np.median(roots) - UNUSUAL * spread or np.mean(earlier <= part[0]) > RARE:
        return periods
    last = counts & (back == 0)
    fell = units[last] < usual[last]
    is_last, sold = period == period.max(), f"sold {part[0]:.0%} of the usual units, with no rise in price"
    seen = f"The last {clock.noun}, {context.when(periods.day[is_last].min(), '')}, {sold}"
    if np.count_nonzero(fell) < max(FEWEST_PRODUCTS, MOST_PRODUCTS * len(fell)):
        log.note("partial-period", f"{seen}. If it is part-finished, remove it.")
        return periods
    log.note("partial-period", f"{seen}, so it was left out as part-finished. To keep it, give --plain.")
    prices = periods.numbers["price"]
    for i in np.flatnonzero(is_last & ~run_starts(periods.product) & (prices != np.roll(prices, 1))):
        move = f"Its price moved from {prices[i - 1]:g} to {prices[i]:g}"
        log.note_product(
            periods.product[i], "price-changed", f"{move} in the part-finished {clock.noun} left out."
        )
    return periods.keep(~is_last)


def _recent_middle(values: np.ndarray) -> np.ndarray:
    """For each row, the mean of the `RECENT` rows before it, but for their highest and lowest."""
    lagged = np.array([np.roll(values, lag) for lag in range(1, RECENT + 1)])
    return (lagged.sum(axis=0) - lagged.max(axis=0) - lagged.min(axis=0)) / (RECENT - 2)
