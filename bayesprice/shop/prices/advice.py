"""What a journal says was advised, how much of it was followed, and which part of a price was random."""

import numpy as np

from bayesprice.runtime.pytree import record, take
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.ragged import filled, owners

_ROUNDING, _NEAR = 0.005, 0.3  # a price is as advised within this share of it, or this share of the move
_NOTICED = 0.01  # a smaller move says nothing of whether advice is followed
_PAST_WEIGHT = 8.0  # moves that the share followed so far counts for, beside a period's own


@record
class Advice:
    """What was advised for some rows or products; NaN where nothing was."""

    regular: Floats  # the price that it started from
    price: Floats
    random: Floats  # the part of the price that came by chance, in money

    def is_followed(self, charged: Floats) -> np.ndarray:
        """Tell whether each of the `charged` prices is the advised one, near enough."""
        near = np.fmax(_ROUNDING * self.price, _NEAR * np.abs(self.price - self.regular))
        return np.abs(charged - self.price) <= near


def compliance(sales: Sales, advice: Advice, charged: Floats) -> tuple[Floats, Floats]:
    """Estimate the share π of advised moves that are made, and the random part z of each price.

        z ← z + π (advised random part − z)

    z rests on what was advised and never on what each product did, as in an intention-to-treat analysis, so
    a seller who picks among the moves cannot bias it.

    Args:
        sales: gives the rows' products and times.
        advice: for each row.
        charged: the regular price in each row; NaN where a deal hides it.

    Returns:
        π as it was known after each row, and z in money. Both are [row].
    """
    shares, random = np.full((2, len(charged)), np.nan)
    now, share, owner = np.zeros(len(sales.products)), 1.0, owners(sales)
    advised = np.flatnonzero(np.isfinite(advice.price))
    advised = advised[np.argsort(sales.time[advised], kind="stable")]
    for rows in np.split(advised, np.flatnonzero(np.diff(sales.time[advised])) + 1):
        own, products = take(advice, rows), owner[rows]
        counts = (np.abs(own.price / own.regular - 1) > _NOTICED) & np.isfinite(charged[rows])
        made = np.sum(own.is_followed(charged[rows]) & counts)
        shares[rows] = share = (made + _PAST_WEIGHT * share) / (counts.sum() + _PAST_WEIGHT)
        is_move = np.abs(own.price / own.regular - 1) > _ROUNDING
        random[rows] = now[products] = now[products] + is_move * share * (own.random - now[products])
    return filled(sales, shares, 1.0, backwards=False), filled(sales, random, 0.0, backwards=False)
