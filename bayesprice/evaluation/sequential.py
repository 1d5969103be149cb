"""A verdict that stays valid however often it is looked at.

The whole path of looks is replayed under other draws of the arms. At each look the most extreme draws that
are left are struck off, until their share reaches the error allowed so far; the evidence is clear once the
real draw is among them. This is Lan and DeMets's alpha spending, on the randomisation distribution. So it
needs no model of how one week's noise carries into the next.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from bayesprice.evaluation.holdout import redrawn
from bayesprice.evaluation.lifts import Lift, centred
from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats

GAINING, LOSING, TOO_EARLY = "gaining", "losing", "too-early"
_ERROR = 0.04  # the chance of each wrong verdict over all time, with room under 5% for rotations
_HALF_SPENT = 10.0  # weeks by which half of it has been allowed
_DRAWS = 2000  # enough that the first week may strike off a few
# With fewer possible draws than this, no loss however large could be called in the first weeks.
_FEWEST_DRAWS = 500


def allowed_error(weeks: Floats | float) -> Floats:
    """Return the chance of each wrong verdict that is allowed by t `weeks`: α(t) = α t / (t + t½)."""
    return _ERROR * np.asarray(weeks) / (weeks + _HALF_SPENT)


def verdict(lift: Lift, paths: Callable[[], Floats], weeks: Floats) -> str:
    """Say whether an arm is gaining or losing, or that it is too early to tell.

    Args:
        lift: the ordinary estimate, whose interval must agree with the verdict.
        paths: computes the statistic as [look, draw], with the real draw first.
        weeks: the time of each look since the start.
    """
    side = 1 if lift.low > 0 else -1 if lift.high < 0 else 0
    if not side:
        return TOO_EARLY
    statistics = side * paths()
    is_left = np.ones(statistics.shape[1], bool)
    for values, error in zip(statistics, allowed_error(weeks), strict=True):
        spare = int(error * len(is_left)) - np.count_nonzero(~is_left)
        is_left &= values <= np.partition(values[is_left], -spare - 1)[-spare - 1]
        if not is_left[0]:
            return GAINING if side > 0 else LOSING
    return TOO_EARLY


def group_paths(
    actual: Floats, expected: Floats, weights: Floats, treated: np.ndarray, strata: Indices, are_alike: bool
) -> Floats:
    """Return the treated groups' total of actual − R · expected, as [look, draw].

    R is both arms' ratio in each period. The real draw is first.

    Args:
        actual: what each group made. Shape [group, period].
        expected: what its baseline suggests, likewise.
        weights: with which each look reads the periods. Shape [period, look].
        treated: the real draw. Shape [group].
        strata: within which it was made. Shape [group].
        are_alike: True for each group to count once, whatever its size.
    """
    whole = expected.sum(axis=0)
    errors = (
        actual - expected * np.divide(actual.sum(axis=0), whole, out=0 * whole, where=whole > 0)
    ) @ weights
    size = np.abs(expected.cumsum(axis=1))
    ratios = np.divide(errors, size, out=0 * size, where=size > 0)
    sizes, chosen = np.bincount(strata), np.bincount(strata, treated)
    if np.sum(gammaln(sizes + 1) - gammaln(chosen + 1) - gammaln(sizes - chosen + 1)) >= np.log(
        _FEWEST_DRAWS
    ):
        return (ratios if are_alike else errors).T @ np.vstack(
            [treated, redrawn(treated, strata, _DRAWS - 1)]
        ).T
    directions, arms = _directions(len(treated)), 1.0 * treated
    looks = zip(ratios.T, size.T > 0, strict=True)
    return np.array(
        [_rotated(directions[:, live], arms[live], own[live], 0 * strata[live]) for own, live in looks]
    )


def block_paths(values: Floats, treated: np.ndarray, cycle: Indices) -> Floats:
    """Return a switchback's contrast within cycles as [look, draw], with a look after each block.

    Args:
        values: each block's lasting level. Shape [block].
        treated: whether each block was advised.
        cycle: the cycle that each block is in.
    """
    directions, paths = _directions(len(values)), []
    for count in range(1, len(values) + 1):
        contrast = centred(1.0 * treated[:count], cycle[:count])
        live = np.flatnonzero(contrast)
        paths.append(_rotated(directions[:, live], contrast[live], values[live], cycle[live]))
    return np.array(paths)


def _directions(count: int) -> Floats:
    """Draw normal directions as [draw, count]. The first columns stay the same as more are asked for."""
    return np.random.default_rng(0).standard_normal((count, _DRAWS - 1)).T


def _rotated(directions: Floats, contrast: Floats, values: Floats, strata: Indices) -> Floats:
    """The values' length along the real contrast, and along random ones: a rotation test.

    It fills the gaps between a few possible draws, and is exact if the values are normal.
    """
    if len(values) - len(set(strata)) < 2 or not (np.ptp(contrast) and values.any()):
        return np.zeros(_DRAWS)
    directions = centred(np.vstack([contrast, directions]), strata)
    return directions @ values / np.linalg.norm(directions, axis=1)
