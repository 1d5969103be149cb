"""NumPyro's negative binomial, with a log density whose derivatives are cheap to compile and to run."""

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array
from numpyro.distributions import NegativeBinomial2

from bayesprice.demand.tails import log_rising


class QuickNegativeBinomial(NegativeBinomial2):
    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        size, rate = jnp.asarray(self.concentration), jnp.asarray(self.rate)
        ways = log_rising(size, value) - gammaln(value + 1.0)
        return ways - size * jnp.log1p(1 / rate) - value * jnp.log1p(rate)
