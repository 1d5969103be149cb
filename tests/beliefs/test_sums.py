import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from bayesprice.beliefs import estimate, flat_prior, normal_prior, update
from tests.helpers import compiled


@compiled
def learn(belief, x, y):
    return estimate(jax.lax.scan(lambda belief, row: (update(belief, *row), None), belief, (x, y))[0])


def regression(seed, regressors, rows=30):
    random = np.random.default_rng(seed)
    x = random.normal(3, 1, (rows, regressors)) * 10 ** random.uniform(-2, 2, regressors)
    return x, 2 + x @ random.normal(size=regressors) + random.normal(size=rows)


@given(seed=st.integers(0, 2**32), regressors=st.sampled_from([1, 4]))
def test_a_flat_prior_gives_least_squares(seed, regressors):
    x, y = regression(seed, regressors)
    ols = sm.OLS(y, sm.add_constant(x)).fit()
    with jax.enable_x64(True):
        found = jax.device_get(learn(flat_prior(regressors), x, y))
    np.testing.assert_allclose(found.mean, ols.params, rtol=1e-7)
    np.testing.assert_allclose(found.cov, ols.cov_params(), rtol=1e-6)
    assert found.dof == ols.df_resid


@pytest.mark.parametrize("known", [True, False])
def test_a_proper_prior_gives_the_dense_posterior(x64, known):
    x, y = regression(1, 2)
    mean, scale = np.array([1.0, -2.0, 0.5]), np.array([[4, 1, 0], [1, 3, -1], [0, -1, 2.0]])
    found = learn(normal_prior(mean, scale, noise=0.7, noise_weight=3, noise_known=known), x, y)

    design = sm.add_constant(x)
    marginal = design @ scale @ design.T + np.eye(len(y))
    gain, error = scale @ design.T @ np.linalg.inv(marginal), y - design @ mean
    noise = 0.7 if known else (3 * 0.7 + error @ np.linalg.solve(marginal, error)) / (3 + len(y))
    np.testing.assert_allclose(found.mean, mean + gain @ error, rtol=1e-7)
    np.testing.assert_allclose(found.cov, noise * (scale - gain @ design @ scale), rtol=1e-6)


@pytest.mark.parametrize(("double", "tolerance"), [(True, 1e-8), (False, 2e-3)])
def test_it_stays_accurate_over_100_000_periods_at_almost_one_price(double, tolerance):
    random = np.random.default_rng(2)
    x = np.float32(1 + 1e-3 * random.normal(size=(100_000, 1))).astype(float)
    y = np.float32(8 - 1.5 * x[:, 0] + 0.05 * random.normal(size=100_000)).astype(float)
    ols = sm.OLS(y, sm.add_constant(x)).fit()
    with jax.enable_x64(double):
        found = jax.device_get(learn(flat_prior(1), x, y))
    np.testing.assert_allclose(found.mean, ols.params, rtol=tolerance)
    np.testing.assert_allclose(found.cov, ols.cov_params(), rtol=tolerance)


def test_it_works_under_vmap_and_grad(x64):
    x, y = regression(3, 1)
    gradient = jax.grad(lambda y: learn.__wrapped__(flat_prior(1), x, y).mean[1])
    found = compiled(jax.vmap(gradient))(jnp.stack([y, 2 * y]))
    np.testing.assert_allclose(found, np.tile(np.linalg.pinv(sm.add_constant(x))[1], (2, 1)), rtol=1e-7)
