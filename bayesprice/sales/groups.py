"""Arithmetic on runs of equal keys, so that nothing loops over products."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from bayesprice.sales.table import Floats

Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Result = TypeVar("Result")

THREADED_ROWS = 50_000  # with fewer, starting threads takes longer than a pass over a column
DENSE_PAIRS = 4  # possible pairs for each row, up to which a table of them all is faster than hashing


def in_parallel(
    function: Callable[[Any], Result], items: Iterable[Any], rows: int = THREADED_ROWS
) -> list[Result]:
    """Apply a function to each item, in threads, since NumPy and Arrow release the interpreter's lock.

    Args:
        function: the work on one item.
        items: the columns, or the pieces of a file.
        rows: the length of each item, where that may be too short to be worth a thread.
    """
    items = list(items)
    if len(items) < 2 or rows < THREADED_ROWS:
        return [function(item) for item in items]
    with ThreadPoolExecutor(min(pa.cpu_count(), 8)) as pool:
        return list(pool.map(function, items))


def run_starts(*keys: NDArray[Any]) -> Mask:
    """Whether each row opens a run of equal keys."""
    starts = np.zeros(len(keys[0]), bool)
    starts[:1] = True
    for key in keys:
        starts[1:] |= key[1:] != key[:-1]
    return starts


def run_ends(*keys: NDArray[Any]) -> Mask:
    """Whether each row closes a run of equal keys."""
    starts = run_starts(*keys)
    return np.concatenate([starts[1:], starts[:1]])


def run_ids(*keys: NDArray[Any]) -> Ints:
    """Each row's run, counted from 0."""
    return np.cumsum(run_starts(*keys), dtype=np.int32) - 1


def stable_order(*keys: Ints) -> Ints | slice:
    """The order by the first key, then the next, and so on. NumPy sorts 16 bits at a time in linear time."""
    order: Ints | slice = slice(None)
    for key in reversed(keys):
        if isinstance(order, slice) and (key[1:] >= key[:-1]).all():
            continue
        key = key - key.min()
        for shift in range(0, int(key.max()).bit_length(), 16):
            within = np.argsort((key >> shift).astype(np.uint16)[order], kind="stable")
            order = within if isinstance(order, slice) else order[within]
    return order


def tallied(values: Ints) -> tuple[Ints, Ints]:
    """The distinct values in order, and how often each comes."""
    distinct, counts = (part.to_numpy() for part in pa.array(values).value_counts().flatten())
    return np.sort(distinct), counts[np.argsort(distinct)]


def ranked(values: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
    """The distinct values in order, and each row's place among them. Hashing is faster than np.unique."""
    encoded = pa.array(values).dictionary_encode()
    distinct, rank = np.unique(encoded.dictionary.to_numpy(), return_inverse=True)
    return distinct, rank.astype(np.int32)[encoded.indices.to_numpy()]


def run_lengths(group: Ints, size: int) -> Ints:
    """The rows of each of `size` groups, which are in order. A search is far faster than a count."""
    return np.diff(np.searchsorted(group, np.arange(size + 1, dtype=group.dtype)))


def compact(codes: Ints, size: int) -> tuple[Mask, Ints]:
    """Which of `size` codes are used, and the codes renumbered without the others."""
    used = np.zeros(size, bool)
    used[codes] = True
    return used, codes if used.all() else (np.cumsum(used, dtype=np.int32) - 1)[codes]


def pair_ids(first: Ints, second: Ints) -> Ints:
    """Numbers the distinct pairs, in order."""
    pairs = first.astype(np.int64) * (int(second.max()) + 1) + second
    if pairs.min() >= 0 and (size := int(pairs.max()) + 1) <= DENSE_PAIRS * len(pairs):
        return compact(pairs, size)[1].astype(np.int32, copy=False)
    return ranked(pairs)[1]


def total(group: Ints, values: Floats, size: int = 0) -> Floats:
    """Sums that do not depend on the order of the rows, down to the last bit."""
    if not np.array_equal(values, np.rint(values)):
        order = np.flatnonzero(values)
        order = order[np.argsort(values[order])]
        size = max(size, int(group.max()) + 1)
        group, values = group[order], values[order]
    return np.bincount(group, values, size).astype(float)


def largest(group: Ints, values: NDArray[Any], size: int) -> Floats:
    """Each group's largest value; NaN where it has none."""
    result = np.full(size, np.nan)
    np.fmax.at(result, group, values.astype(float, copy=False))
    return result


def _known(group: Ints, values: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    """The rows whose value is not NaN, with their groups in the type by which NumPy indexes fastest."""
    if (unknown := np.isnan(values)).any():
        group, values = group[~unknown], values[~unknown]
    return group.astype(np.intp, copy=False), values


def mean(group: Ints, values: Floats, size: int) -> Floats:
    """Each group's mean of its known values, exact where they are all equal."""
    group, values = _known(group, values)
    top = largest(group, values, size)
    return top + total(group, values - top[group], size) / np.maximum(np.bincount(group, minlength=size), 1)


def median(group: Ints, values: Floats, size: int) -> Floats:
    """Each group's middle known value, and the upper of two; NaN where it has none."""
    group, values = _known(group, values)
    sizes = np.bincount(group, minlength=size)
    ordered = np.append(values[np.lexsort((values, group))], np.nan)
    return np.where(sizes > 0, ordered[np.cumsum(sizes) - sizes + sizes // 2], np.nan)


def sums(group: Ints, values: NDArray[Any], size: int = 0) -> Floats:
    return np.bincount(group, values, size).astype(float, copy=False)


def share(group: Ints, part: NDArray[Any], whole: NDArray[Any], size: int = 0) -> Floats:
    """Each group's sum of `part` over its sum of `whole`; 0 where that is 0."""
    wholes = np.bincount(group, whole, size)
    return np.bincount(group, part, size) / np.where(wholes > 0, wholes, np.inf)


def varies(group: Ints, values: NDArray[Any], size: int) -> Mask:
    """Whether each group has two different known values."""
    group, values = _known(group, values)
    any_one, differs = np.zeros(size, values.dtype), np.zeros(size, bool)
    any_one[group] = values
    differs[group[values != any_one[group]]] = True
    return differs


def latest(group: Ints, time: NDArray[Any], values: Floats, size: int) -> Floats:
    """Each group's last known value, and the largest if several come at once."""
    known = ~np.isnan(values)
    group, time, values = group[known], time[known], values[known]
    last = time == largest(group, time, size)[group]
    return largest(group[last], values[last], size)


def best_of_run(run: Ints, score: Floats) -> Ints:
    """The row with the highest score in each run, and the last of equals."""
    rows = np.flatnonzero(score == largest(run, score, run[-1] + 1)[run])
    return rows[run_ends(run[rows])]


def carry_forward(group: Ints, values: Floats) -> Floats:
    """Fill each NaN with the last known value of its run."""
    source = np.arange(len(values))
    source *= ~np.isnan(values) | run_starts(group)
    return values[np.maximum.accumulate(source, out=source)]


def carry_back(group: Ints, values: Floats) -> Floats:
    """Fill each NaN with the next known value of its run."""
    return carry_forward(group[::-1], values[::-1])[::-1]


def carry(group: Ints, values: Floats) -> Floats:
    """Fill each NaN with the last known value of its run, or else with the first."""
    return carry_back(group, carry_forward(group, values)) if np.isnan(values).any() else values
