"""Simulation-based calibration (Talts and others, 2018): the truth's rank in its posterior is uniform."""

import jax
import numpy as np
import pytest
from scipy import stats

from bayesprice.beliefs import estimate, normal_prior, update

RUNS, PERIODS = 4000, 6
MEAN, SCALE, NOISE, WEIGHT = np.array([8.0, -1.5]), np.array([[2.0, -0.5], [-0.5, 0.4]]), 0.5, 3.0


def posteriors(is_known):
    """Markets drawn from the prior, each priced by what it sold last, as a policy would."""
    random = np.random.default_rng(0)
    noise = np.full(RUNS, NOISE) if is_known else NOISE * WEIGHT / random.chisquare(WEIGHT, RUNS)
    truth = MEAN + np.sqrt(noise)[:, None] * random.multivariate_normal([0, 0], SCALE, RUNS)
    prices, logs = np.ones((2, PERIODS, RUNS))
    for t in range(PERIODS):
        prices[t] = np.clip(logs[t - 1] / 4, 0.2, 3.0)
        logs[t] = truth[:, 0] + truth[:, 1] * prices[t] + np.sqrt(noise) * random.normal(size=RUNS)

    def learnt(prices, logs):
        prior = normal_prior(MEAN, SCALE, NOISE, WEIGHT, is_known)
        return estimate(
            jax.lax.scan(lambda b, row: (update(b, *row), None), prior, (prices[:, None], logs))[0]
        )

    return truth, noise, jax.device_get(jax.jit(jax.vmap(learnt, 1))(prices, logs))


def uniformity(ranks):
    return stats.chisquare(np.histogram(ranks, 20, (0, 1))[0]).pvalue


@pytest.mark.parametrize("is_known", [True, False])
def test_the_kalman_posterior_is_calibrated(is_known, x64):
    truth, noise, held = posteriors(is_known)
    ranks = {}
    for name, row in {"intercept": [1, 0], "slope": [0, 1], "level at 1.5": [1, 1.5]}.items():
        standard = (truth - held.mean) @ row / np.sqrt(held.cov @ row @ row)
        ranks[name] = stats.t.cdf(standard, held.dof)
    if not is_known:
        ranks["noise"] = stats.chi2.sf(held.dof * held.noise / noise, held.dof)
    p_values = {name: uniformity(values) for name, values in ranks.items()}
    assert min(p_values.values()) > 0.001, p_values
    assert uniformity(stats.t.cdf(1.2 * standard, held.dof)) < 1e-6, "the test must see an overconfident one"
