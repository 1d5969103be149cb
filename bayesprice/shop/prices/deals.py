"""Tells deals from regular prices by the price path: a deal is a dip that comes back.

This is the V-shaped filter of Nakamura and Steinsson (2008), made to bear prices that wobble. A dip whose end
is not yet known is judged by what became of earlier ones.
"""

from typing import NamedTuple

import numpy as np

from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.ragged import filled, latest, owners, places, quantiles, rises, totals

PROMOTED_DEPTH = 0.02  # in logs: a smaller dip is no deal, even where a column shows a promotion
_WINDOW_DAYS, _WINDOW = 35, 5  # that are searched on each side for the regular price; in periods, if undated
_REGULAR_SHARE = 0.3  # of a window, which must be at the regular price or above
_SHALLOWEST = 0.06  # in logs. Smaller dips are as often two changes of the regular price
_WOBBLE = 6.0  # a deal is also this many times the lower quartile of a product's changes of price
_DEEP = 0.15  # a dip this deep that comes back is a deal even where dips seldom do
_LEAST_DEEP = 0.09  # where only deep dips come back, an open one counts from here: 10% off, rounded
_SHOP_WEIGHT = 4.0  # dips of its own that a product needs to outweigh the shop's habit
_SAME = 0.015  # in logs: prices this near are one price
_CHUNK = 200_000  # rows whose windows are in memory at once


class DealRule(NamedTuple):
    """An open dip is a deal if it is this deep, until one price has stood for longer than deals last."""

    least_depth: Floats  # [product], in logs; infinite where dips tend to last
    longest: float  # in periods


def find_deals(
    sales: Sales, log_price: Floats, promoted: np.ndarray, known: Indices, rule: DealRule | None
) -> tuple[Floats, DealRule]:
    """Find how far each row's price is under its regular price.

    Args:
        sales: gives the rows' products and times.
        log_price: each row's, with our own moves taken out. Shape [row].
        promoted: whether a column shows a promotion. Shape [row].
        known: how many of each product's rows are read with hindsight. Later ones are read as they came.
        rule: for open dips; None to learn it from these prices.

    Returns:
        The depth in logs, which is 0 where there is no deal, as [row]; and the rule.
    """
    owner, place, count = owners(sales), places(sales), len(sales.products)
    days = sales.period_days
    window = _WINDOW if not days else int(np.clip(round(_WINDOW_DAYS / days), 2, 35))
    left, steps = known[owner] - 1 - place, np.abs(rises(sales, log_price))
    changes = np.where((place > 0) & (left >= 0), steps, np.nan)
    shallowest = np.fmax(_SHALLOWEST, _WOBBLE * quantiles(owner, changes, count, 0.25))
    before, is_repeated = _beside(log_price, place, -1, window)
    after = _beside(log_price, left, 1, window)[0]
    depth = before - log_price
    is_dip = depth > shallowest[owner]

    starts = is_dip & ~np.roll(is_dip, 1) & (left >= window)
    came_back = starts & (np.abs(after - before) < depth / 2)
    least_depth = rule.least_depth if rule else _least_depth(owner, depth, starts, came_back, shallowest)
    on = (
        is_dip
        & (after - log_price > shallowest[owner])
        & (np.isfinite(least_depth)[owner] | (depth >= _DEEP))
    )
    on |= (place == 0) & (after - log_price > least_depth[owner])
    on |= promoted & (np.fmin(before, after) - log_price > PROMOTED_DEPTH) & (left > 0)
    rows, standing = np.arange(len(on)), periods_standing(sales, log_price)
    is_open = (depth > least_depth[owner]) | (promoted & (depth > PROMOTED_DEPTH))
    if rule is None:
        has_ended = is_open & (left >= window)
        rule = DealRule(least_depth, _longest(standing[has_ended], on[has_ended]))
    is_open &= standing <= rule.longest
    began = latest(sales, ~is_open)[np.maximum(sales.offsets[:-1] + known - 1, 0)[owner]]
    on |= is_open & ((rows > began) | (left < 0))
    return _under_regular(sales, log_price, on, is_repeated, promoted), rule


def periods_standing(sales: Sales, log_price: Floats) -> Indices:
    """Count the periods for which each row's price has stood, its own included."""
    is_new = (np.abs(rises(sales, log_price)) > _SAME) | (places(sales) == 0)
    return np.arange(len(log_price)) - latest(sales, is_new) + 1


def _longest(standing: Indices, was_deal: np.ndarray) -> float:
    """The periods that a low price can have stood for, and still have been a deal more often than not."""
    dips, deals = (np.bincount(standing, weights, minlength=3)[2:] for weights in (None, was_deal))
    return 1.0 + float(np.argmin(np.append(deals > dips / 2, False)))


def _under_regular(
    sales: Sales, log_price: Floats, on: np.ndarray, is_repeated: np.ndarray, promoted: np.ndarray
) -> Floats:
    """The regular price under a deal is the latest other one, unless that was a spike: charged only once."""
    last = filled(sales, np.where(on, np.nan, log_price), np.nan)
    stood = filled(sales, np.where(is_repeated & ~on, log_price, np.nan), np.nan, backwards=False)
    depth = np.where(last - stood > 2 * _SHALLOWEST, stood, last) - log_price
    return np.where(on & (depth > np.where(promoted, PROMOTED_DEPTH, _SHALLOWEST / 2)), depth, 0.0)


def _beside(log_price: Floats, room: np.ndarray, side: int, window: int) -> tuple[Floats, np.ndarray]:
    """A high quantile of the prices on one side of each row, or NaN; and whether its own is among them."""
    found, is_among, steps = (
        np.empty(len(log_price)),
        np.empty(len(log_price), bool),
        np.arange(1, window + 1),
    )
    for first in range(0, len(found), _CHUNK):
        rows = np.arange(first, min(first + _CHUNK, len(found)))
        near = np.where(
            steps <= room[rows, None], log_price.take(rows[:, None] + side * steps, mode="clip"), -np.inf
        )
        rank = np.ceil(_REGULAR_SHARE * np.clip(room[rows], 1, window)).astype(int)
        found[rows] = np.sort(near, axis=1)[rows - first, window - rank]
        is_among[rows] = np.any(np.abs(near - log_price[rows, None]) <= _SAME, axis=1)
    return np.where(room > 0, found, np.nan), is_among


def _least_depth(
    owner: Indices, depth: Floats, starts: np.ndarray, came_back: np.ndarray, shallowest: Floats
) -> Floats:
    """The depth from which most of a product's dips came back, with that share shrunk to the shop's."""
    count, habits = len(shallowest), []
    for kind in (depth < _DEEP, depth >= _DEEP):
        dips, returned = totals(owner, starts & kind, count), totals(owner, came_back & kind, count)
        shop = returned.sum() / (dips.sum() + 1.5)
        habits.append((returned + _SHOP_WEIGHT * shop) / (dips + _SHOP_WEIGHT) > 0.5)
    return np.select(habits, [shallowest, np.fmax(shallowest, _LEAST_DEEP)], np.inf)
