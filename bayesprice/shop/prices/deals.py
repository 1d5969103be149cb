"""Tells deals from regular prices by the price path: a deal is a dip that comes back.

This is the V-shaped filter of Nakamura and Steinsson (2008), made to bear prices that wobble.
"""

from typing import NamedTuple

import numpy as np

from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.prices.tracks import PROMOTED_DEPTH
from bayesprice.shop.ragged import latest, owners, places, quantiles, rises, totals

_WINDOW_DAYS, _WINDOW = 35, 5  # that are searched on each side for the regular price; in periods, if undated
_REGULAR_SHARE = 0.3  # of a window, which must be at the regular price or above
_SHALLOWEST = 0.06  # in logs. Smaller dips are as often two changes of the regular price
_WOBBLE = 6.0  # a deal is also this many times the lower quartile of a product's changes of price
_DEEP = 0.15  # a dip this deep that comes back is a deal even where dips seldom do
_SHOP_WEIGHT = 4.0  # dips of its own that a product needs to outweigh the shop's habit
_CHUNK = 200_000  # rows whose windows are in memory at once


class Deals(NamedTuple):
    on: np.ndarray  # per row
    # Per product, for a dip whose end is not yet known: it is a deal if it is this deep, and no longer.
    least_depth: Floats  # in logs; infinite where dips tend to last
    longest: Floats  # in periods


def find_deals(sales: Sales, log_price: Floats, promoted: np.ndarray) -> Deals:
    """`log_price` has our own moves taken out. `promoted` marks the rows where a column shows a promotion."""
    owner, place, count = owners(sales), places(sales), len(sales.products)
    window = (
        _WINDOW if not sales.period_days else int(np.clip(round(_WINDOW_DAYS / sales.period_days), 2, 35))
    )
    changes = np.where(place > 0, np.abs(rises(sales, log_price)), np.nan)
    shallowest = np.fmax(_SHALLOWEST, _WOBBLE * quantiles(owner, changes, count, 0.25))
    left = sales.lengths[owner] - 1 - place
    before, after = (_regular(log_price, room, side, window) for room, side in ((place, -1), (left, 1)))
    depth = before - log_price
    is_dip = depth > shallowest[owner]
    returns = is_dip & (after - log_price > shallowest[owner])

    starts = is_dip & ~np.roll(is_dip, 1) & (left >= window)
    is_whole = starts & (np.abs(after - before) < depth / 2)
    habits = [
        _habit(owner, starts & kind, is_whole & kind, count) for kind in (depth < _DEEP, depth >= _DEEP)
    ]
    least_depth = np.select(
        [habits[0] > 0.5, habits[1] > 0.5], [shallowest, np.fmax(shallowest, 0.1)], np.inf
    )
    has_habit = np.isfinite(least_depth)[owner]
    opens = (place == 0) & (after - log_price > least_depth[owner])
    on = (returns & (has_habit | (depth >= _DEEP))) | opens
    on |= promoted & (np.fmin(before, after) - log_price > PROMOTED_DEPTH)

    run = np.arange(len(on)) - latest(sales, ~on)
    longest = np.quantile(run[on & ~np.roll(on, -1)], 0.95).round() if on.any() else 1.0
    # A dip that is still going on is judged by what became of the earlier ones.
    is_open = (depth > least_depth[owner]) | (promoted & (depth > PROMOTED_DEPTH))
    ends = sales.offsets[1:][owner] - 1
    began = latest(sales, ~is_open)[ends]
    on |= (np.arange(len(on)) > began) & (ends - began <= longest)
    return Deals(on, least_depth, np.full(count, longest))


def _regular(log_price: Floats, room: np.ndarray, side: int, window: int) -> Floats:
    """A high quantile of the prices on one side of each row; NaN where there are none."""
    found, steps = np.empty(len(log_price)), np.arange(1, window + 1)
    for first in range(0, len(found), _CHUNK):
        rows = np.arange(first, min(first + _CHUNK, len(found)))
        near = np.where(
            steps <= room[rows, None], log_price.take(rows[:, None] + side * steps, mode="clip"), -np.inf
        )
        rank = np.ceil(_REGULAR_SHARE * np.clip(room[rows], 1, window)).astype(int)
        found[rows] = np.sort(near, axis=1)[rows - first, window - rank]
    return np.where(room > 0, found, np.nan)


def _habit(owner: np.ndarray, dips: np.ndarray, returned: np.ndarray, count: int) -> Floats:
    """The share of each product's dips that came back to where they began, shrunk to the shop's."""
    shop = returned.sum() / (dips.sum() + 1.5)
    return (totals(owner, returned, count) + _SHOP_WEIGHT * shop) / (
        totals(owner, dips, count) + _SHOP_WEIGHT
    )
