"""Random draws keyed by seed, product id and period, so that none depends on a product's place in a list."""

import functools
import hashlib
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats, Sales


def keys(seed: int, products: Sequence[str], periods: Indices) -> NDArray[np.uint32]:
    """The data of a Threefry key for each product, as [product, 2]."""
    words = _words(seed, products, periods, slice(None))
    return np.stack([words >> np.uint64(32), words], axis=-1).astype(np.uint32)


def coins(
    seed: int, products: Sequence[str], periods: Indices, owner: Indices | slice = slice(None)
) -> Floats:
    """1 or -1 for each of these periods, whose products are `owner`: the way that an experiment goes."""
    return 2.0 * (_mixed(_words(seed, products, periods, owner)) >> np.uint64(63)) - 1


def nest_names(products: Sequence[str], category: Iterable[str], zone: Iterable[str]) -> tuple[str, ...]:
    """Return what stands for each product's id where substitutes share a coin: its category in its zone."""
    return tuple(
        f"\t{kind}\t{where}" if kind else own
        for own, kind, where in zip(products, category, zone, strict=True)
    )


def period_zero(sales: Sales) -> float:
    """The number of the period at time 0, on a count that does not depend on where the file starts."""
    if sales.origin is None or not sales.period_days:
        return sales.first_number
    return float(sales.origin.astype("datetime64[D]").astype(np.int64)) / sales.period_days


def period_numbers(zero: float, time: Floats) -> Indices:
    return np.floor(zero + time + 0.5 + 1e-6).astype(np.int64)


def _words(
    seed: int, products: Sequence[str], periods: Indices, owner: Indices | slice
) -> NDArray[np.uint64]:
    return _mixed(
        _mixed(_hashes(seed, tuple(products)))[owner] + np.asarray(periods, np.int64).astype(np.uint64)
    )


@functools.lru_cache(maxsize=4)
def _hashes(seed: int, products: tuple[str, ...]) -> NDArray[np.uint64]:
    texts = (f"{seed} {product}".encode(errors="surrogatepass") for product in products)
    return np.frombuffer(b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts), "<u8")


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
