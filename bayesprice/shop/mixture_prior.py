"""The exact posterior moments of the shop's means μ, under independent priors that are mixtures of normals.

The posterior has a component for every combination of the priors' components, which is tens of thousands.
Variable elimination keeps that cheap: each prior branches a tree and its parameters are then integrated out,
so the levels with many nodes have few dimensions left.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from bayesprice.sales.table import Floats
from bayesprice.shop.priors import Prior


def posterior_moments(precision: Floats, score: Floats, priors: Sequence[Prior]) -> tuple[Floats, Floats]:
    """Return the mean and covariance of μ, given the log likelihood score · μ − ½ μ′ precision μ.

    Args:
        precision: [parameter, parameter].
        score: [parameter].
        priors: whose parameters, one after another, are those of μ.
    """
    tables = [prior.table for prior in priors]
    ends = np.cumsum([means.shape[1] for _, means, _ in tables])
    places = np.split(np.arange(len(score)), ends[:-1])
    # The tree is smallest if the priors that branch least for each dimension come first.
    turns = np.argsort([len(chances) ** (1 / means.shape[1]) for chances, means, _ in tables], kind="stable")
    order = np.concatenate([places[turn] for turn in turns])
    _, mean, cov = _eliminated(
        precision[np.ix_(order, order)][..., None], score[order][:, None], [tables[turn] for turn in turns]
    )
    back = np.argsort(order)
    return mean[back, 0], cov[..., 0][np.ix_(back, back)]


def _eliminated(
    precision: Floats, score: Floats, tables: Sequence[tuple[Floats, Floats, Floats]]
) -> tuple[Floats, Floats, Floats]:
    """Give each node's log evidence, mean and covariance under the priors that are left. Nodes come last."""
    nodes = score.shape[-1]
    if not tables:
        return np.zeros(nodes), score, precision
    chances, means, sds = tables[0]
    precision, score = np.tile(precision, len(chances)), np.tile(score, len(chances))
    evidence, conditionals = np.repeat(np.log(chances), nodes), []
    for centre, variance in zip(*(np.repeat(one.T, nodes, axis=1) for one in (means, sds**2)), strict=True):
        # Given the later parameters, this one is normal with mean `offset − slopes · later`.
        left, pull = 1 / (precision[0, 0] + 1 / variance), score[0] + centre / variance
        offset, slopes = left * pull, left * precision[0, 1:]
        evidence += (offset * pull - centre**2 / variance + np.log(left / variance)) / 2
        precision, score = precision[1:, 1:] - precision[1:, :1] * slopes, score[1:] - slopes * pull
        conditionals.append((offset, slopes, left))

    later, mean, cov = _eliminated(precision, score, tables[1:])
    for offset, slopes, left in reversed(conditionals):
        mean = np.vstack([offset - np.sum(slopes * mean, axis=0), mean])
        cross, wider = -np.einsum("ijn,jn->in", cov, slopes), np.empty((len(mean), *mean.shape))
        wider[0, 0] = left - np.sum(slopes * cross, axis=0)
        wider[0, 1:], wider[1:, 0], wider[1:, 1:] = cross, cross, cov
        cov = wider

    evidence, mean, cov = (one.reshape(*one.shape[:-1], -1, nodes) for one in (evidence + later, mean, cov))
    whole = special.logsumexp(evidence, axis=0)
    weights = np.exp(evidence - whole)
    mixed = np.sum(weights * mean, axis=1)
    apart = mean - mixed[:, None]
    return whole, mixed, np.sum(weights * (cov + apart * apart[:, None]), axis=2)
