"""Pooling in linear time, against dense solves."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special

from bayesprice.beliefs.pooling import Message
from bayesprice.shop import hierarchy
from bayesprice.shop.costs import CostPosterior
from bayesprice.shop.model import Hierarchy
from bayesprice.shop.posterior import Scopes, ShopPosterior, Uncertain
from bayesprice.shop.priors import CORRECTION, SLOPE, Parameter, Prior, Spread

SIZE, CATEGORIES = 3, 3  # category 0 stands for none


class DenseShop:
    """Random messages and priors, with the posterior of (μ, c, u) as one joint normal for each component."""

    def __init__(self, seed, count, components):
        random = np.random.default_rng(seed)
        roots = random.normal(size=(count, SIZE, 2))  # of rank 2: a product need not show every effect
        self.precision, self.score = roots @ roots.mT, roots @ random.normal(size=2)
        self.variances, self.category = (
            random.uniform(0.05, 1, (count, SIZE)),
            random.integers(0, CATEGORIES, count),
        )
        self.category_variances = np.append(0.0, random.uniform(0.05, 1, CATEGORIES - 1))
        self.priors = [
            Prior(
                [None] * size,
                [
                    (chance, random.normal(size=size), random.uniform(0.4, 1.4, size))
                    for chance in random.dirichlet(np.ones(components))
                ],
            )
            for size in (1, SIZE - 1)
        ]
        of_category = np.kron(np.eye(CATEGORIES)[self.category, 1:], np.eye(SIZE)[:, :1])
        self.to_centres = np.hstack([np.tile(np.eye(SIZE), (count, 1)), of_category])
        to_effects = np.hstack([self.to_centres, np.eye(count * SIZE)])
        information = to_effects.T @ linalg.block_diag(*self.precision) @ to_effects
        logs, means, covs = [], [], []
        for chosen in itertools.product(*(prior.components for prior in self.priors)):
            chances, mean, sd = map(np.hstack, zip(*chosen, strict=True))
            log_chance, variance = np.log(chances).sum(), sd**2
            prior = np.concatenate([variance, self.category_variances[1:], self.variances.ravel()])
            centre = np.pad(mean, (0, len(prior) - SIZE))
            pull = centre / prior + to_effects.T @ self.score.ravel()
            covs.append(np.linalg.inv(np.diag(1 / prior) + information))
            means.append(covs[-1] @ pull)
            fit = pull @ means[-1] - centre @ (centre / prior) - np.log(prior).sum()
            logs.append(log_chance + (fit + np.linalg.slogdet(covs[-1])[1]) / 2)
        self.weights = special.softmax(logs)
        self.mean = self.weights @ means
        self.cov = np.tensordot(self.weights, covs, 1) + np.cov(
            np.transpose(means), aweights=self.weights, ddof=0
        )

    def solved(self):
        return hierarchy._solve(
            self.precision, self.score, self.variances, self.category, self.category_variances, self.priors
        )


seeds, counts = st.integers(0, 10**6), st.integers(1, 6)


@given(seeds, counts, st.integers(1, 3))
def test_the_shops_means_and_each_products_centre_are_those_of_a_dense_solve(seed, count, components):
    dense = DenseShop(seed, count, components)
    solved, shared = dense.solved(), dense.to_centres.shape[1]
    np.testing.assert_allclose(solved.mean, dense.mean[:SIZE], atol=1e-8)
    np.testing.assert_allclose(solved.cov, dense.cov[:SIZE, :SIZE], atol=1e-8)
    np.testing.assert_allclose(solved.centres.ravel(), dense.to_centres @ dense.mean[:shared], atol=1e-8)

    expected = dense.to_centres @ dense.cov[:shared, :shared] @ dense.to_centres.T
    for i, j in itertools.product(range(count), repeat=2):
        # The last column is the category's own, and so is independent between two categories.
        columns = slice(None if dense.category[i] == dense.category[j] else -1)
        found = solved.common[i, :, columns] @ solved.common[j, :, columns].T
        np.testing.assert_allclose(found, expected.reshape(count, SIZE, count, SIZE)[i, :, j], atol=1e-8)


@given(seeds, counts)
def test_each_cavity_times_its_prior_is_the_dense_marginal(seed, count):
    dense = DenseShop(seed, count, components=1)
    solved = dense.solved()
    precision, score = (
        np.append(categories[1:], products)
        for categories, products in zip(solved.categories, solved.products, strict=True)
    )
    variance = 1 / (precision + 1 / np.append(dense.category_variances[1:], dense.variances))
    np.testing.assert_allclose(variance, np.diag(dense.cov)[SIZE:], atol=1e-8)
    np.testing.assert_allclose(variance * score, dense.mean[SIZE:], atol=1e-8)


def test_with_fixed_spreads_pooling_is_a_regression_on_the_products_estimates():
    random, count, spread = np.random.default_rng(0), 8, 0.4
    estimates, variances = random.normal(-2, 0.6, count), random.uniform(0.05, 0.5, count)
    precision, score = np.zeros((count, 2, 2)), np.zeros((count, 2))
    precision[:, 0, 0], score[:, 0] = 1 / variances, estimates / variances
    priors = [
        Prior([Parameter("elasticity", {SLOPE: 1.0, CORRECTION: 0.0}, Spread(spread))], [(1.0, -2.5, 1.2)])
    ]
    found = hierarchy.pool(
        Message(precision, score, None), Hierarchy(priors, (), np.full(count, -1), Spread(0.0))
    )
    weights = np.append(1 / (variances + spread**2), 1 / 1.2**2)
    mean = np.average(np.append(estimates, -2.5), weights=weights)
    assert found.estimates.of("elasticity") == pytest.approx((mean, weights.sum() ** -0.5))
    np.testing.assert_allclose(found.shared.mean[:, 0], mean)


def test_a_product_with_no_sales_starts_from_its_category():
    category, estimates = np.repeat([0, 1], 4), np.array([1.0, 1.2, 0.9, 0.0, -1.0, -0.8, -1.1, -1.2])
    known, precision = np.arange(8) != 3, np.zeros((8, 2, 2))
    precision[known, 0, 0] = 20.0
    priors = [Prior([Parameter("elasticity", {SLOPE: 1.0}, Spread(0.3))], [(1.0, 0.0, 1.0)])]
    message = Message(precision, precision[:, 0] * estimates[:, None], None)
    found = hierarchy.pool(message, Hierarchy(priors, (), category, Spread(0.8))).shared.mean[3, 0]

    cov = 1.0 + 0.8**2 * (category == category[:, None]) + 0.3**2 * np.eye(8)
    noisy = cov[np.ix_(known, known)] + np.eye(7) / 20
    assert found == pytest.approx(cov[3, known] @ np.linalg.solve(noisy, estimates[known]))
    assert found > 0.5


def test_doubt_that_products_share_adds_up_in_full():
    own, category = np.array([0.1, 0.2, 0.3, 0.4]), np.array([0, 1, 0, 1])
    shop, within = np.array([0.5, 1.0, -0.2, 0.3]), np.array([0.3, -0.4, 0.6, 0.1])
    cov = np.outer(shop, shop) + np.outer(within, within) * (category == category[:, None]) + np.diag(own)
    scopes = Scopes(np.array([True, False]), ((np.array([False, True]), category),))
    posterior = ShopPosterior(None, CostPosterior(own, own, np.empty((4, 0))), None, scopes)
    figure = Uncertain(np.arange(4.0), own, np.column_stack([shop, within]))
    assert posterior.total(figure) == pytest.approx((6, cov.sum() ** 0.5))
    assert posterior.total(figure, [0, 2]) == pytest.approx((2, cov[::2, ::2].sum() ** 0.5))
