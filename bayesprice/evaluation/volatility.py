"""Real sales have calm spells and wild ones, so a forecast's width follows the errors just before it."""

import numpy as np
from scipy import signal

from bayesprice.evaluation.forecasts import Forecast
from bayesprice.sales.table import Floats

# Both were chosen by the interval score on two real files. Steady noise is then covered 91% of the time.
_STEADY_WEIGHT = 15.0  # periods that the product's long-run noise counts for
_KEPT = 0.85  # of an error's weight, a period later
_LARGEST = 4.0  # in scales: one wild period counts for no more


def with_recent_volatility(forecast: Forecast, units: Floats) -> Forecast:
    """Rescale Student-t forecasts of log units by discounting (West and Harrison, 1997, section 10.8).

    With z the standardised errors, and n = w + 1 / (1 − δ) the periods that the estimate rests on:

        scale² ← scale² (n + Σ δᵏ⁻¹ (z²ₜ₋ₖ − 1)) / n        1 / dof ← 1 / dof + 1 / n

    Args:
        forecast: one step ahead, as [product, period].
        units: what was then sold, likewise; NaN where a period is no evidence.
    """
    errors = (np.log(np.where(units > 0, units, np.nan)) - forecast.location) / forecast.scale
    excess = np.nan_to_num(np.clip(errors, -_LARGEST, _LARGEST) ** 2 - 1)
    periods = _STEADY_WEIGHT + 1 / (1 - _KEPT)
    factor = 1 + signal.lfilter([0.0, 1.0], [1.0, -_KEPT], excess, axis=1) / periods
    dof = forecast.dof * periods / (forecast.dof + periods)
    return forecast._replace(scale=forecast.scale * np.sqrt(factor), dof=dof)
