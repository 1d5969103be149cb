"""Statistics over runs: summed on the device for a block of runs, and joined on the host in float64."""

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.runtime.pytree import record
from bayesprice.simulation.season import Moment, Season

RUN_AXIS = "run"
BLOCK_MULTIPLE = 8 * 8  # `_sum` folds a block in eight, twice


class Sums(NamedTuple):
    """One period's sums over a block. Totals count from `origin`, so that their squares keep their digits."""

    moment: Moment
    total_squares: Array
    origin: Array


class Paths(NamedTuple):
    """Whole runs, each of shape (run, period)."""

    price: Array
    total: Array


@record
class Tally:
    """What one policy did."""

    mean: Moment  # by period
    total_variance: np.ndarray  # between runs, by period; NaN for a single run
    seasons: Season  # by run
    paths: Paths | None
    seconds: float
    compile_seconds: float

    @property
    def is_finite(self) -> bool:
        """Whether no figure overflowed."""
        return bool(np.isfinite(self.seasons).all() and not np.isinf(self.total_variance).any())


def block_sums(moment: Moment, counts: Array) -> Sums:
    """Sum over the runs for which `counts` is true. Called for one run, under a `vmap` named `RUN_AXIS`."""
    moment, counts = jax.lax.all_gather((moment, counts), RUN_AXIS)
    origin = moment.total[0]
    moment = moment._replace(total=moment.total - origin)
    sums, squares = jax.tree.map(lambda x: _sum(jnp.where(counts, x, 0.0)), (moment, moment.total**2))
    return Sums(sums, squares, origin)


def _sum(values: Array) -> Array:
    """Adds whole slices first, since XLA's reduction on a CPU does not use vector instructions.

    That is slow to compile, and so not worth it for the larger beliefs, which run in float64.
    """
    for _ in range(2 if values.dtype == jnp.float32 else 0):
        values = functools.reduce(jnp.add, jnp.split(values, 8))
    return values.sum()


class Accumulator:
    """Running means over runs, and the centred squares of their totals."""

    def __init__(self) -> None:
        self.runs = 0
        self.mean: Moment | None = None
        self.squares = np.zeros(())

    def add(self, sums: Sums, runs: int) -> None:
        """Join a block of this many runs."""
        sums = jax.tree.map(lambda leaf: np.asarray(leaf, np.float64), sums)
        mean = jax.tree.map(lambda leaf: leaf / runs, sums.moment)
        squares = np.maximum(sums.total_squares - runs * mean.total**2, 0.0)
        mean = mean._replace(total=mean.total + sums.origin)
        before, share = self.mean or mean, runs / (self.runs + runs)
        self.squares = self.squares + squares + self.runs * share * (mean.total - before.total) ** 2
        self.mean = jax.tree.map(lambda old, new: old + share * (new - old), before, mean)
        self.runs += runs

    @property
    def total_variance(self) -> np.ndarray:
        return self.squares / (self.runs - 1 or np.nan)


class ShopTally:
    """Independent products as one shop: money adds up, and the rest is a mean weighted by best profit."""

    def __init__(self) -> None:
        self._sums: Tally | None = None
        self._weight = 0.0

    def add(self, product: Tally) -> None:
        """Join one more product's tally, from the same runs."""
        weight = float(np.median(product.seasons.best))
        weighted = _weighted(product, weight)
        self._sums = (
            weighted if self._sums is None else jax.tree.map(_plus, self._sums, weighted, is_leaf=_is_none)
        )
        self._weight += weight

    def tally(self) -> Tally:
        """Return the whole shop's tally."""
        assert self._sums is not None
        return _weighted(self._sums, 1 / self._weight)


def _weighted(tally: Tally, weight: float) -> Tally:
    """All but the money, times a weight."""
    mean, seasons, paths = jax.tree.map(lambda leaf: weight * leaf, (tally.mean, tally.seasons, tally.paths))
    return replace(
        tally,
        mean=mean._replace(total=tally.mean.total),
        seasons=tally.seasons._replace(regret=seasons.regret),
        paths=tally.paths and tally.paths._replace(price=paths.price),
    )


def _plus(first: Any, second: Any) -> Any:
    return None if first is None or second is None else first + second


def _is_none(leaf: Any) -> bool:
    return leaf is None
