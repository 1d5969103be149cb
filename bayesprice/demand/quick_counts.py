"""NumPyro's negative binomial, with a log density whose derivatives are cheap to compile and to run."""

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array
from numpyro.distributions import NegativeBinomial2


class QuickNegativeBinomial(NegativeBinomial2):
    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        size, rate = jnp.asarray(self.concentration), jnp.asarray(self.rate)
        ways = _log_rising(size, value) - gammaln(value + 1.0)
        return ways - size * jnp.log1p(1 / rate) - value * jnp.log1p(rate)


def _log_rising(start: Array, count: Array) -> Array:
    """log Γ(start + count) - log Γ(start), by Stirling's series six places on, where it is good to 1e-10."""

    def correction(x: Array) -> Array:
        square = 1 / (x * x)
        return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / x

    low, high = start + 6, start + 6 + count
    stirling = (low - 0.5) * jnp.log1p(count / low) + count * (jnp.log(high) - 1)
    skipped = jnp.log1p(count / (start + jnp.arange(6.0).reshape(-1, *[1] * high.ndim))).sum(axis=0)
    return stirling + correction(high) - correction(low) - skipped
