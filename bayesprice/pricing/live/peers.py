"""The shop's prior for a pricer that started blank: the shop model's hierarchy, as far as products agree.

Such products may have nothing in common, and the policy already takes each one's range as a hint of its
elasticity. So only what the shop adds to that hint is passed on.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesprice.beliefs.pooling import Message, Shared
from bayesprice.demand.period import Period
from bayesprice.runtime.batching import in_order
from bayesprice.shop.effects.cross_price import CrossPrice
from bayesprice.shop.groups import Group, messages
from bayesprice.shop.hierarchy import pool, usable
from bayesprice.shop.model import Hierarchy, hierarchy_for
from bayesprice.shop.prices.path import PricePath
from bayesprice.shop.priors import SLOPE, Spread

FEWEST_PEERS = 4  # fewer cannot show how much products differ
_FEWEST_PERIODS = 4  # before which a product's noise is mostly a guess, and it teaches nothing
_FLAT_SD = 1000.0  # of an elasticity that the shop says nothing of
_MARGIN = 0.4  # of the shop whose priors are scaled to each range. Only their proportions matter
# The one prior that differs: ranges may agree far worse, or far better, than the prices of one seller do.
_SPREAD = Spread(0.4 / _MARGIN, 1.0)
_WIDE = 0.5  # a spread, as a share of the mean, that says no more than a range does


def peer_prior(
    groups: Sequence[Group], period: Period, path: PricePath, terms: tuple[str, ...]
) -> Shared | None:
    """Return each product's prior from the others; or None if that would change nothing.

    Args:
        groups: the filtered products.
        period: every product's next.
        path: its calibration has the substitutes, and the elasticity that each product's range suggests.
        terms: the terms of each product's regression.
    """
    guess, hierarchy = path.calibration.reference_elasticity, _in_proportion(path, terms)
    count, size = hierarchy.loadings.shape[:2]
    teaches = in_order([(group.products, group.belief.ledger.count) for group in groups]) >= _FEWEST_PERIODS
    has_peers, has_terms = teaches.sum() - teaches >= FEWEST_PEERS, size > 2
    mean, cov = np.zeros((count, size)), np.ones((count, size - 1, size - 1))
    if has_terms or has_peers.any():
        sent = usable(messages(groups, period))
        sent = Message(sent.precision * teaches[:, None, None], sent.score * teaches[:, None], None)
        shared = pool(sent, hierarchy).shared
        root = np.concatenate([shared.factor, shared.common], axis=-1)[:, :-1]  # nothing is corrected
        mean, cov = shared.mean, root @ root.mT
    added = 1 / cov[:, 0, 0] - 1 / (_WIDE * np.minimum(mean[:, 0], -1e-3)) ** 2
    is_informed = has_peers & (added > _FLAT_SD**-2)
    # A flat prior changes no straight line, and giving one from the start saves compiling again later.
    if not (has_terms or is_informed.any() or groups[0].model.is_linear):
        return None
    cov[:, 0, 0] = 1 / np.where(is_informed, added, _FLAT_SD**-2)
    mean[:, 0] = np.where(is_informed, mean[:, 0], guess)
    factor = np.pad(np.linalg.cholesky(cov), ((0, 0), (0, 1), (0, 0)))
    return Shared(mean, factor, factor[..., :0])


def _in_proportion(path: PricePath, terms: tuple[str, ...]) -> Hierarchy:
    """The shop model's priors, with each elasticity as a multiple of the one that its range suggests."""
    guess, effects = (
        path.calibration.reference_elasticity,
        [CrossPrice()] if path.calibration.substitutes else [],
    )
    hierarchy = hierarchy_for(path, effects, terms, np.full(len(guess), _MARGIN))
    first, *rest = hierarchy.priors
    scaled = [one._replace(loadings={SLOPE: -guess * _MARGIN}, spread=_SPREAD) for one in first.parameters]
    return replace(hierarchy, priors=[first._replace(parameters=scaled), *rest])
