"""Every figure in a result, against a plain NumPy loop on the same random numbers."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayesprice
from bayesprice.simulation import find_market, season_regret
from bayesprice.simulation.randomness import stream

RUNS, PERIODS, SEED = 2501, 12, 7  # more runs than one block holds, and an odd number


def revenue(price):
    return price * np.exp(8 - 1.5 * price + 5 / 2)


@pytest.fixture(scope="module")
def result():
    policies = ["design:c=3", "design:c=12"]
    return bayesprice.simulate("paper", policies, runs=RUNS, periods=PERIODS, seed=SEED, keep_paths=True)


@pytest.fixture(scope="module")
def by_hand():
    """Prices, slopes and their variances under design:c=3, each [run, period]."""
    shocks = jax.jit(jax.vmap(lambda run: stream(SEED, run).normal("units", jnp.arange(-1, PERIODS + 1))))
    noise = np.sqrt(5) * np.asarray(shocks(jnp.arange(RUNS)), float)
    prices, slopes, variances = np.tile([3.0, 0.167], (RUNS, 1)), [], []
    for period in range(1, PERIODS + 1):
        price = np.full(RUNS, 3.0 if period % 2 else 0.167)
        if period > 3:
            price = np.clip(-1 / np.minimum(slopes[-1], -1 / 3), 0.167, 3.0)
        prices = np.column_stack([prices, price])
        x, y = (z - z.mean(axis=1, keepdims=True) for z in (prices, -1.5 * prices + noise[:, : period + 2]))
        slopes.append((x * y).sum(axis=1) / (x * x).sum(axis=1))
        variances.append(((y - slopes[-1][:, None] * x) ** 2).sum(axis=1) / period / (x * x).sum(axis=1))
    return prices[:, 2:], np.transpose(slopes), np.transpose(variances)


def test_figures_by_period(result, by_hand):
    outcome, (prices, slopes, variances) = result["design:c=3"], by_hand
    so_far = revenue(prices).cumsum(axis=1) / np.arange(1, PERIODS + 1)
    expected = {
        "price_paths": prices,
        "revenue_paths": so_far,
        "mean_price": prices.mean(axis=0),
        "mean_revenue": so_far.mean(axis=0),
        "mean_revenue_se": so_far.std(axis=0, ddof=1) / np.sqrt(RUNS),
        "mean_regret": 100 * (1 - revenue(prices).mean(axis=0) / 8906.484553),
        "mean_slope": slopes.mean(axis=0),
        "slope_mse": ((slopes + 1.5) ** 2).mean(axis=0),
        "slope_variance": variances.mean(axis=0),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(outcome, name), values, rtol=1e-4, atol=1e-6, err_msg=name)


def test_figures_by_season(result, by_hand):
    outcome, totals = result["design:c=3"], revenue(by_hand[0]).sum(axis=1)
    regrets = 100 * (1 - totals / PERIODS / 8906.484553)
    expected = {
        "season_totals": totals,
        "season_regrets": regrets,
        "regret": regrets.mean(),
        "regret_se": regrets.std(ddof=1) / np.sqrt(RUNS),
        "worst_regret": regrets[regrets >= np.quantile(regrets, 0.95)].mean(),
        "total_sd": totals.std(ddof=1),
        "total_low": np.quantile(totals, 0.05),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(outcome, name), values, rtol=1e-4, err_msg=name)


def test_policies_meet_the_same_customers(result):
    first, second = result
    np.testing.assert_array_equal(first.mean_slope[:3], second.mean_slope[:3])


def test_new_constants_and_seeds_compile_nothing(result, caplog):
    with jax.log_compiles():
        other = bayesprice.simulate(
            "paper:slope=-2", "design:c=5", runs=RUNS, periods=PERIODS, seed=8, keep_paths=True
        )
    assert "Compiling" not in caplog.text
    assert other.policies[0].mean_slope[3] == pytest.approx(-2, abs=4 * np.sqrt(1 / RUNS))


def test_it_shows_itself(result):
    data = json.loads(result.to_json())
    for key in ("mean_revenue", "mean_revenue_se", "mean_price", "mean_slope"):
        assert len(data["policies"][0][key]) == PERIODS
    assert data["policies"][1]["regret"] == result["design:c=12"].regret
    assert len(result.to_frame()) == 2 * PERIODS
    assert repr(result).index("design:c=3") < repr(result).index("design:c=12")
    assert [len(axes.lines) for axes in result.plot().axes] == [2] * 4


def test_one_run_has_no_standard_error(unoptimised):
    result = bayesprice.simulate("paper", lambda situation, key: 1.0, runs=1, periods=1)
    (policy,) = json.loads(result.to_json())["policies"]
    assert (policy["regret_se"], policy["mean_revenue_se"]) == (None, [None])
    assert policy["mean_revenue"] == pytest.approx([revenue(1.0)], rel=1e-5)
    assert "nan" not in repr(result)


def test_season_regret_is_the_same_runs(result):
    regrets = jax.jit(season_regret, static_argnums=4)(
        bayesprice.policies.design(3), find_market("paper"), SEED, jnp.array([0, 2500]), PERIODS
    )
    np.testing.assert_allclose(100 * regrets, result["design:c=3"].season_regrets[[0, 2500]], rtol=1e-4)


def test_season_regret_has_the_right_gradient():
    def regret(price):
        return season_regret(
            bayesprice.policies.fixed(price), find_market("paper"), 0, jnp.arange(2), 3
        ).mean()

    assert jax.jit(jax.grad(regret))(1.0) == pytest.approx(0.5 * revenue(1.0) / 8906.484553, rel=1e-4)
