"""Counts whose mean is log-linear in price, and whose variance equals the mean."""

from typing import Any

from bayesprice.demand.model import Context, Params
from bayesprice.demand.regression import Regression, mean_count


def units(params: Params, price: Any, context: Context) -> Any:
    from numpyro.distributions import Poisson

    return Poisson(mean_count(params, price, context))


POISSON = Regression("poisson", units)
