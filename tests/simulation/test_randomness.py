import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayesprice.simulation.randomness import stream


@jax.jit
def shocks(seed):
    """[purpose, run, period]"""

    def one(run):
        return jnp.stack([stream(seed, run).normal(purpose, jnp.arange(500)) for purpose in ("a", "b")])

    return jax.vmap(one, out_axes=1)(jnp.arange(1000))


def test_noise_is_normal():
    draws = np.asarray(shocks(0), float).ravel()
    assert stats.kstest(draws, "norm").pvalue > 1e-4
    assert np.mean(draws**2) == pytest.approx(1, abs=4 * np.sqrt(2 / draws.size))
    assert np.mean(draws**4) == pytest.approx(3, abs=4 * np.sqrt(96 / draws.size))


def test_noise_is_independent_between_periods_runs_purposes_and_seeds():
    draws, others = np.asarray(shocks(0)), np.asarray(shocks(1))
    pairs = [(draws[..., 1:], draws[..., :-1]), (draws[:, 1:], draws[:, :-1]), tuple(draws), (draws, others)]
    for first, second in pairs:
        for power in (1, 2):
            correlation = np.corrcoef(first.ravel() ** power, second.ravel() ** power)[0, 1]
            assert abs(correlation) < 4 / np.sqrt(first.size)


def test_noise_does_not_depend_on_the_precision():
    single = shocks(0)
    with jax.enable_x64(True):
        np.testing.assert_allclose(shocks(0), single, atol=1e-5)
