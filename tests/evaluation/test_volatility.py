"""Forecasts that follow recent errors, on simulated noise."""

import numpy as np
from scipy import stats

from bayesprice.evaluation.forecasts import Forecast
from bayesprice.evaluation.volatility import with_recent_volatility


def coverage(errors, adapts):
    forecast = Forecast(0 * errors, 1 + 0 * errors, np.full(errors.shape, 1e6), None)
    forecast = with_recent_volatility(forecast, np.exp(errors)) if adapts else forecast
    return np.mean(np.abs(errors) < stats.t.ppf(0.95, forecast.dof) * forecast.scale)


def test_steady_noise_is_still_covered():
    assert 0.9 < coverage(np.random.default_rng(0).normal(size=(400, 50)), adapts=True) < 0.92


def test_intervals_widen_in_a_wild_spell():
    errors = 1.5 * np.random.default_rng(0).normal(size=(400, 50))
    assert coverage(errors, adapts=True) > coverage(errors, adapts=False) + 0.05
