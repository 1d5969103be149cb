"""The paper's binomial model: each visitor buys with a chance that is logistic in price."""

from typing import Any

from bayesprice.demand.counts import Binomial
from bayesprice.demand.model import Context, Params
from bayesprice.demand.regression import Regression


def units(params: Params, price: Any, context: Context) -> Any:
    from numpyro.distributions import BinomialLogits

    return BinomialLogits(*law(params, price, context))


def law(params: Params, price: Any, context: Context) -> Binomial:
    return Binomial(params["intercept"] + params["slope"] * price, context["visitors"])


LOGISTIC = Regression("logistic", units, counts=law, requires=("visitors",), level_spread=5.0)
