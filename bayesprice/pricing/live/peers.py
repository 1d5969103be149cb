"""What the products of a pricer that started blank teach each other. All NumPy.

It pools each elasticity as a multiple of the one that the product's range suggests, and the pull of rivals'
prices. Such products may have nothing in common, so the shop counts only as far as it is seen to agree.
"""

from collections.abc import Sequence

import numpy as np

from bayesprice.beliefs.gaussian import Normal
from bayesprice.beliefs.pooling import Shared, layout
from bayesprice.demand.period import Period
from bayesprice.demand.terms import SUBSTITUTES
from bayesprice.pricing.live.catalogue import Catalogue
from bayesprice.runtime.batching import in_order
from bayesprice.sales.table import Floats
from bayesprice.shop.shrinkage import from_shop
from bayesprice.shop.state import Group, messages

_FLAT_SD = 1000.0  # of an elasticity that the shop says nothing of
_FEWEST_PEERS = 4  # fewer cannot show how much products differ
_FEWEST_PERIODS = 4  # before which a product's noise is mostly a guess, and it teaches nothing
# Early sales look noisier than they are, which would hide how much products differ. So they count for more.
_TRUST = 2.0
_MULTIPLE, _MULTIPLE_SPREAD = Normal(1.0, 2.0**2), 0.4  # the prior on the shop's mean, and on its spread
# Spreads as shares of the mean: the least that is believed, and one that says no more than a range does.
_NARROWEST, _WIDE = 0.15, 0.5
_TAILS = 4.0  # degrees of freedom about the shop's elasticity, so that an exception is not dragged along
_RIVALRY, _RIVALRY_SPREAD = Normal(0.5, 1.0), 0.2  # γ: products that were put in one category likely compete


def shared_prior(groups: Sequence[Group], next_period: Period, catalogue: Catalogue) -> Shared | None:
    """Each product's prior on its elasticity and on its rivals' pull. None if there is nothing to add."""
    names, guess = layout(groups[0].belief.curve.terms), catalogue.steepness
    places = [0, names.index(SUBSTITUTES)] if SUBSTITUTES in names else [0]
    teaches = in_order([(group.products, group.belief.ledger.count) for group in groups]) >= _FEWEST_PERIODS
    elasticity, rivalry = Normal(guess, np.full(len(guess), _FLAT_SD**2)), _RIVALRY
    if SUBSTITUTES in names or len(guess) > _FEWEST_PEERS:
        # Without rivals, the second is the correction, of which sales say nothing.
        both, message = [0, places[-1] or -1], messages(groups, next_period)
        precision, score = message.precision[:, both][:, :, both], message.score[:, both]
        teaches &= np.isfinite(precision).all(axis=(1, 2)) & np.isfinite(score).all(axis=1)
        precision[~teaches], score[~teaches] = 0.0, 0.0
        own, pull = _about(0, precision, score, rivalry)
        elasticity = _elasticities(own * guess**2, pull * guess, teaches, catalogue)
        if SUBSTITUTES in names:
            own, pull = _about(1, precision, score, elasticity)
            rivalry = from_shop(own, pull, _RIVALRY, _RIVALRY_SPREAD, catalogue.category)
    # A flat prior changes no straight line, and giving one from the start saves compiling again later.
    is_ready = len(guess) > _FEWEST_PEERS and groups[0].model.is_linear
    if not (is_ready or SUBSTITUTES in names or np.any(elasticity.variance < _FLAT_SD**2)):
        return None
    mean, factor = np.zeros((len(guess), 1, len(names))), np.zeros((len(guess), 1, len(names), len(places)))
    for column, (place, prior) in enumerate(zip(places, (elasticity, rivalry), strict=False)):
        mean[:, 0, place], factor[:, 0, place, column] = prior.mean, np.sqrt(prior.variance)
    return Shared(np.zeros((len(guess), 1)), mean, factor, factor[..., :0])


def _about(place: int, precision: Floats, score: Floats, other: Normal) -> tuple[Floats, Floats]:
    """The precision and score for one of two coefficients, with the other integrated out under its prior."""
    both, rest = precision[:, 0, 1], np.maximum(precision[:, 1 - place, 1 - place], 0.0) + 1 / other.variance
    own = precision[:, place, place] - both**2 / rest
    pull = score[:, place] - both * (score[:, 1 - place] + other.mean / other.variance) / rest
    return np.maximum(own, 0.0), pull * (own > 0)


def _elasticities(precision: Floats, score: Floats, teaches: np.ndarray, catalogue: Catalogue) -> Normal:
    """`precision` and `score` are about the multiples."""
    guess = catalogue.steepness
    found = from_shop(_TRUST * precision, _TRUST * score, _MULTIPLE, _MULTIPLE_SPREAD, catalogue.category)
    mean = np.maximum(found.mean, 1e-3)
    variance = found.variance + (_NARROWEST * mean) ** 2
    square = (score - precision * mean) ** 2 / np.maximum(precision * (1 + precision * variance), 1e-300)
    variance *= np.maximum((_TAILS + square) / (_TAILS + 1), 1.0)
    # The policy already takes the range as a hint, so only what the shop adds to that is passed on.
    added = (1 / variance - 1 / (_WIDE * mean) ** 2) / guess**2
    is_told = (added > _FLAT_SD**-2) & (teaches.sum() - teaches >= _FEWEST_PEERS)
    return Normal(
        np.where(is_told, mean * guess, guess),
        np.where(is_told, 1 / np.maximum(added, _FLAT_SD**-2), _FLAT_SD**2),
    )
