"""Each market is what its SPEC says."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats
from scipy.special import expit

import bayesprice
from bayesprice.runtime.executables import fast_compile_options
from bayesprice.simulation import find_market
from bayesprice.simulation.randomness import stream

RUNS = 4000


def over_runs(spec, function):
    """`function(market, shop, stream)` for each run, in NumPy."""
    market = find_market(spec)

    def one(run):
        return function(market, market.truth(stream(0, run)), stream(0, run))

    with jax.enable_x64(True):
        compiled = jax.jit(jax.vmap(one), compiler_options=fast_compile_options())
        return jax.tree.map(np.asarray, compiled(jnp.arange(RUNS)))


@pytest.mark.parametrize(
    ("spec", "mean", "variance"),
    [
        ("log-linear:intercept=4,slope=-1,noise=0.1", np.exp(2.05), np.exp(4.1) * np.expm1(0.1)),
        ("constant-elasticity:noise=0.1", np.exp(6.05) * 2**-2.5, np.exp(12.1) / 32 * np.expm1(0.1)),
        ("poisson:intercept=4", np.e, np.e),
        ("negative-binomial:intercept=4,dispersion=0.5", np.e, np.e + np.e**2 / 2),
        # Buyers among Poisson visitors are Poisson too.
        ("logistic:visitors=30", 30 * expit(1.2), 30 * expit(1.2)),
    ],
)
def test_sales_have_the_stated_mean_and_variance(spec, mean, variance):
    units = over_runs(spec, lambda _, truth, chance: truth.visited(chance, 1).sell(2.0, chance, 1))
    for values, expected in ((units, mean), ((units - mean) ** 2, variance)):
        assert values.mean() == pytest.approx(expected, abs=4 * stats.sem(values))


@pytest.mark.parametrize("model", ["poisson", "constant-elasticity", "logistic"])
def test_best_prices_are_log_uniform(model):
    grid = np.geomspace(1.5, 8, 2000)
    spec = f"{model}:best_price=2..6,cost=1,min_price=1.5,max_price=8,intercept=-1..4"
    profits, best = over_runs(spec, lambda _, truth, __: (jax.vmap(truth.profit)(grid), truth.best_profit()))
    assert stats.kstest(grid[profits.argmax(axis=1)], stats.loguniform(2, 6).cdf).pvalue > 1e-4
    np.testing.assert_allclose(best, profits.max(axis=1), rtol=1e-5)


def test_a_step_change_draws_the_market_anew_at_mid_season():
    def around_the_change(market, truth, chance):
        return [
            truth.params,
            *(market.moved(truth, chance, period, 200).params for period in (100, 101, 102)),
        ]

    problem, before, changed, after = over_runs("step-change", around_the_change)
    for name in ("intercept", "slope"):
        np.testing.assert_array_equal([before[name], after[name]], [problem[name]] * 2)
        assert abs(stats.spearmanr(problem[name], changed[name])[0]) < 4 / np.sqrt(RUNS)
    assert stats.kstest(changed["intercept"], stats.uniform(7, 2).cdf).pvalue > 1e-4
    assert stats.kstest(-1 / changed["slope"], stats.loguniform(0.167, 3).cdf).pvalue > 1e-4
    assert (changed["noise"] == 0.25).all()


def test_drift_has_the_stated_speeds():
    def step(market, truth, chance):
        return truth.params, market.moved(truth, chance, 1, 10).params

    before, after = over_runs("drifting:level_drift=0.1,slope_drift=0.03", step)
    assert stats.kstest((after["intercept"] - before["intercept"]) / 0.1, "norm").pvalue > 1e-4
    assert stats.kstest(np.log(after["slope"] / before["slope"]) / 0.03, "norm").pvalue > 1e-4


def test_the_mixture_has_two_peaks_and_its_regret_counts_from_the_higher():
    grid = np.linspace(0.167, 3, 1000)
    best = over_runs("mixture", lambda _, truth, __: truth.best_profit())
    profit = 100 * grid * (0.65 * expit((0.8 - grid) / 0.15) + 0.35 * expit((2.2 - grid) / 0.15))
    assert np.sum(np.diff(np.sign(np.diff(profit))) < 0) == 2
    assert best[0] == pytest.approx(profit.max(), rel=1e-4)


def test_only_a_moving_market_has_a_drifting_seller_by_default():
    drifts = [find_market(name).seller_drifts for name in ("paper", "poisson", "drifting", "step-change")]
    assert drifts == [False, False, True, True]
    assert not find_market("step-change", drift="none").seller_drifts


@pytest.mark.slow
def test_a_logistic_seller_learns_the_slope(unoptimised):
    (outcome,) = bayesprice.simulate("logistic", "random", runs=64, periods=20)
    assert outcome.mean_slope[-1] == pytest.approx(-0.4, abs=4 * np.sqrt(outcome.slope_mse[-1] / 64))
    assert outcome.slope_variance[-1] == pytest.approx(outcome.slope_mse[-1], rel=4 * np.sqrt(2 / 64))


@pytest.mark.slow
def test_a_log_linear_seller_survives_periods_that_sell_nothing(unoptimised):
    market = "poisson:intercept=0..1"
    (outcome,) = bayesprice.simulate(market, "myopic", model="log-linear", runs=64, periods=20)
    assert np.isfinite(outcome.mean_slope).all()


def test_a_users_model_is_its_own_market(unoptimised):
    def units(params, price, context):
        return dist.Normal(params["a"] - params["b"] * price, 1.0)

    model = bayesprice.DemandModel(units, start={"a": 20.0, "b": 2.0})
    result = bayesprice.simulate(
        model, "fixed:price=4", parameters={"a": (16, 24)}, min_price=1, max_price=9, runs=64, periods=3
    )
    (outcome,) = result
    heights = outcome.season_totals / 3 / 4 + 8
    assert stats.kstest(heights, stats.uniform(16, 8).cdf).pvalue > 1e-4
    np.testing.assert_allclose(
        outcome.season_regrets, 100 * (1 - 4 * (heights - 8) / (heights**2 / 8)), atol=1e-6
    )
    assert result.to_dict()["policies"][0]["mean_slope"] == [None] * 3
    limits = find_market(model=model).numbers
    assert (limits["min_price"], limits["max_price"]) == pytest.approx((5 / 4, 5 * 4.5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"runs": 0}, "--runs must be a whole number from 1"),
        ({"periods": 2.5}, "--periods must be a whole number"),
        ({"periods": 10**7}, "--periods must be from 1"),
        ({"seed": -1}, "--seed"),
        ({"policy": "greedy"}, "Choose from: auto, myopic"),
        ({"policy": "design:k=1"}, "It takes: c"),
        ({"policy": []}, "at least one policy"),
        ({"max_change": 25}, "such as 25%"),
        ({"market": "papers"}, "Choose from: paper, log-linear"),
        ({"market": 3}, "one of: paper"),
        ({"market": "poisson:noise=1"}, "It takes: intercept, slope"),
        ({"market": "paper:min_price=4"}, "min_price < max_price"),
        ({"cost": 3}, "below its max_price"),
        ({"market": "paper:noise=-1"}, "noise must be at least 0"),
        ({"market": "paper:noise=nan"}, "finite number"),
        ({"market": "paper:slope=-1..-2"}, "LOW..HIGH"),
        ({"market": "paper:slope=-1,best_price=1"}, "not both"),
        ({"market": "paper:best_price=0.2..1,cost=0.5"}, "above its cost"),
        ({"market": "constant-elasticity:best_price=3,cost=0"}, "no best price"),
        ({"market": "paper", "model": "logistic"}, "needs visitors"),
        ({"parameters": {"alpha": 1}}, "It takes: intercept"),
        ({"drift": "fast"}, "auto, none"),
        ({"margin": "40%"}, "need --market FILE"),
        ({"market": "missing.csv"}, "missing.csv"),
    ],
)
def test_nonsense_is_refused_with_what_is_valid(arguments, message):
    with pytest.raises(bayesprice.InputError, match=message):
        bayesprice.simulate(**arguments)


def test_a_market_that_overflows_is_refused(unoptimised):
    with pytest.raises(bayesprice.InputError, match="too large or too small"):
        bayesprice.simulate("paper:intercept=800", "fixed:price=1", runs=1, periods=1)
