"""Each product's likelihood of its coefficients φ, with all that is its own integrated out.

This is `definition.product_sales` in closed form, by generalised least squares on the observations. It shares
no code with the filters. It is exact for log units; for counts it is Laplace's approximation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import linalg, special

from bayesprice.beliefs.gaussian import KNOWN
from bayesprice.beliefs.pooling import Message
from bayesprice.runtime.pytree import Leaf
from bayesprice.sales.table import Floats
from bayesprice.shop.definition import ShopData

_NEWTON_STEPS, _SETTLED = 50, 1e-6


class Likelihood(NamedTuple):
    """log Σ exp(constant − ½ dof · log(1 + Q / squares)) over the rates of drift, with Q = v′ gram v.

    v is φ followed by −1. The shapes are for one product; a shop's have products on a first axis.
    """

    gram: Leaf  # [rate, coefficient + 1, coefficient + 1]
    constant: Leaf  # [rate]
    dof: Leaf
    squares: Leaf  # the prior's, of σ²


def log_likelihood(found: Likelihood, coefficients: Float[Array, "product coefficient"]) -> Array:
    """Return each product's log likelihood, up to a constant.

    Args:
        found: the products' likelihoods.
        coefficients: their φ.
    """
    vector = jnp.pad(coefficients, ((0, 0), (0, 1)), constant_values=-1.0)
    squares = jnp.einsum("nrk,nk->nr", jnp.einsum("nrkj,nj->nrk", found.gram, vector), vector)
    fits = found.dof[:, None] / 2 * jnp.log1p(squares / found.squares[:, None])
    return jax.nn.logsumexp(found.constant - fits, axis=1)


def of_sales(data: ShopData, near: Floats) -> Likelihood:
    """Integrate out one product's level, own terms, walks and σ².

    Over σ², these give log units the covariance K = Z V Z′ + W ∘ (q₀ + q₁ x₀ x₀′), in which q is a rate of
    drift and W is the time from the later of two periods to the coming one. The level's prior is flat.

    Args:
        data: the product's, with no axis of products.
        near: the φ about which a likelihood of counts is expanded.
    """
    used = data.weight > 0
    age, own = np.cumsum(data.ahead[::-1])[::-1][used], data.own[used] * data.own_sd
    pooled, units, weight, offset = (one[used] for one in (data.pooled, data.units, data.weight, data.offset))
    grams, constants = [], []
    for (level, slope), dispersion in zip(data.rates, data.dispersions, strict=True):
        cov = own @ own.T + np.minimum.outer(age, age) * (level + slope * np.outer(*[pooled[:, 0]] * 2))
        if data.is_count:
            logs, variances, height = _working(units, weight, dispersion, offset + pooled @ near, cov)
        else:
            logs, variances, height = np.log(units), data.deal_noise[used] / weight, 0.0
        root = np.linalg.cholesky(cov + np.diag(variances))
        white = linalg.solve_triangular(root, np.column_stack([age**0, pooled, logs - offset]), lower=True)
        ones, rest = white[:, 0], white[:, 1:]
        rest = rest - np.outer(ones, ones @ rest / (ones @ ones))
        grams.append(rest.T @ rest)
        constants.append(height - np.log(np.diag(root)).sum() - np.log(ones @ ones) / 2)
    dof, squares = data.noise_weight + len(age) - 1, data.noise_weight * data.noise_guess
    noise = (KNOWN, KNOWN) if data.is_count else (dof, squares)
    return Likelihood(np.array(grams), np.log(data.rate_chances) + constants, *noise)


def of_message(message: Message, rates: int) -> Likelihood:
    """Take the fit's word for one product's likelihood.

    Args:
        message: the product's.
        rates: how many rates of drift the other products have.
    """
    precision, score = message.precision, message.score
    least = score @ np.linalg.pinv(precision, hermitian=True) @ score
    gram = np.block([[precision, score[:, None]], [score, least]])
    return Likelihood(np.tile(gram, (rates, 1, 1)), np.zeros(rates), KNOWN, KNOWN)


def as_normal(found: Likelihood, near: Floats) -> Message:
    """Return a rough normal likelihood for each product, with its σ² and its rates' chances held.

    Args:
        found: the products' likelihoods.
        near: the φ at which those are taken. Shape [product, coefficient].
    """
    vector = np.pad(near, ((0, 0), (0, 1)), constant_values=-1.0)
    squares = found.squares[:, None] + np.einsum("nrkj,nk,nj->nr", found.gram, vector, vector)
    chances = special.softmax(found.constant - found.dof[:, None] / 2 * np.log(squares), axis=1)
    gram = np.einsum("nr,nrkj->nkj", chances * found.dof[:, None] / squares, found.gram)
    return Message(gram[:, :-1, :-1], gram[:, :-1, -1], None)


def _working(
    units: Floats, weight: Floats, dispersion: float, line: Floats, cov: Floats
) -> tuple[Floats, Floats, float]:
    """Find the normal observations that match the counts' likelihood at its mode, by Newton's method.

    Returns their values, their variances, and the log of the counts' likelihood over theirs at that mode.
    """
    size, logs = 1 / dispersion, np.log((units + units.mean()) / 2 + 0.1)
    for _ in range(_NEWTON_STEPS):
        share = special.expit(logs - np.log(size))
        variances = 1 / np.maximum(weight * (units + size) * share * (1 - share), 1e-9)
        values = logs + variances * weight * (units - (units + size) * share)
        factor = linalg.cho_factor(cov + np.diag(variances))
        of_ones, of_values = linalg.cho_solve(factor, np.column_stack([np.ones(len(line)), values - line])).T
        step = values - variances * (of_values - of_ones * of_values.sum() / of_ones.sum()) - logs
        if (longest := np.abs(step).max()) < _SETTLED:
            break
        logs = logs + step / max(longest, 1.0)
    ways = special.gammaln(units + size) - special.gammaln(size) - units * np.log(size)
    height = weight @ (ways + units * logs - (units + size) * np.log1p(np.exp(logs) / size))
    return values, variances, height + np.sum((values - logs) ** 2 / variances + np.log(variances)) / 2
