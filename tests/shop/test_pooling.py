"""Pooling in linear time, against dense solves."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from bayesprice.shop import hierarchy as pooling
from bayesprice.shop import shrinkage as borrowing


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_the_shops_effects_and_each_products_equal_the_joint_normal(seed, count):
    random, size = np.random.default_rng(seed), pooling.SHOP_WIDE
    roots = random.normal(size=(count, size - 1, 3))
    products = pooling._Products(
        roots @ roots.mT, (roots @ random.normal(size=3)), random.normal(size=(count, size - 1, size))
    )
    spreads, mean, variance = (
        random.uniform(0.1, 1, (count, size - 1)),
        random.normal(size=size),
        random.uniform(0.2, 2, size),
    )
    solved = pooling._solve(products, spreads, (np.ones(1), mean[None], variance[None]))

    to_effects = np.hstack([np.vstack(products.design), np.eye(spreads.size)])
    prior = np.diag(1 / np.append(variance, spreads**2))
    cov = np.linalg.inv(prior + to_effects.T @ linalg.block_diag(*products.precision) @ to_effects)
    centre = cov @ (prior[:, :size] @ mean + to_effects.T @ products.score.ravel())
    np.testing.assert_allclose(solved.mean, centre[:size], atol=1e-8)
    np.testing.assert_allclose(solved.cov, cov[:size, :size], atol=1e-8)
    np.testing.assert_allclose(pooling._effects(products, solved).ravel(), to_effects @ centre, atol=1e-8)


def test_a_product_with_no_sales_starts_from_its_category():
    category, seen = np.array(list("aaaabbbb")), np.array([1.0, 1.2, 0.9, 0.0, -1.0, -0.8, -1.1, -1.2])
    precision = np.where(np.arange(8) == 3, 0.0, 20.0)
    found = borrowing.from_category(precision, precision * seen, np.ones(8), category)

    known, means, logs = precision > 0, [], []
    for share, chance in zip(borrowing._SHARES, borrowing._SHARE_CHANCES, strict=True):
        cov = share * (category == category[:, None]) + (1 - share) * np.eye(8)
        noisy = cov[np.ix_(known, known)] + np.eye(7) / 20
        means.append(cov[3, known] @ np.linalg.solve(noisy, seen[known]))
        logs.append(np.log(chance) + stats.multivariate_normal(cov=noisy).logpdf(seen[known]))
    assert found.mean[3] == pytest.approx(np.average(means, weights=np.exp(logs)))
    assert found.mean[3] > 0.5


def test_doubt_that_products_share_adds_up_in_full():
    loadings = np.zeros((4, pooling.SHOP_WIDE))
    loadings[:, 0] = [0.5, 1.0, -0.2, 0.3]
    own = np.array([0.1, 0.2, 0.3, 0.4])
    cov = loadings @ loadings.T + np.diag(own)
    assert pooling.variance_of_sum(np.diag(cov), loadings, np.arange(4)) == pytest.approx(cov.sum())
