"""One number for each product, pooled over its category and its shop: xᵢ = μ + c(category) + uᵢ, all normal.

A product's sales give its `precision` and `score` about xᵢ. Each gets back the prior that the others give.
"""

import numpy as np

from bayesprice.beliefs.gaussian import Normal
from bayesprice.sales.table import Floats

# Shares of the variance between products that may be between categories, and their prior chances.
_SHARES, _SHARE_CHANCES = np.array([0.0, 0.3, 0.6, 0.85]), np.array([0.55, 0.15, 0.15, 0.15])
_GRID = np.linspace(-3.0, 2.0, 11)  # of the log spread, whose prior is a standard normal about its guess


def from_category(precision: Floats, score: Floats, variance: Floats, category: np.ndarray) -> Normal:
    """For x − μ, whose prior `variance` is split between c and u by the evidence. `category` is text."""
    names, group = np.unique(category, return_inverse=True)
    if not 1 < len(names) < len(category):
        return Normal(np.zeros(len(score)), variance)
    group = np.where(category == "", len(names) + np.arange(len(group)), group)
    between = _SHARES * variance.min()
    found = [_given_others(precision, score, variance - one, one, group) for one in between]
    return _averaged(found, np.log(_SHARE_CHANCES))


def from_shop(precision: Floats, score: Floats, mean: Normal, spread: float, category: np.ndarray) -> Normal:
    """For x. `mean` is the prior on μ, and `spread` a guess of how much products differ."""
    score, everyone = score - precision * mean.mean, np.zeros(len(score), int)
    variances = (spread * np.exp(_GRID)) ** 2
    found = [_given_others(precision, score, one, mean.variance, everyone) for one in variances]
    shop = _averaged(found, -(_GRID**2) / 2)
    own = from_category(precision, score - precision * shop.mean, shop.variance, category)
    return Normal(mean.mean + shop.mean + own.mean, own.variance)


def _given_others(
    precision: Floats, score: Floats, within: Floats | float, between: float, group: np.ndarray
) -> tuple[float, Floats, Floats]:
    """The log evidence; and the mean and variance of each x, given the others in its group."""
    kept = 1 / (1 + precision * within)
    precisions, scores = np.bincount(group, precision * kept), np.bincount(group, score * kept)
    shrunk = 1 / (1 + between * precisions)
    evidence = np.sum(np.log(kept) + score**2 * within * kept)
    evidence += np.sum(np.log(shrunk) + scores**2 * between * shrunk)
    variance = between / (1 + between * np.maximum(precisions[group] - precision * kept, 0.0))
    return evidence / 2, variance * (scores[group] - score * kept), variance + within


def _averaged(found: list[tuple[float, Floats, Floats]], log_chances: Floats) -> Normal:
    logs, means, variances = map(np.array, zip(*found, strict=True))
    weights = np.exp(logs + log_chances - np.logaddexp.reduce(logs + log_chances))
    mean = weights @ means
    return Normal(mean, weights @ (variances + (means - mean) ** 2))
