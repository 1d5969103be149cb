"""Counts whose mean μ is log-linear in price, and whose variance is μ + dispersion·μ²."""

from typing import Any

from bayesprice.demand.counts import NegativeBinomial
from bayesprice.demand.model import Context, Params
from bayesprice.demand.regression import Regression, log_mean_count


def units(params: Params, price: Any, context: Context) -> Any:
    from numpyro.distributions import NegativeBinomial2

    return NegativeBinomial2(law(params, price, context).mean, 1 / params["dispersion"])


def law(params: Params, price: Any, context: Context) -> NegativeBinomial:
    return NegativeBinomial(log_mean_count(params, price, context), 1 / params["dispersion"])


NEGATIVE_BINOMIAL = Regression("negative-binomial", units, counts=law, noise=("dispersion", 0.1))
