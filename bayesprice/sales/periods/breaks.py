"""A change of unit that no column shows, known by a jump in price that no seller would make."""

import numpy as np

from bayesprice.messages import price_text
from bayesprice.sales.groups import (
    Ints,
    Mask,
    best_of_run,
    largest,
    run_ids,
    run_starts,
    share,
    sums,
)
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.records import Context
from bayesprice.sales.periods.merging import Periods
from bayesprice.sales.table import Floats

# Factors by which a price jumps for good. From the first, even a clearance seldom goes so far in one step.
# From the second it takes steady takings too. The third is a half-price offer as likely as a new pack.
SURELY, LIKELY, POSSIBLY = 4.5, 2.8, 1.8
WHOLE_SHOP = 1.5  # the same, where nearly all products jump at once and sell as before: a new currency
STEADY = 0.3  # share of the jump, in logs, by which takings or units may move and count as unchanged
APART = 0.5  # share of the jump that must part all earlier prices from all later ones
FEWEST_PERIODS = 4  # on each side, unless the jump is sure
FEWEST_PRODUCTS, MOST_PRODUCTS = 3, 0.8  # a number and a share, to speak for the whole shop
RETURNS = 0.9  # share of a jump that an opposite one must make up, to undo it
NEAR = 8  # periods on each side whose sales are compared


def after_breaks(periods: Periods, context: Context, log: Log) -> tuple[Periods, Floats]:
    """The periods since each product's last change of unit.

    Args:
        periods: the table so far.
        context: what is known about the file.
        log: for the notes that name each change.

    Returns:
        Those periods, and each product's first day in the new unit; NaN if it had no change.
    """
    since = np.full(len(context.products), np.nan)
    if "visitors" in periods.numbers:
        return periods, since
    while len(starts := _breaks(periods, context, log)):
        since[periods.product[starts]] = periods.day[starts]
        periods = periods.keep(~(periods.day < since[periods.product]))
    if changed := np.count_nonzero(~np.isnan(since)):
        log.note(
            "unit-break",
            f"The price of {count(changed, 'product')} jumped as it does with a new pack size or currency, "
            "so only later periods are used. To keep the others, convert them, or add a column 'pack size'; "
            "if the jump was a real change of price, give --plain.",
        )
    return periods, since


def _breaks(periods: Periods, context: Context, log: Log) -> Ints:
    """The rows at which a new unit begins, judged at each product's largest step."""
    product, price, units = periods.product, periods.numbers["price"], periods.numbers["units"]
    logs = np.log(price)
    step, first = np.diff(logs, prepend=0.0), np.flatnonzero(run_starts(product))
    step[first], last = 0, np.append(first[1:], len(logs)) - 1
    rise, fall = np.maximum.reduceat(step, first), -np.minimum.reduceat(step, first)
    widest = np.maximum(rise, fall)
    may_break = (widest >= np.log(WHOLE_SHOP)) & (np.abs(logs[last] - logs[first]) >= APART * widest)
    # A price that has also come back as far was a deal.
    may_break &= (np.minimum(rise, fall) < RETURNS * widest) | (widest >= np.log(LIKELY))
    if not may_break.any():
        return np.arange(0)
    rows = np.flatnonzero(np.repeat(may_break, last - first + 1))
    units, logs, step, owner = units[rows], logs[rows], step[rows], run_ids(product[rows])
    at = best_of_run(owner, np.abs(step))
    size, offset = len(at), np.arange(len(owner)) - at[owner]
    later = offset >= 0
    jump, signed = np.abs(step[at]), logs * np.sign(step[at])[owner]
    gap = -largest(owner[later], -signed[later], size) - largest(owner[~later], signed[~later], size)
    before, after = sums(owner, ~later, size), sums(owner, later, size)
    sold_before, sold_after = (
        share(owner, units * near, near, size)
        for near in (~later & (offset >= -NEAR), later & (offset < NEAR))
    )
    lasts = (gap >= APART * jump) & (before >= 2) & (sold_before > 0) & (sold_after > 0)
    growth = np.log(np.where(lasts, sold_after, 1) / np.where(lasts, sold_before, 1))
    same_takings = np.abs(growth + step[at]) < STEADY * jump
    is_settled = same_takings & (np.minimum(before, after) >= FEWEST_PERIODS)

    # A single period at an odd price may be a slip.
    found = lasts & (jump >= np.log(SURELY)) & ((after > 1) | same_takings)
    found |= lasts & (jump >= np.log(LIKELY)) & is_settled
    if "date" in context.columns:
        found |= _with_the_whole_shop(
            periods, rows[at], step[at], growth, lasts & (jump >= np.log(WHOLE_SHOP))
        )
    else:  # the rows may be in order of price
        found &= is_settled
    doubtful = lasts & ~found & (jump >= np.log(POSSIBLY)) & (is_settled | (jump >= np.log(LIKELY)))
    doubtful &= "date" in context.columns
    for marked, code, result in (
        (
            found,
            "unit-break",
            "That was taken as a new pack size or currency, and earlier periods are left out.",
        ),
        (
            doubtful,
            "unit-doubt",
            "If that was a new pack size or currency, remove or convert the earlier rows.",
        ),
    ):
        for row in rows[at[marked]]:
            move = f"from {price_text(price[row - 1])} to {price_text(price[row])}"
            log.note_product(
                product[row], code, f"Its price went {move} {context.when(periods.day[row])}. {result}"
            )
    return rows[at[found]]


def _with_the_whole_shop(periods: Periods, at: Ints, step: Floats, growth: Floats, jumped: Mask) -> Mask:
    """For each product, whether nearly all on sale jumped by its factor on its day, and sold as before."""
    if np.count_nonzero(jumped) < FEWEST_PRODUCTS:
        return np.zeros(len(at), bool)
    days, products = np.unique(periods.day[at[jumped]], return_counts=True)
    day = days[products.argmax()]
    usual = np.median(step[jumped & (periods.day[at] == day)])
    alike = jumped & (np.abs(step - usual) < STEADY * abs(usual))
    on_the_day = alike & (periods.day[at] == day)
    on_sale = np.count_nonzero(
        (periods.day == day) & ~run_starts(periods.product) & (periods.numbers["units"] > 0)
    )
    if np.count_nonzero(on_the_day) < max(FEWEST_PRODUCTS, MOST_PRODUCTS * on_sale):
        return np.zeros(len(at), bool)
    return alike & (periods.day[at] >= day) & (abs(np.median(growth[on_the_day])) < STEADY * abs(usual))
