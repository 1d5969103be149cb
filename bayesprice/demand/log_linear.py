"""The paper's model (1): log units = α + β·price + ε, with ε normal of variance σ² (`noise`)."""

from typing import Any

import jax.numpy as jnp

from bayesprice.demand.model import Context, Params
from bayesprice.demand.regression import Regression


def units(params: Params, price: Any, context: Context) -> Any:
    from numpyro.distributions import LogNormal

    return LogNormal(params["intercept"] + params["slope"] * price, jnp.sqrt(params["noise"]))


LOG_LINEAR = Regression("log-linear", units, noise=("noise", 0.5), regressor=lambda p: p, discrete=False)
