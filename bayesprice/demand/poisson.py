"""Counts whose mean is log-linear in price, and whose variance equals the mean."""

from typing import Any

from bayesprice.demand.counts import Poisson
from bayesprice.demand.model import Context, Params
from bayesprice.demand.regression import Regression, log_mean_count


def units(params: Params, price: Any, context: Context) -> Any:
    from numpyro import distributions

    return distributions.Poisson(law(params, price, context).mean)


def law(params: Params, price: Any, context: Context) -> Poisson:
    return Poisson(log_mean_count(params, price, context))


POISSON = Regression("poisson", units, counts=law)
