"""The special functions behind the chance of so many units or more.

JAX's incomplete beta function has no derivative in its shape, and underflows where its log is wanted.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array

_NODES = 20
_DROP = 20.0  # of the log integrand, beyond which nothing is left


def log_incomplete_beta(a: Array, b: Array, log_odds: Array) -> Array:
    """I(a, b) = ∫ exp(a t − (a + b) softplus t) dt / B(a, b), up to t = `log_odds`.

    The integrand is log-concave. So the side away from its mode is integrated, by Gauss-Legendre.
    """
    first, second, end = jax.lax.stop_gradient((a, b, log_odds))
    chance = jax.nn.sigmoid(end)
    slope, curvature = first - (first + second) * chance, (first + second) * chance * (1 - chance)
    is_below = slope >= 0
    span = 2 * _DROP / (jnp.abs(slope) + jnp.sqrt(slope**2 + 2 * _DROP * curvature))
    span += _DROP / jnp.where(is_below, first, second) / 2
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    shares = (nodes + 1) / 2
    at = log_odds + jnp.where(is_below, -span, span) * shares**2
    logs = a * at - (a + b) * jax.nn.softplus(at) + np.log(weights * shares)
    side = jax.nn.logsumexp(logs) + jnp.log(span) + log_rising(b, a) - gammaln(a)
    return jnp.where(is_below, side, jnp.log1p(-jnp.exp(jnp.minimum(side, -1e-3))))


def log_rising(start: Array, count: Array) -> Array:
    """log Γ(start + count) - log Γ(start), by Stirling's series six places on, where it is good to 1e-10."""

    def correction(x: Array) -> Array:
        square = 1 / (x * x)
        return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / x

    low, high = start + 6, start + 6 + count
    stirling = (low - 0.5) * jnp.log1p(count / low) + count * (jnp.log(high) - 1)
    skipped = jnp.log1p(count / (start + jnp.arange(6.0).reshape(-1, *[1] * high.ndim))).sum(axis=0)
    return stirling + correction(high) - correction(low) - skipped
