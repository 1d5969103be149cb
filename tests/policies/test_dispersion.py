"""`cvp` and `cils`, against their definitions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayesprice import InputError, beliefs, policies
from bayesprice.demand import BUILT_IN

LOW, HIGH, PERIODS = 0.2, 5.0, 200
KEY = jax.random.key(0)


@jax.jit(compiler_options={"xla_backend_optimization_level": 0})
def season(policy, best, scale=1.0):
    """Prices in a market without noise, after two periods either side of its best price."""
    limits = (LOW * scale, HIGH * scale)

    def sell(known, price):
        return beliefs.observe(known, beliefs.Observation(price, jnp.exp(5 - price / (best * scale))))

    def step(known, period):
        price = policies.choose(policy, policies.assess(known, limits, period=period), KEY)
        return sell(known, price), price

    known = beliefs.start(BUILT_IN["log-linear"], limits)
    known = sell(sell(known, 0.9 * best * scale), 1.1 * best * scale)
    prices = jax.lax.scan(step, known, jnp.arange(1, PERIODS + 1))[1]
    return jnp.concatenate([jnp.array([0.9, 1.1]) * best * scale, prices]) / scale


def earlier_means(prices):
    return (np.cumsum(prices) / np.arange(1, prices.size + 1))[1:-1]


def test_cils_keeps_its_distance_from_the_mean_price():
    prices = np.asarray(season(policies.cils(0.3), 1.0))
    distances = np.abs(prices[2:] / earlier_means(prices) - 1)
    least = 0.3 * np.arange(1, PERIODS + 1) ** -0.25
    # The myopic price is near the mean throughout, so every period is pushed, and no further than needed.
    np.testing.assert_allclose(distances, least, rtol=1e-3)


def test_cils_pushes_away_from_a_limit():
    assert np.asarray(season(policies.cils(0.3), HIGH))[-50:].std() > 0.1


def test_cvp_adds_variance_at_the_rate_of_its_floor():
    """Below the floor c·t^(α-1), a period adds to the prices' squares what it adds to c·t^α."""
    prices, period = np.asarray(season(policies.cvp(0.2, 0.5), 1.0), float), np.arange(1, PERIODS + 1)
    squares = np.array([count * prices[:count].var() for count in range(2, PERIODS + 3)])
    added = np.diff(squares) / earlier_means(prices) ** 2
    np.testing.assert_allclose(added, 0.2 * (np.sqrt(period + 1) - np.sqrt(period)), rtol=1e-3)


@pytest.mark.parametrize("policy", [policies.cvp(0.0), policies.cils(0.0)])
def test_a_constant_of_zero_is_myopic(policy):
    np.testing.assert_allclose(season(policy, 1.5), season(policies.myopic(), 1.5), rtol=1e-5)


@pytest.mark.parametrize("policy", [policies.cvp(), policies.cils()])
def test_any_currency_gives_the_same_prices(policy):
    np.testing.assert_allclose(season(policy, 1.5, 128.0), season(policy, 1.5, 1.0), rtol=1e-4)


def test_bad_constants_are_refused():
    with pytest.raises(InputError, match="alpha must be between 0 and 1"):
        policies.cvp(alpha=1.5)
    with pytest.raises(InputError, match="kappa must be at least 0"):
        policies.cils(-1)
