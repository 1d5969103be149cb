"""Log units fall in a straight line with log price, so that the slope is the elasticity."""

from typing import Any

import jax.numpy as jnp

from bayesprice.demand.log_linear import LOG_LINEAR
from bayesprice.demand.model import Context, Params
from bayesprice.demand.regression import Regression


def units(params: Params, price: Any, context: Context) -> Any:
    return LOG_LINEAR.units(params, jnp.log(price), context)


CONSTANT_ELASTICITY = Regression(
    "constant-elasticity", units, noise=("noise", 0.5), regressor=jnp.log, discrete=False
)
