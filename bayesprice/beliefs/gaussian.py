"""Normal distributions of the state, and the one Kalman conditioning step that every filter uses."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bayesprice.beliefs.linalg import Matrix, Vector, inner, outer, times
from bayesprice.runtime.pytree import Leaf, record

KNOWN = 1e6  # degrees of freedom that stand for a known σ²
REACH = 1.645  # standard deviations on each side of a 90% interval


@record
class Gaussian:
    """N(mean, cov) given σ². With σ² integrated out it is a Student-t, whose scale matrix is `cov`."""

    mean: Vector
    cov: Matrix
    noise: Array  # σ² of a conjugate model; for others, the variance seen relative to the model's own
    dof: Array

    def told_noise(self, noise: Leaf) -> "Gaussian":
        """The same, had σ² been known to be `noise`. Works on leading axes."""
        ratio = noise / self.noise
        return Gaussian(self.mean, self.cov * ratio[..., None, None], ratio * self.noise, 0 * ratio + KNOWN)


@record
class Normal:
    """A belief about one number."""

    mean: Leaf
    variance: Leaf

    def times(self, other: "Normal") -> "Normal":
        """The normalised product of two densities."""
        gain = self.variance / (self.variance + other.variance)
        return Normal(self.mean + gain * (other.mean - self.mean), gain * other.variance)

    def log_agreement(self, other: "Normal") -> Array:
        """The log of that product's integral, up to a constant."""
        variance = self.variance + other.variance
        return -(jnp.log(variance) + (self.mean - other.mean) ** 2 / variance) / 2


class Conditioned(NamedTuple):
    mean: Array
    cov: Matrix
    innovation: Array
    innovation_variance: Array


def condition(
    mean: Array, cov: Matrix, row: Vector, value: Leaf, variance: Leaf, ceiling: Array | None = None
) -> Conditioned:
    """Condition θ ~ N(m, P) on y ~ N(z·θ, r): equations 3 to 5 of Carvalho and Puterman (2005).

        e = y − z·m     S = z′Pz + r     m ← m + Pz e / S     P ← P − Pz z′P / S

    m is [state], P is [state, state] and z is [state]. With m as [series, state] and y as [series], several
    series share the gain. z·m is never moved above `ceiling`, since linearising overstates a large count.
    """
    pz, predicted = times(cov, row), inner(mean, row)
    prior_variance = inner(pz, row)
    innovation, innovation_variance = value - predicted, prior_variance + variance
    if ceiling is not None:
        gain = jnp.maximum(prior_variance / innovation_variance, 1e-12)
        innovation = jnp.minimum(innovation, jnp.maximum(ceiling - predicted, 0.0) / gain)
    mean = mean + pz * (innovation / innovation_variance)[..., None]
    return Conditioned(mean, cov - outer(pz) / innovation_variance, innovation, innovation_variance)


def with_marginal(held: Gaussian, row: Vector, now: Normal, wanted: Normal) -> Gaussian:
    """Jeffrey's rule: give z·θ the marginal `wanted` in place of `now`, and let the rest follow.

    g = Pz / v     m ← m + g (μ* − μ)     P ← P + g g′ (v* − v)
    """
    gain = times(held.cov, row) / now.variance
    mean = held.mean + gain * (wanted.mean - now.mean)
    return replace(held, mean=mean, cov=held.cov + outer(gain) * (wanted.variance - now.variance))


def collapse(weights: Float[Array, " component"], parts: Gaussian) -> Gaussian:
    """Match a mixture's moments: m = Σ wₖ mₖ and P = Σ wₖ (Pₖ + (mₖ − m)(mₖ − m)′)."""
    if weights.size == 1:
        return Gaussian(parts.mean[0], parts.cov[0], parts.noise[0], parts.dof[0])
    mean = times(parts.mean.T, weights)
    cov = jnp.sum(weights[:, None, None] * (parts.cov + outer(parts.mean - mean)), axis=0)
    return Gaussian(mean, cov, inner(weights, parts.noise), parts.dof[0])


def mixed(weights: Array, parts: Normal) -> Normal:
    """`collapse` for one number, over the first axis."""
    mean = jnp.sum(weights * parts.mean, axis=0)
    return Normal(mean, jnp.sum(weights * (parts.variance + (parts.mean - mean) ** 2), axis=0))
