"""Markets drawn from a sales file's posterior."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bayesprice

RUNS, PERIODS, COST = 1000, 2, 1.0


def sales(product, slope, seed):
    rng = np.random.default_rng(seed)
    price = np.append(rng.uniform(2, 6, 59).round(2), 5.5)
    return pd.DataFrame(
        {"product": product, "price": price, "units": np.exp(rng.normal(7 + slope * price, 0.4))}
    )


def profit_draws(frame, price, rng, size=200_000):
    """Expected profit at these prices, under the textbook posterior of least squares."""
    fit = sm.OLS(np.log(frame.units.to_numpy()), sm.add_constant(frame.price.to_numpy())).fit()
    noise = fit.ssr / rng.chisquare(fit.df_resid, size)
    shocks = rng.multivariate_normal([0, 0], fit.normalized_cov_params, size)
    intercept, slope = (fit.params + np.sqrt(noise)[:, None] * shocks).T
    return (price - COST) * np.exp(intercept + slope * price + noise / 2)


def test_a_shop_earns_what_its_posterior_says(unoptimised):
    frames = [sales("a", -0.5, 1), sales("b", -0.3, 2)]
    dear = sales("dear", -0.3, 3).assign(price=lambda frame: frame.price / 10)
    result = bayesprice.simulate(
        pd.concat([*frames, dear]), "myopic", cost=COST, plain=True, runs=RUNS, periods=PERIODS
    )
    rng = np.random.default_rng(0)
    kept = PERIODS * sum(profit_draws(frame, 5.5, rng) for frame in frames)
    assert stats.ks_2samp(result["fixed"].season_totals, kept).pvalue > 1e-4
    np.testing.assert_allclose(result["fixed"].mean_price, 5.5)
    gains = result["myopic"].season_totals - result["fixed"].season_totals
    assert gains.mean() > 4 * stats.sem(gains)
    assert result["myopic"].mean_revenue_se[-1] == pytest.approx(
        stats.sem(result["myopic"].season_totals) / PERIODS, rel=4 / np.sqrt(RUNS)
    )
    assert "Left out: dear" in repr(result)


def test_profit_leaves_tax_out(unoptimised):
    net = sales("a", -0.5, 1)
    flags = {"cost": COST, "plain": True, "runs": RUNS, "periods": PERIODS, "price_step": 0}
    bare = bayesprice.simulate(net, "fixed", **flags)["fixed"]
    taxed = bayesprice.simulate(net.assign(price=1.25 * net.price), "fixed", tax="25%", **flags)["fixed"]
    np.testing.assert_allclose(taxed.mean_price, 1.25 * bare.mean_price)
    for figure in ("season_totals", "mean_revenue", "mean_revenue_se"):
        np.testing.assert_allclose(getattr(taxed, figure), getattr(bare, figure), rtol=1e-6)
