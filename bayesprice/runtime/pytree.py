"""Immutable records that JAX can trace, and small helpers on them."""

import dataclasses
from typing import Any, TypeAlias, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
from jaxtyping import ArrayLike

T = TypeVar("T")
# An array in a record that crosses into compiled code: JAX's for one product there, NumPy's for many outside.
Leaf: TypeAlias = Any


def static(*, default: Any = dataclasses.MISSING) -> Any:
    """Mark a field as structure: changing it recompiles."""
    return dataclasses.field(default=default, metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def record(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass and a pytree."""
    jax.tree_util.register_dataclass(dataclasses.dataclass(frozen=True)(cls))
    return cls


def select(condition: ArrayLike, if_true: T, if_false: T) -> T:
    """`where` on whole pytrees."""
    if isinstance(condition, bool):
        return if_true if condition else if_false
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), if_true, if_false)


def stack(*trees: T) -> T:
    """Join pytrees along a new first axis."""
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *trees)


def take(tree: T, index: Any) -> T:
    """Index the first axis of every leaf."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def all_finite(tree: Any) -> jax.Array:
    """Whether a pytree is free of NaN and infinity."""
    return jnp.all(jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]))


def floats(value: Any) -> jax.Array:
    """An array of the default float type. Never weakly typed, so that it can be a scan's carry."""
    return jnp.asarray(value, jnp.result_type(float))
