"""The true demand of the `mixture` market: two segments of customers, and a peak of profit for each."""

import functools
from typing import Any

import jax

from bayesprice.demand.model import Context, DemandModel, Params

DEFAULTS = {"customers": 100.0, "share": 0.35, "low_value": 0.8, "high_value": 2.2, "spread": 0.15}


def units(params: Params, price: Any, context: Context) -> Any:
    """`share` of the customers would pay about `high_value`, and the rest about `low_value`."""
    from numpyro.distributions import Poisson

    thrifty, lavish = (
        jax.nn.sigmoid((params[value] - price) / params["spread"]) for value in ("low_value", "high_value")
    )
    return Poisson(params["customers"] * (thrifty + params["share"] * (lavish - thrifty)))


@functools.cache
def two_segments() -> DemandModel:
    """Return the demand model of two groups of customers, who would pay different prices."""
    return DemandModel(units, DEFAULTS, name="two segments")
