"""The shop's experiment: which prices get a random part this period, and how large.

All products share the doubt about how far the shop's history misleads, so any of them can settle it for all.
Information costs least on products that earn little, and those carry it.
"""

from typing import NamedTuple

import numpy as np

from bayesprice.beliefs.summary import Response
from bayesprice.pricing.decision import Decision
from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats
from bayesprice.shop.hierarchy import is_shop_wide

_BUDGET = 0.004  # of a period's profit, the most that the experiment may cost in it
_BOTHER = 0.002  # of the mean product's profit: what it takes to change a price, so that few do
_WARINESS = 1.3  # standard deviations: the last step of a move has a 90% chance to pay
# Of the elasticity. A doubt of this size is leant against half as far, since little is at stake.
_SMALL_DOUBT = 0.4
# Of a lesson's worth by formula, since a later price follows it only where a move is likely to pay.
_USED = 0.6
_WORTHS = np.geomspace(1e-3, 1e3, 80)  # of a unit of information, in periods of what the doubt costs
_LONGEST = 520  # periods that a lesson is counted for


class Experiment(NamedTuple):
    """Each product's part in it."""

    size: Indices  # its place among the sizes of random part
    given_up: Floats  # for the shop's lesson, on average over the coin
    expected_back: Floats


def lean(response: Response, takings: Floats, margin: Floats, others: Floats) -> Floats:
    """How far to lean the shared estimate back towards the one at which the shop's price level is right.

    If that estimate is wrong, every price is wrong at once. So the level moves only as far as is likely
    to pay, until the experiment has spoken. Products still move apart freely. In standard deviations, as
    [common]. `others` is the share of each product's category that its rivals have.
    """
    common = response.common[:, 0] + others[:, None] * response.common[:, 1]
    elasticity = response.mean[:, 0] + others * response.mean[:, 1]
    # Raising a price by 1% adds (1 + margin · elasticity)% of its takings.
    terms = takings * np.vstack([1 + margin * elasticity, margin, margin * common.T])
    totals = terms[:, np.isfinite(terms).all(axis=0)].sum(axis=1)
    rise, size, loadings = totals[0], totals[1], totals[2:] * is_shop_wide(common.shape[1])
    sd = np.linalg.norm(loadings)
    if not sd > 0:
        return 0 * loadings
    reach = _WARINESS * sd / (sd + _SMALL_DOUBT * size) * (1 - 1 / len(takings))
    return np.clip(-rise / sd, -reach, reach) * loadings / sd


def experiment(decisions: Decision, unit: Indices, remaining: int, takes_part: np.ndarray) -> Experiment:
    """Buy information I up to where its price λ equals its worth, L Σₜ (1 + I t)⁻², or the budget is spent.

    L is what the shared doubt costs the shop each period, and I the share that a period adds to precision.
    Products with the same `unit` share a coin, and take part together.
    """
    everyone, gains = np.arange(len(unit)), decisions.earned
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
    sizes, worth, periods = np.zeros(len(unit), int), 0.0, np.arange(1, min(remaining, _LONGEST) + 1)
    taught, spent = (
        np.stack([np.bincount(unit, one) for one in table.T], 1) for table in (information, costs + bother)
    )
    for offered in loss * _WORTHS:
        trial = np.argmax(offered * taught - spent, axis=1)[unit] * usable
        bought = information[everyone, trial].sum()
        if (
            offered > loss * np.sum((1 + bought * periods) ** -2.0)
            or costs[everyone, trial].sum() > _BUDGET * profit
        ):
            break
        sizes, worth = trial, loss * np.sum(1 / ((1 + bought * periods) * (1 + bought * (periods - 1))))
    return Experiment(sizes, costs[everyone, sizes], worth * information[everyone, sizes])
