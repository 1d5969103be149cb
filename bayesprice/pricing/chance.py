"""Random draws keyed by seed, product id and period, so that none depends on a product's place in a list."""

import functools
import hashlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bayesprice.runtime.batching import Indices


def keys(seed: int, products: Sequence[str], periods: Indices) -> NDArray[np.uint32]:
    """The data of a Threefry key for each product, as [product, 2]."""
    words = _mixed(_mixed(_hashes(seed, tuple(products))) + np.asarray(periods, np.int64).astype(np.uint64))
    return np.stack([words >> np.uint64(32), words], axis=-1).astype(np.uint32)


@functools.lru_cache(maxsize=4)
def _hashes(seed: int, products: tuple[str, ...]) -> NDArray[np.uint64]:
    texts = (f"{seed} {product}".encode(errors="surrogatepass") for product in products)
    return np.frombuffer(b"".join(hashlib.blake2b(text, digest_size=8).digest() for text in texts), "<u8")


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
