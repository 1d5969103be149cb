"""Quadrature over the units that a period may sell, for any distribution with a mean and a variance."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr
from jaxtyping import Array, ArrayLike

from bayesprice.demand.counts import Binomial, Counts, NegativeBinomial, Poisson

_REACH = 8.0  # standard deviations covered on each side; counts get more above, where they are skewed


def unchecked(distribution: Any) -> Any:
    """A copy that validates nothing, nor do those inside it, since sales may be fractions of a unit.

    NumPyro's own switch for this is global, and so would reach into the caller's other threads.
    """
    return _copied(distribution, lambda _: {"_validate_args": False})


def with_whole_trials(distribution: Any) -> Any:
    """A copy that can be sampled. Visitors are floats, and NumPyro's binomial sampler takes only integers."""

    def whole(part: Any) -> dict[str, Any]:
        is_binomial = "Binomial" in type(part).__name__ and hasattr(part.support, "upper_bound")
        return {"total_count": jnp.round(part.total_count).astype(int)} if is_binomial else {}

    return _copied(distribution, whole)


def _copied(distribution: Any, changes: Callable[[Any], dict[str, Any]]) -> Any:
    """With these changes to it, and to each distribution inside it."""
    from numpyro.distributions import Distribution

    def within(part: Any) -> Any:
        if type(part) in (list, tuple):
            return type(part)(map(within, part))
        return _copied(part, changes) if isinstance(part, Distribution) else part

    made = object.__new__(type(distribution))
    vars(made).update(
        {name: within(part) for name, part in vars(distribution).items()} | changes(distribution)
    )
    return made


def spread(distribution: Any, size: int) -> tuple[Array, Array]:
    """Possible units and their chances, which sum to one."""
    units, widths = cells(distribution, size)
    return units, jax.nn.softmax(log_chances(distribution, units, widths))


def kernel(distribution: Any, units: Array) -> Array:
    """The log density, perhaps without a term that no parameter moves."""
    return distribution.kernel(units) if isinstance(distribution, Counts) else distribution.log_prob(units)


def log_at_least(distribution: Any, bound: Array, size: int = 48) -> Array:
    """Log of the chance of `bound` units or more. Differentiable, unlike most of NumPyro's `cdf`s."""
    # A user's subclass may have another density, so only NumPyro's own classes go by name.
    name = type(distribution).__name__ if type(distribution).__module__.startswith("numpyro.") else ""
    if name in ("Normal", "LogNormal"):
        at = bound if name == "Normal" else jnp.log(bound)
        return log_ndtr((distribution.loc - at) / distribution.scale)
    if name == "Poisson":
        distribution = Poisson(jnp.log(distribution.rate))
    elif name in ("GammaPoisson", "NegativeBinomial2"):
        distribution = NegativeBinomial(jnp.log(distribution.mean), distribution.concentration)
    elif name in ("BinomialLogits", "BinomialProbs"):
        distribution = Binomial(distribution.logits, distribution.total_count)
    if isinstance(distribution, Counts):
        return jnp.where(bound > 0, distribution.log_at_least(jnp.maximum(jnp.ceil(bound - 1e-9), 1.0)), 0.0)
    return jax.nn.logsumexp(log_chances(distribution, *cells(distribution, size, bound)))


def log_chances(distribution: Any, units: Array, widths: Array) -> Array:
    """The log chance of each cell."""
    return jnp.where(widths > 0, distribution.log_prob(units) + jnp.log(widths), -jnp.inf)


def cells(distribution: Any, size: int, floor: ArrayLike | None = None) -> tuple[Array, Array]:
    """Points and widths that cover the distribution, from `floor` upwards."""
    mean, variance = jax.lax.stop_gradient((distribution.mean, distribution.variance))
    lowest = getattr(distribution.support, "lower_bound", None)
    highest = getattr(distribution.support, "upper_bound", None)
    if distribution.support.is_discrete:
        return _count_cells(mean, jnp.sqrt(variance), size, floor, highest)
    if lowest is None or highest is not None:
        bounds = (-jnp.inf if lowest is None else lowest, jnp.inf if highest is None else highest)
        return _legendre(mean, jnp.sqrt(variance), size, floor, *bounds)
    log_variance = jnp.log1p(variance / mean**2)
    log_floor = None if floor is None else jnp.log(floor)
    logs, widths = _legendre(jnp.log(mean) - log_variance / 2, jnp.sqrt(log_variance), size, log_floor)
    return jnp.exp(logs), widths * jnp.exp(logs)


def _legendre(
    mean: Array, sd: Array, size: int, floor: ArrayLike | None, lowest: Any = -np.inf, highest: Any = np.inf
) -> tuple[Array, Array]:
    start = jnp.maximum(mean - _REACH * sd, lowest)
    start = start if floor is None else jnp.maximum(start, floor)
    half = (jnp.minimum(jnp.maximum(start, mean) + _REACH * sd, highest) - start) / 2
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return start + half * (1 + nodes), half * weights


def _count_cells(
    mean: Array, sd: Array, size: int, floor: ArrayLike | None, highest: Any
) -> tuple[Array, Array]:
    """Single counts while they fit; otherwise blocks that widen towards the tail, about a whole count."""
    start = jnp.maximum(jnp.floor(mean - _REACH * sd), 0.0)
    start = start if floor is None else jnp.maximum(start, jnp.ceil(floor - 1e-9))
    end = jnp.ceil(jnp.maximum(start, mean) + 1.5 * _REACH * sd) + 1
    top = jnp.inf if highest is None else highest + 1
    place = np.arange(size + 1)
    extra = jnp.maximum(jnp.minimum(end, top) - start - size, 0.0)
    edges = jnp.minimum(start + place + 2 * jnp.round(extra / 2 * (place / size) ** 2), top)
    return jnp.minimum(jnp.floor((edges[:-1] + edges[1:]) / 2), top - 1), jnp.diff(edges)
