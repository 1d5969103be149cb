"""A lift and its ordinary 90% interval, from the spread between the things that were randomised."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats

_OWN_SPREAD = 3  # groups that each arm needs, to be judged by its own spread and not by both arms'
_ROUNDING = 1e-9  # the least reach of an interval, so that rounding noise is never a finding


class Lift(NamedTuple):
    """A lift and the ends of its interval, as shares of `base`. NaN is what cannot be said yet."""

    share: float = math.nan
    low: float = math.nan
    high: float = math.nan
    base: float = math.nan  # what the treated arm would have made untreated

    @property
    def amounts(self) -> tuple[float, float, float]:
        """The lift and the ends of its interval, in the units of `base`."""
        return self.share * self.base, self.low * self.base, self.high * self.base


def between_groups(actual: Floats, expected: Floats, treated: np.ndarray, are_alike: bool) -> Lift:
    """Estimate the lift R₁ / R₀ − 1, where an arm's R is Σ actual / Σ expected over its groups.

    Where the groups are alike, its variance is Neyman's: (V₁ + (R₁ / R₀)² V₀) / R₀², with Satterthwaite's
    degrees of freedom. Categories each gain their own amount, which is part of what was earned and no error
    in it. So there the control alone shows the noise.

    Args:
        actual: what each group made during the test. Shape [group].
        expected: what its baseline suggests. Shape [group].
        treated: whether each group is in the treated arm.
        are_alike: whether all should gain the same share, as stores with the same prices should.
    """
    is_live = (expected != 0) | (actual != 0)
    sides = [is_live & ~treated, is_live & treated]
    if not all(expected[side].sum() > 0 for side in sides) or actual[sides[0]].sum() <= 0:
        return Lift()
    control, other = arms = [_Arm(actual[side], expected[side]) for side in sides]
    ratio = other.ratio / control.ratio
    if not are_alike and len(control.weights) >= _OWN_SPREAD:
        (squares, room), dof = control.spread, len(control.weights) - 1
        variance = squares / max(room, 1e-100) * ratio**2 * (control.concentration + other.concentration)
    elif min(len(arm.weights) for arm in arms) >= _OWN_SPREAD:
        parts = np.array([ratio**2 * control.variance, other.variance]) + 1e-100
        variance, dof = parts.sum(), parts.sum() ** 2 / np.sum(parts**2 / [arm.dof for arm in arms])
    else:
        squares, room = np.sum([arm.spread for arm in arms], axis=0)
        variance = squares / max(room, 1e-100) * (control.concentration + other.concentration)
        dof = is_live.sum() - 2
    base = control.ratio * expected[sides[1]].sum()
    return _with_interval(ratio - 1, math.sqrt(variance) / control.ratio, dof, base)


def between_blocks(values: Floats, treated: np.ndarray, cycle: Indices, earlier: tuple[float, int]) -> Lift:
    """Estimate a switchback's lift, by least squares on the arm with an effect for each cycle.

    The lift is a share of the held blocks' mean, which becomes its `base`.

    Args:
        values: each block's lasting level. Shape [block].
        treated: whether each block was advised.
        cycle: the cycle that each block is in.
        earlier: the variance of a block before the test, with its degrees of freedom. It stands in until the
            blocks have a spread of their own.
    """
    contrast, deviations = centred(1.0 * treated, cycle), centred(values, cycle)
    information = contrast @ contrast
    if not information:
        return Lift()
    gap, is_mixed = contrast @ deviations / information, contrast != 0
    base = contrast**2 @ (values - gap * treated) / information
    if base <= 0:
        return Lift()
    errors, dof = (deviations - gap * contrast)[is_mixed], is_mixed.sum() - len(set(cycle[is_mixed])) - 1
    variance, dof = (errors @ errors / dof, dof) if dof else earlier
    return _with_interval(gap / base, math.sqrt(variance / information) / base, dof, base)


def centred(values: Floats, strata: Indices) -> Floats:
    """Subtract the mean of each of the `strata` from its `values`, along the last axis."""
    members = strata[:, None] == np.unique(strata)
    return values - (values @ members / members.sum(axis=0)) @ members.T


class _Arm:
    """With a the groups' shares of the total and S = Σ a², a residual keeps 1 − 2a + S of its variance."""

    def __init__(self, actual: Floats, expected: Floats) -> None:
        self.total, self.sizes = expected.sum(), np.abs(expected)
        self.ratio, self.weights = actual.sum() / self.total, expected / self.total
        self.errors, self.concentration = actual - self.ratio * expected, self.weights @ self.weights
        self.kept = np.maximum(1 - 2 * self.weights + self.concentration, 1e-12)

    @property
    def variance(self) -> float:
        """The variance of the ratio: Σ errors² / kept / total², as HC2 has it."""
        return np.sum(self.errors**2 / self.kept) / self.total**2

    @property
    def dof(self) -> float:
        """(tr G)² / tr G² (Bell and McCaffrey), for the quadratic form G that `variance` is."""
        d, b = self.weights**2 / self.kept, self.concentration / 2 - self.weights
        squares = d**2 @ (1 + 4 * b) + 2 * d.sum() * (d @ b**2) + 2 * (d @ b) ** 2
        return float(np.clip(self.concentration**2 / max(squares, 1e-100), 1, len(d) - 1))

    @property
    def spread(self) -> tuple[float, float]:
        """The two sums whose ratio is the variance of one group's own ratio."""
        sized = self.sizes > 0
        return np.sum(self.errors[sized] ** 2 / self.sizes[sized]), self.sizes @ self.kept


def _with_interval(share: float, error: float, dof: float, base: float) -> Lift:
    reach = max(stdtrit(dof, 0.95) * error, _ROUNDING) if dof > 0 else math.nan
    return Lift(float(share), float(share - reach), float(share + reach), float(base))
