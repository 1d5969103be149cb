"""What the built-in models share: an intercept, a slope, and perhaps one positive parameter for the noise."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from bayesprice.demand.counts import Counts
from bayesprice.demand.model import Context, DemandModel, Params, Theta, Units
from bayesprice.demand.vetting import Traits
from bayesprice.runtime.pytree import floats

USUAL_ELASTICITY = -1.5  # where priors on the slope are centred


class Regression(DemandModel):
    """A built-in model. Its traits are declared, not probed, so that defining it loads no NumPyro.

    Its prior is a normal on the level at the usual price and on the slope: see `Curve`.
    """

    is_built_in = True
    relative_prices = True
    is_linear = True

    def __init__(
        self,
        name: str,
        units: Units,
        *,
        counts: Callable[[Params, Any, Context], Counts] | None = None,
        noise: tuple[str, float] | None = None,
        regressor: Callable[[Array], Array] | None = None,
        discrete: bool = True,
        requires: tuple[str, ...] = (),
        level_spread: float = 10.0,
    ) -> None:
        self.name, self.units, self.regressor, self._counts = name, units, regressor, counts
        self.start = {"intercept": 0.0, "slope": USUAL_ELASTICITY, **dict([noise] if noise else [])}
        self.has_own_prior = False
        self.prior = {}
        self.traits = Traits(
            reads=("visitors",) if discrete else (),
            requires=requires,
            discrete=discrete,
            takes_zero=discrete,
            natural=discrete,
            noise=2 if noise else None,
            spread=(level_spread, 5.0, 2.0)[: len(self.start)],
        )

    def law(self, params: Params, price: ArrayLike, context: Context) -> Any:
        return (self._counts or self.distribution)(params, price, context)

    def constrain(self, theta: Theta) -> dict[str, Array]:
        return {name: theta[i] if i < 2 else jnp.exp(theta[i]) for i, name in enumerate(self.start)}

    def unconstrain(self, params: Params) -> Theta:
        values = [floats(params[name]) for name in self.start]
        return jnp.stack([*values[:2], *map(jnp.log, values[2:])])

    def in_file_units(self, params: Params, sds: Params, usual_price: Any) -> tuple[Params, Params]:
        if self.regressor is jnp.log:
            return {**params, "intercept": params["intercept"] - params["slope"] * np.log(usual_price)}, sds
        return {**params, "slope": params["slope"] / usual_price}, {"slope": sds["slope"] / usual_price}


def log_mean_count(params: Params, price: Any, context: Context) -> Array:
    """The line of the count models, per visitor where visitors are known."""
    line = params["intercept"] + params["slope"] * price
    return line + jnp.log(jnp.maximum(context["visitors"], 1e-30)) if "visitors" in context else line
