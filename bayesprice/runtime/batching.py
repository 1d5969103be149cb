"""Runs a function of one product over many, in compiled blocks of a few fixed sizes, in float64."""

import contextvars
import os
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from bayesprice.runtime.executables import executable
from bayesprice.runtime.pytree import take

Indices = NDArray[np.int64]

FEW = 256  # products, up to which compiling costs more than running. They get programs that serve any file
_BLOCK_SIZES = (1, 4, 16, 64, 256)
_CELLS = {True: 2048, False: 32_768}  # products times periods in a block: for few products, and for many
_SHORTEST = {True: 128, False: 32}  # padded length, likewise
_SMALL_BLOCK = 16
_SPARE_CELLS = 25_000  # padding that costs less than compiling for another length


def map_products(
    function: Callable[..., Any],
    *each: Any,
    common: Any = None,
    periods: int = 1,
    advance: Callable[[float], None] = lambda products: None,
    optimise: bool = False,
) -> Any:
    """`function(common, *each)` for every product, as NumPy. `each` has products on its first axis.

    The code is optimised for many products, and for few if asked.
    """
    count = len(jax.tree.leaves(each)[0])
    is_few = count <= FEW
    most = min(_CELLS[is_few] // periods, _SMALL_BLOCK if is_few else count)
    size = max(size for size in _BLOCK_SIZES if size <= max(most, 1))
    leaves, structure = jax.tree.flatten(each)

    def block(first: int) -> Any:
        is_full = first + size <= count
        own = slice(first, first + size) if is_full else np.arange(first, first + size).clip(max=count - 1)
        return jax.tree.unflatten(structure, [leaf[own] for leaf in leaves])

    def run(first: int) -> Any:
        with jax.enable_x64(True):
            found, shape = jax.tree.flatten(compiled(common, block(first)))
            found = [np.asarray(leaf)[: count - first] for leaf in found]
        advance(min(size, count - first))
        return found, shape

    with jax.enable_x64(True):
        compiled = executable(function, (common, block(0)), optimise or not is_few)
    results, shapes = zip(*side_by_side(run, range(0, count, size)), strict=True)
    return shapes[0].unflatten(map(np.concatenate, zip(*results, strict=True)))


def side_by_side(function: Callable[[Any], Any], items: Collection[Any]) -> list[Any]:
    """`map` in threads. Compiling and compiled code both release the interpreter's lock."""
    if len(items) < 2:
        return [function(item) for item in items]
    context = contextvars.copy_context()
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(lambda item: context.copy().run(function, item), items))


def joined(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def in_order(parts: list[tuple[Indices, Any]]) -> Any:
    """Results for sets of products, as one result sorted by product."""
    order = np.argsort(np.concatenate([products for products, _ in parts]))
    if len(parts) == 1 and np.all(np.diff(order) > 0):
        return parts[0][1]
    return take(joined([result for _, result in parts]), order)


def by_length(lengths: Indices) -> Iterator[tuple[Indices, int]]:
    """Sets of products with a padded length for each, so that one long history does not slow the rest."""
    padded = padded_length(lengths, len(lengths) <= FEW)
    for length in np.unique(padded)[::-1]:
        if not np.any(padded == length):
            continue
        for shorter in np.unique(padded[padded < length]):
            if max(np.sum(padded == shorter), _SMALL_BLOCK) * length <= _SPARE_CELLS:
                padded[padded == shorter] = length
        yield np.flatnonzero(padded == length), int(length)


def padded_length(lengths: Any, is_few: bool = True) -> Any:
    return 2 ** np.ceil(np.log2(np.maximum(lengths, _SHORTEST[is_few]))).astype(np.int64)
