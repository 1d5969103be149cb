"""The shop's experiment: which prices get a random part this period, and how large.

All products share the doubt about how far the shop's history misleads, so any of them can settle it for all.
Information costs least on products that earn little, and those carry it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesprice.fitting.shop import Group
from bayesprice.pricing.decision import Decision
from bayesprice.pricing.gains import Gain
from bayesprice.runtime.batching import Indices, in_order
from bayesprice.runtime.pytree import take
from bayesprice.sales.table import Floats

_BUDGET = 0.004  # of a period's profit, the most that the experiment may cost in it
_BOTHER = 0.002  # of the mean product's profit: what it takes to change a price, so that few do
_WARINESS = 1.3  # standard deviations: the last step of a move has a 90% chance to pay
# Of the elasticity. A doubt of this size is leant against half as far, since little is at stake.
_SMALL_DOUBT = 0.4
_USED = 0.6  # of a lesson's worth by formula, since a later price follows it only where a move is likely to pay
_WORTHS = np.geomspace(1e-3, 1e3, 80)  # of a unit of information, in periods of what the doubt costs
_LONGEST = 520  # periods that a lesson is counted for


class Tossed(NamedTuple):
    """Each product's price once the coins are tossed."""

    price: Floats
    size: Indices  # its place among the sizes of random part
    random: Floats  # the part of it that came by chance
    gain: Gain
    given_up: Floats  # for the shop's lesson, on average over the coin
    expected_back: Floats


def lean(groups: Sequence[Group], cost: Floats, takes_part: np.ndarray) -> float:
    """How far to lean the shared estimate back towards the one at which the shop's price level is right.

    If that estimate is wrong, every price is wrong at once. So the level moves only as far as is likely
    to pay, until the experiment has spoken. Products still move apart freely. In standard deviations.
    """
    parts = [(group.products, group.posterior) for group in groups]
    price, units, elasticity, shared_sd = in_order(
        [(own, (one.ledger.last_price, one.units, one.elasticity.mean, one.shared_sd)) for own, one in parts]
    )
    margin = np.clip(1 - cost / np.maximum(price, 1e-300), 0.0, 1.0)
    # Raising a price by 1% adds (1 + margin · elasticity)% of its takings.
    terms = price * units * np.stack([1 + margin * elasticity, margin * shared_sd, margin])
    rise, sd, size = terms[:, takes_part & np.isfinite(terms).all(axis=0)].sum(axis=1)
    if not sd > 0:
        return 0.0
    reach = _WARINESS * sd / (sd + _SMALL_DOUBT * size) * (1 - 1 / len(cost))
    return float(np.clip(-rise / sd, -reach, reach))


def toss(decisions: Decision, coins: Floats, remaining: int, takes_part: np.ndarray) -> Tossed:
    """Buy information I up to where its price λ equals its worth, L Σₜ (1 + I t)⁻², or the budget is spent.

    L is what the shared doubt costs the shop each period, and I the share that a period adds to precision.
    """
    everyone, gains = np.arange(len(coins)), decisions.gains.mean.mean(axis=2)
    usable = (
        takes_part
        & np.isfinite(gains + decisions.information).all(axis=1)
        & np.isfinite(decisions.shared_loss)
    )
    costs = np.where(usable[:, None], np.maximum(gains[:, :1] - gains, 0.0), 0.0)
    information = np.where(usable[:, None], decisions.information, 0.0)
    information -= information[:, :1]
    loss, profit = (np.sum(np.abs(one[usable])) for one in (decisions.shared_loss, decisions.profit))
    loss *= _USED
    bother = _BOTHER * profit / max(usable.sum(), 1) * (np.arange(costs.shape[1]) > 0)
    sizes, worth, periods = np.zeros(len(coins), int), 0.0, np.arange(1, min(remaining, _LONGEST) + 1)
    for offered in loss * _WORTHS:
        trial = np.argmax(offered * information - costs - bother, axis=1)
        bought = information[everyone, trial].sum()
        if (
            offered > loss * np.sum((1 + bought * periods) ** -2.0)
            or costs[everyone, trial].sum() > _BUDGET * profit
        ):
            break
        sizes, worth = trial, loss * np.sum(1 / ((1 + bought * periods) * (1 + bought * (periods - 1))))
    pairs, way = decisions.prices[everyone, sizes], (coins > 0).astype(int)
    random = coins * (pairs[:, 1] - pairs[:, 0]) / 2
    back = worth * information[everyone, sizes]
    return Tossed(
        pairs[everyone, way],
        sizes,
        random,
        take(decisions.gains, (everyone, sizes, way)),
        costs[everyone, sizes],
        back,
    )
