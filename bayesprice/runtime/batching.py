"""Runs a function of one product over many, in compiled blocks of a few fixed sizes, in float64."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from bayesprice.runtime.executables import executable
from bayesprice.runtime.pytree import take

Indices = NDArray[np.int64]

_BLOCK_SIZES = (1, 16, 64, 256)  # few shapes, so that compiled code is reused between files
_BLOCK_CELLS = 32_768  # products times periods in one block
_SHORTEST = 32
_SPARE_CELLS = 25_000  # padding that costs less than compiling for another length


def map_products(
    function: Callable[..., Any],
    *each: Any,
    common: Any = None,
    periods: int = 1,
    advance: Callable[[float], None] | None = None,
) -> Any:
    """`function(common, *each)` for every product, as NumPy. `each` has products on its first axis."""
    count = len(jax.tree.leaves(each)[0])
    sizes = [size for size in _BLOCK_SIZES if size == 1 or size * periods <= _BLOCK_CELLS]
    size = next((size for size in sizes if size >= count), sizes[-1])

    def run(first: int) -> Any:
        block = take(each, np.minimum(np.arange(first, first + size), count - 1))
        return take(call(function, common, *block, optimise=count > size), slice(count - first))

    # The first block compiles; the rest then share the cores.
    results = [run(0)]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for result in pool.map(run, range(size, count, size)):
            results.append(result)
            if advance:
                advance(size)
    if advance:
        advance(count - size * (len(results) - 1))
    return joined(results)


def call(function: Callable[..., Any], common: Any, *each: Any, optimise: bool | None = None) -> Any:
    """One compiled call for all these products. Optimising the code pays only for many, by default."""
    if optimise is None:
        optimise = len(jax.tree.leaves(each)[0]) >= _BLOCK_SIZES[-1]
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, executable(function, (common, each), optimise)(common, each))


def joined(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def in_order(parts: list[tuple[Indices, Any]]) -> Any:
    """Results for sets of products, as one result sorted by product."""
    order = np.argsort(np.concatenate([products for products, _ in parts]))
    return take(joined([result for _, result in parts]), order)


def by_length(lengths: Indices) -> Iterator[tuple[Indices, int]]:
    """Sets of products with a padded length for each, so that one long history does not slow the rest."""
    padded = padded_length(lengths)
    for length in np.unique(padded)[::-1]:
        if not np.any(padded == length):
            continue
        for shorter in np.unique(padded[padded < length]):
            if max(np.sum(padded == shorter), _BLOCK_SIZES[1]) * length <= _SPARE_CELLS:
                padded[padded == shorter] = length
        yield np.flatnonzero(padded == length), int(length)


def padded_length(lengths: Any) -> Any:
    return 2 ** np.ceil(np.log2(np.maximum(lengths, _SHORTEST))).astype(np.int64)
