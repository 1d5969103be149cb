"""Counts whose mean μ is log-linear in price, and whose variance is μ + dispersion·μ²."""

from typing import Any

from bayesprice.demand.model import Context, Params
from bayesprice.demand.regression import Regression, mean_count


def units(params: Params, price: Any, context: Context) -> Any:
    from bayesprice.demand.quick_counts import QuickNegativeBinomial

    return QuickNegativeBinomial(mean_count(params, price, context), 1 / params["dispersion"])


NEGATIVE_BINOMIAL = Regression("negative-binomial", units, noise=("dispersion", 0.1))
