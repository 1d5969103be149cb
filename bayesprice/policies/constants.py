"""Checks a policy's constants when it is made."""

import math

import jax
from jaxtyping import Array, ArrayLike

from bayesprice.messages import InputError
from bayesprice.runtime.pytree import floats


def constant(name: str, value: ArrayLike, low: float = 0.0, high: float = math.inf) -> ArrayLike:
    """Check a policy's constant, and return it as a float. A traced value cannot be checked, and passes.

    Args:
        name: what an error calls it.
        value: as it was given.
        low: the least that is allowed.
        high: the most.
    """
    if isinstance(value, jax.core.Tracer):
        return floats(value)
    number = float(value)  # type: ignore[arg-type]
    if not (math.isfinite(number) and low <= number <= high):
        allowed = f"at least {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise InputError(f"The policy constant {name} must be {allowed}, not {number:g}.")
    return number


def decaying(k0: ArrayLike, k1: ArrayLike, k2: ArrayLike, period: Array) -> Array:
    """Return the paper's schedule K₀ + K₁·exp(-K₂·t), where t is the `period`."""
    return jax.numpy.exp(-period * k2) * k1 + k0
