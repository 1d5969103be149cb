"""What the products of a pricer that started blank teach each other. All NumPy.

It pools each elasticity as a multiple of the one that the product's range suggests, and the pull of rivals'
prices. Such products may have nothing in common, so the shop is listened to only as far as it is seen to agree.
"""

from collections.abc import Sequence

import numpy as np

from bayesprice.beliefs.gaussian import Normal
from bayesprice.beliefs.pooling import FLAT_SD, Shared, layout, shape_chances, shape_offsets
from bayesprice.demand.period import Period
from bayesprice.demand.terms import CONVEX, RIVALS
from bayesprice.fitting.borrowing import from_shop
from bayesprice.fitting.shop import Group, messages
from bayesprice.pricing.live.catalogue import Catalogue
from bayesprice.runtime.batching import in_order
from bayesprice.sales.table import Floats

_FEWEST_PEERS = 4  # fewer cannot show how much products differ
_FEWEST_PERIODS = 4  # before which a product's noise is mostly a guess, and it teaches nothing
# Early sales look noisier than they are, which would hide how much products differ. So they count for more.
_TRUST = 2.0
_MULTIPLE, _MULTIPLE_SPREAD = Normal(1.0, 2.0**2), 0.4  # the prior on the shop's mean, and on its spread
# Spreads as shares of the mean: the least that is believed, and one that says no more than a range does.
_NARROWEST, _WIDE = 0.15, 0.5
_TAILS = 4.0  # degrees of freedom about the shop's elasticity, so that an exception is not dragged along
_RIVALRY, _RIVALRY_SPREAD = Normal(0.5, 1.0), 0.2  # γ: products that were put in one category likely compete


def shared_prior(
    groups: Sequence[Group], coming: Period, catalogue: Catalogue, cost: Floats
) -> Shared | None:
    """Each product's prior on its elasticity, its rivals and its curve's shape. None if there is none to add."""
    terms, guess = groups[0].belief.curve.terms, catalogue.steepness
    names = np.array(layout(terms))
    periods = in_order([(group.products, group.belief.ledger.count) for group in groups])
    elasticity, rivalry = Normal(guess, np.full(len(guess), FLAT_SD**2)), _RIVALRY
    teaches = periods >= _FEWEST_PERIODS
    if teaches.sum() >= (1 if RIVALS in terms else _FEWEST_PEERS):
        places = [0, layout(terms).index(RIVALS) if RIVALS in terms else -1]
        message = messages(groups, coming)
        precision, score = message.precision[:, places][:, :, places], message.score[:, places]
        teaches &= np.isfinite(precision).all(axis=(1, 2)) & np.isfinite(score).all(axis=1)
        precision, score = (
            np.where(teaches[:, None, None], precision, 0.0),
            np.where(teaches[:, None], score, 0.0),
        )
        own, pull = _about(0, precision, score, rivalry)
        elasticity = _elasticities(own * guess**2, pull * guess, teaches, catalogue)
        if RIVALS in terms:
            rivalry = from_shop(
                *_about(1, precision, score, elasticity), _RIVALRY, _RIVALRY_SPREAD, catalogue.category
            )
    if CONVEX not in terms and RIVALS not in terms and np.all(elasticity.variance >= FLAT_SD**2):
        return None

    # Each shape's terms are multiples of the elasticity.
    mean, maps = elasticity.mean[:, None], np.tile(1.0 * (names == "slope"), (len(guess), 1, 1))
    if CONVEX in terms:
        maps = maps + (shape_offsets(terms, mean, guess[:, None], np) / mean).swapaxes(0, 1)
    on_rivals = (names == RIVALS) * np.ones_like(maps)
    factors = [maps * np.sqrt(elasticity.variance)[:, None, None]]
    factors += [on_rivals * np.reshape(np.sqrt(rivalry.variance), (-1, 1, 1))] * (RIVALS in terms)
    return Shared(
        np.log(shape_chances(terms, (cost > 0)[:, None])) + np.zeros(maps.shape[:2]),
        maps * mean[..., None] + on_rivals * np.reshape(rivalry.mean, (-1, 1, 1)),
        np.stack(factors, axis=-1),
        np.zeros((*maps.shape, 0)),
    )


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
    is_told = (added > FLAT_SD**-2) & (teaches.sum() - teaches >= _FEWEST_PEERS)
    return Normal(np.where(is_told, mean * guess, guess), 1 / np.where(is_told, added, FLAT_SD**-2))
