"""How large the shocks are that a shop's products share."""

import numpy as np

from bayesprice.sales.table import Floats, Sales

_FEWEST_PRODUCTS, _FEWEST_PERIODS = 4, 12
_CLEAR = 4.0  # standard errors, by which the products' residuals must move together
_SMALLEST = 0.03  # in log units. A smaller shock is lost in any product's own noise
_MOST_PERSISTENCE = 0.7  # what lasts longer is taken up by each product's drift


def shared_shock(sales: Sales, residuals: Floats, used: np.ndarray) -> float:
    """Return the long-run standard deviation of the shared shocks in log units, or 0 if none show.

    That is σ √((1 + ρ) / (1 − ρ)). σ² is the covariance of two products' residuals in one period, and ρ the
    autocorrelation of their mean.

    Args:
        sales: the table.
        residuals: of each product's log units. Shape [row].
        used: the rows that count.
    """
    if "date" not in sales.columns or not used.any():
        return 0.0
    period, residuals = np.unique(sales.time[used].round(), return_inverse=True)[1], residuals[used]
    count, sums, squares = (np.bincount(period, one) for one in (None, residuals, residuals**2))
    is_full = count >= _FEWEST_PRODUCTS
    if is_full.sum() < _FEWEST_PERIODS:
        return 0.0
    count, sums, squares = count[is_full], sums[is_full], squares[is_full]
    pairs = np.sum(count * (count - 1))
    variance = np.sum(sums**2 - squares) / pairs
    if variance < max(_CLEAR * np.mean(residuals**2) * np.sqrt(2 / pairs), _SMALLEST**2):
        return 0.0
    means = sums / count
    persistence = np.clip(np.mean(means[1:] * means[:-1]) / np.mean(means**2), 0.0, _MOST_PERSISTENCE)
    return float(np.sqrt(variance * (1 + persistence) / (1 - persistence)))
