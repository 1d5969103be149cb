"""Statistics over runs: summed on the device for a block of runs, and joined on the host in float64."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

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

    price: np.ndarray
    total: np.ndarray


@dataclass(frozen=True)
class Tally:
    """What one policy did."""

    mean: Moment  # by period
    total_variance: np.ndarray  # between runs, by period; NaN for a single run
    seasons: Season  # by run
    paths: Paths | None
    seconds: float
    compile_seconds: float


def block_sums(moment: Moment, counts: Array) -> Sums:
    """Sum over the runs for which `counts` is true. Called for one run, under a `vmap` named `RUN_AXIS`."""
    moment, counts = jax.lax.all_gather((moment, counts), RUN_AXIS)
    origin = moment.total[0]
    moment = moment._replace(total=moment.total - origin)
    sums = jax.tree.map(lambda values: _sum(jnp.where(counts, values, 0.0)), (moment, moment.total**2))
    return Sums(*sums, origin)


def _sum(values: Array) -> Array:
    """Adds whole slices first, since XLA's reduction on a CPU does not use vector instructions."""
    for _ in range(2):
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
