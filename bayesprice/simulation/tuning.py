"""Finds the positive constants that minimise a noisy regret: a coarse scan, then Adam on their logarithms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import optax
from jaxtyping import Float

Constants = Float[np.ndarray, " constant"]
# The mean regret of each candidate, all on the runs that the number picks.
Regrets = Callable[[Float[np.ndarray, "candidate constant"], int], Float[np.ndarray, " candidate"]]
# The gradient of the mean regret in the constants, on the runs that the number picks.
Gradient = Callable[[Constants, int], Constants]

STEPS = 16
# Nearest first, so that a tie changes a constant least.
_FACTORS = np.array([1, 1 / 2, 2, 1 / 4, 4, 1 / 16, 16, 1 / 64, 64])
_MOST_SCANS = 3
_LEARNING_RATE = 0.2
_SMOOTHING = 0.25  # the usual half-width of a difference, in log units


class Problem(NamedTuple):
    """What to minimise. Give `gradient` only where prices are continuous in the constants."""

    regrets: Regrets
    highest: Constants
    gradient: Gradient | None = None


def minimise(problem: Problem, start: Constants, advance: Callable[[float], None]) -> Constants:
    """Search for the constants with the least regret. Each step meets new runs.

    Args:
        problem: the policy and the market to tune it on.
        start: the constants to start from.
        advance: is called with the steps just made, which add up to `STEPS`.
    """
    scanned = start
    for axis in np.eye(start.size):
        scanned = _scan(problem, scanned, axis)
    descended = _descend(problem, scanned, advance)
    finalists = np.stack([descended, scanned, start])
    return finalists[np.argmin(problem.regrets(finalists, STEPS + 1))]


def _scan(problem: Problem, constants: Constants, axis: Constants) -> Constants:
    """The best multiple of one constant. Far from its best value, regret is too flat to descend."""
    for _ in range(_MOST_SCANS):
        candidates = np.minimum(constants * _FACTORS[:, None] ** axis, problem.highest)
        best = np.argmin(problem.regrets(candidates, 0))
        constants = candidates[best]
        if _FACTORS.min() < _FACTORS[best] < _FACTORS.max():
            break
    return constants


def _descend(problem: Problem, constants: Constants, advance: Callable[[float], None]) -> Constants:
    optimiser = optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, STEPS), b1=0.5)
    state = optimiser.init(np.log(constants))
    for step in range(1, STEPS + 1):
        if problem.gradient is None:
            slope = _smoothed_slope(problem, constants, step)
        else:
            slope = constants * problem.gradient(constants, step)
        change, state = optimiser.update(np.nan_to_num(slope), state)
        constants = np.minimum(constants * np.exp(np.asarray(change)), problem.highest)
        advance(1)
    return constants


def _smoothed_slope(problem: Problem, constants: Constants, step: int) -> Constants:
    """Central differences of random width, on common runs.

    Where a small change in a constant makes a price jump, autodiff sees only what happens between the
    jumps. This is the gradient of the regret averaged over a neighbourhood, which counts them.
    """
    widths = _SMOOTHING * np.random.default_rng(step).uniform(0.5, 1.5, constants.size)
    candidates = constants * np.exp(np.concatenate([np.diag(widths), -np.diag(widths)]))
    above, below = np.split(problem.regrets(np.minimum(candidates, problem.highest), step), 2)
    return (above - below) / (2 * widths)
