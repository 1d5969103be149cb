"""What a journal says of the products in a table: their advice, its promise, and how much was charged."""

import math
from typing import Any, NamedTuple

import numpy as np

from bayesprice.evaluation.calendar import row_periods
from bayesprice.evaluation.holdout import Holdout
from bayesprice.evaluation.totals import series_of
from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.prices.advice import Advice
from bayesprice.shop.ragged import owners

_NOTICED = 0.01  # a smaller move says nothing of whether advice is followed
_SAME = 0.005  # prices this near are one price: a chain's mean wobbles as stores come and go
_CATCH_UP = 0.02  # inflation that builds up before a held price follows it, so that it does not move weekly


class Record(NamedTuple):
    periods: Indices  # those that have advice, in order
    figures: dict[str, Floats]  # [period, product]; NaN where there was none
    holdouts: list[Holdout]  # in order; only the last can be running
    flags: dict[str, Any]  # how the latest run read the file

    def standing(self, name: str, periods: Indices) -> Floats:
        """[period, product]: the figure in each product's latest advice up to these periods, or NaN."""
        values = np.vstack([np.full(self.figures[name].shape[1], np.nan), self.figures[name]])
        latest = self._latest[np.searchsorted(self.periods, periods, side="right")]
        return np.take_along_axis(values, latest, axis=0)

    def old_prices(self, period: int, regular: Floats, inflation: float) -> tuple[Floats, Floats]:
        """What the seller would charge in this period without advice; and the price to hold each product at.

        That is the price before the advice began, with inflation. A seller's own change to a held price
        replaces it.
        """
        old, advised, started, held = (
            self.standing(name, np.array([period - 1]))[0]
            for name in ("old-price", "price", "regular-price", "held")
        )
        given = np.append(period, self.periods)[self._latest[np.searchsorted(self.periods, period)]]
        is_own = (
            (held > 0) & (np.abs(regular / advised - 1) > _SAME) & (np.abs(regular / started - 1) > _SAME)
        )
        old = np.where(is_own | np.isnan(old), regular, old * np.exp(inflation * (period - given)))
        is_there = (held > 0) & (np.abs(regular / old - 1) < (_CATCH_UP if inflation else _SAME))
        return old, np.where(is_there, regular, old)

    def charged(self, sales: Sales) -> Floats:
        """[period, product]: the price in the sales, or NaN."""
        found, periods = np.full(self.figures["price"].shape, np.nan), row_periods(sales)
        rows = np.flatnonzero(np.isin(periods, self.periods) & (sales.price > 0))
        found[np.searchsorted(self.periods, periods[rows]), owners(sales)[rows]] = sales.price[rows]
        return found

    def is_followed(self, charged: Floats) -> np.ndarray:
        return Advice(
            *(self.figures[name] for name in ("regular-price", "price", "random-part"))
        ).is_followed(charged)

    def followed(self, sales: Sales, since: int, end: int) -> tuple[float, float]:
        """The shares of advised moves that were made, and of held prices that were charged; NaN of none."""
        charged, figures = self.charged(sales), self.figures
        is_known = np.isfinite(charged) & ((since <= self.periods) & (self.periods < end))[:, None]
        is_move, is_held = (
            np.abs(figures["price"] / figures["regular-price"] - 1) > _NOTICED,
            figures["held"] > 0,
        )
        moves, holds = (self.is_followed(charged)[is_known & kind] for kind in (is_move & ~is_held, is_held))
        return float(moves.mean()) if moves.size else math.nan, float(
            holds.mean()
        ) if holds.size else math.nan

    def promised(self, periods: Indices, products: np.ndarray) -> float:
        """The gain on the old prices that these products' advice expected. It stands until the next."""
        is_advised = self.standing("held", periods) == 0
        return float(np.nansum(self.standing("promised", periods) * is_advised * products))

    def row_costs(self, sales: Sales) -> Floats:
        """The cost that the advice went by, for each row of the series' table. Earlier rows get the first."""
        (series, item), costs = series_of(sales), self.figures["cost"]
        first = costs[np.isfinite(costs).argmax(axis=0), np.arange(costs.shape[1])]
        periods, place = np.unique(row_periods(series), return_inverse=True)
        standing = self.standing("cost", periods)
        return np.where(np.isnan(standing), first, standing)[place, item[owners(series)]]

    @property
    def _latest(self) -> Indices:
        """[1 + period, product]: the place of the latest advice so far, counted from 1."""
        places = np.isfinite(self.figures["price"]) * np.arange(1, len(self.periods) + 1)[:, None]
        return np.maximum.accumulate(np.pad(places, ((1, 0), (0, 0))), axis=0)
