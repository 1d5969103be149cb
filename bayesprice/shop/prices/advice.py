"""Which changes of price were our own, and which part of those was chance.

A journal says so. Without one, the coins that earlier advice tossed can be tossed again, since they depend
only on the seed, the product and the period; and prices that keep following them were ours.
"""

import numpy as np

from bayesprice.runtime.batching import Indices
from bayesprice.runtime.pytree import record, take
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.ragged import means, owners, rises
from bayesprice.shop.substitutes import shared_periods

_ROUNDING, _NEAR = 0.005, 0.3  # a price is as advised within this share of it, or this share of the move
_NOTICED = 0.01  # a smaller move says nothing of whether advice is followed
_PAST_WEIGHT = 8.0  # moves that the share followed so far counts for, beside a period's own
_STRATA = 3  # of products by takings, since experiments are cheapest, and so commonest, on the smallest
_AGREEMENTS = np.array([0.5, 0.65, 0.8, 0.95])  # shares of a stratum's moves that may follow the coin
_BEGINS, _ENDS = 0.002, 0.03  # chances per period that a seller starts and stops following advice
_LARGEST = 0.3  # in logs: a larger move is none of ours


@record
class Advice:
    """What was advised for some rows or products; NaN where nothing was."""

    regular: Floats  # the price that it started from
    price: Floats
    random: Floats  # the part of the price that came by chance, in money

    def is_followed(self, charged: Floats) -> np.ndarray:
        near = np.fmax(_ROUNDING * self.price, _NEAR * np.abs(self.price - self.regular))
        return np.abs(charged - self.price) <= near


def followed_share(advice: Advice, charged: Floats, so_far: float) -> float:
    """The share of one period's advised moves that were made, leaning on the share `so_far`."""
    counts = (np.abs(advice.price / advice.regular - 1) > _NOTICED) & np.isfinite(charged)
    return float(np.sum(advice.is_followed(charged) & counts) + _PAST_WEIGHT * so_far) / (
        counts.sum() + _PAST_WEIGHT
    )


def random_part(before: Floats, advised: Floats, share: float) -> Floats:
    """The random part that is expected to be in force: z ← z + π (advised − z), with π the share followed.

    It rests on what was advised and never on what each product did, so a seller who picks cannot bias it.
    """
    return np.where(np.isnan(advised), before, before + share * (advised - before))


def journalled(sales: Sales, advice: Advice) -> tuple[Floats, float]:
    """Each row's random part in money, and the share of advice that was followed."""
    path, now, share = np.full(len(sales.price), np.nan), np.zeros(len(sales.products)), 1.0
    advised, owner = np.flatnonzero(np.isfinite(advice.price)), owners(sales)
    advised = advised[np.argsort(sales.time[advised], kind="stable")]
    for rows in np.split(advised, np.flatnonzero(np.diff(sales.time[advised])) + 1):
        share = followed_share(take(advice, rows), sales.price[rows], share)
        path[rows] = now[owner[rows]] = random_part(now[owner[rows]], advice.random[rows], share)
    return path, share


def recognised(sales: Sales, log_price: Floats, coins: Floats, tossed_for: Indices) -> np.ndarray:
    """The rows in periods whose prices followed the coins, by a two-state hidden Markov model.

    Products with the same `tossed_for` share a coin, and so a vote.
    """
    owner, count, moves = owners(sales), len(sales.products), rises(sales, log_price)
    takings = means(owner, sales.price * sales.units, count)
    stratum = np.argsort(np.argsort(takings, kind="stable")) * _STRATA // count
    times, period = np.unique(shared_periods(sales), return_inverse=True)
    moved, cell = (np.abs(moves) > _NOTICED) & (np.abs(moves) < _LARGEST), period * _STRATA + stratum[owner]
    votes = 1.0 * moved
    if tossed_for.max() + 1 < count:
        toss = np.unique((period * count + tossed_for[owner])[moved], return_inverse=True)[1]
        votes[moved] = 1 / np.bincount(toss)[toss]
    agree, differ = (
        np.bincount(cell, votes * (side * coins * moves > 0), len(times) * _STRATA) for side in (1, -1)
    )
    logs = agree[:, None] * np.log(2 * _AGREEMENTS) + differ[:, None] * np.log(2 - 2 * _AGREEMENTS)
    evidence = (np.logaddexp.reduce(logs, axis=1) - np.log(len(_AGREEMENTS))).reshape(-1, _STRATA).sum(axis=1)
    ratios = np.exp(np.clip(evidence, -30, 30)).tolist()
    forward, odds = [], 0.0
    for ratio in ratios:
        odds = ratio * (_BEGINS + odds * (1 - _ENDS)) / (1 - _BEGINS + odds * _ENDS)
        forward.append(odds)
    smoothed, later = np.zeros(len(times)), 1.0
    for t in reversed(range(len(times))):
        smoothed[t], ahead = forward[t] * later, later * ratios[t]
        later = (_ENDS + ahead * (1 - _ENDS)) / (1 - _BEGINS + ahead * _BEGINS)
    # Chance alone throws up likely spells in long files, so one period at least must be beyond doubt.
    has_begun = np.cumsum((smoothed > 1) & (evidence > 1e-9)) > 0
    return ((smoothed > 1) & has_begun)[period] & (smoothed.max(initial=0.0) > 20)
