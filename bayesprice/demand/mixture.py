"""Customer segments. The first is log-linear; each further one leaves as the price passes what it will pay.

Profit can then have several peaks. Units are negative binomial around the segments' total.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.demand.counts import NegativeBinomial
from bayesprice.demand.model import Context, Params, Theta
from bayesprice.demand.regression import Regression, log_mean_count

_EXTRA = (2, 3)
_ABSENT = 1e-12  # the size of a segment that is switched off
# The candidate layouts: about where each further segment leaves, relative to the usual price.
_LAYOUTS = ((), (0.55,), (0.95,), (1.6,), (0.55, 1.2), (0.9, 1.8))


def units(params: Params, price: Any, context: Context) -> Any:
    from numpyro.distributions import NegativeBinomial2

    return NegativeBinomial2(law(params, price, context).mean, 1 / params["dispersion"])


def law(params: Params, price: Any, context: Context) -> NegativeBinomial:
    staying = sum(
        params[f"size_{k}"] * jax.nn.sigmoid((params[f"leaves_at_{k}"] - price) / params[f"spread_{k}"])
        for k in _EXTRA
    )
    return NegativeBinomial(
        log_mean_count(params, price, context) + jnp.log1p(staying), 1 / params["dispersion"]
    )


class Mixture(Regression):
    """Its layouts share one parameter vector, and differ in their priors."""

    is_linear = False
    layouts = len(_LAYOUTS)

    def __init__(self) -> None:
        super().__init__("mixture", units, counts=law, noise=("dispersion", 0.1))
        for k in _EXTRA:
            self.start |= {f"size_{k}": 2.0, f"leaves_at_{k}": 1.0, f"spread_{k}": 0.08}
        self.traits = self.traits._replace(spread=self.traits.spread + (1.5, 0.4, 0.8) * len(_EXTRA))

    def prior_under(self, layout: Array | None) -> tuple[Theta, Theta]:
        start, spread = super().prior_under(None)
        table = np.array([[*one, *[np.nan] * (len(_EXTRA) - len(one))] for one in _LAYOUTS])
        leaves_at = jnp.asarray(table)[0 if layout is None else layout]
        absent = jnp.isnan(leaves_at)
        start = start.at[3::3].set(jnp.where(absent, np.log(_ABSENT), start[3::3]))
        start = start.at[4::3].set(jnp.log(jnp.nan_to_num(leaves_at, nan=1.0)))
        return start, spread.at[3::3].set(jnp.where(absent, 0.01, spread[3::3]))

    def in_file_units(self, params: Params, sds: Params, usual_price: Any) -> tuple[Params, Params]:
        params, sds = super().in_file_units(params, sds, usual_price)
        stated = {**params, "segments": 1}
        for k in _EXTRA:
            is_present = params[f"size_{k}"] > 1e3 * _ABSENT
            stated["segments"] += is_present
            for name, unit in (("size", 1.0), ("leaves_at", usual_price), ("spread", usual_price)):
                stated[f"{name}_{k}"] = np.where(is_present, params[f"{name}_{k}"] * unit, np.nan)
        return stated, sds


MIXTURE = Mixture()
