"""Chooses a design, and finds from false tests on the shop's history how small a lift it could detect."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from bayesprice.evaluation.holdout import (
    CATEGORIES,
    PRODUCTS,
    STORES,
    SWITCHBACK,
    Holdout,
    Prospect,
    matched_draw,
    redrawn,
)
from bayesprice.evaluation.sequential import allowed_error
from bayesprice.evaluation.totals import PeriodTotals
from bayesprice.evaluation.washout import false_variance, lasting_weights
from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats

# The fewest groups whose spread says anything of the noise. Categories differ more than stores do, and
# among a few products, substitutes go unnoticed.
_FEWEST = {STORES: 5, CATEGORIES: 8, PRODUCTS: 10}
_FEWEST_EFFECTIVE = 3.0  # (Σ size)² / Σ size²: a group that is most of the shop has no match
HISTORY_WEEKS = 104  # that the false tests use
_GROUP_WEEKS, _SWITCHBACK_WEEKS = (8, 13, 26, 52), (26, 52, 104)  # lengths of test that are tried
_WINDOWS, _DRAWS = 4, 200  # stretches of history for each length, and false splits in each
_SHORTEST_BASELINE = 4  # periods
_POWER = 0.8
_HOPELESS = 5.0  # a log lift that no shop sees, and that keeps the figure finite
_LAST_LOOK = 0.4  # of the error allowed so far: about what a single look would need for the same boundary


class Grouping(NamedTuple):
    """How a shop could be split. The arrays are [product]."""

    products: Sequence[str]
    zones: Indices
    tied: Indices  # those with the same number must share an arm, unless zones are split
    has_categories: bool
    takes_part: np.ndarray

    def design(self, size: Floats) -> tuple[str, Indices]:
        """Return the first design that the shop is large enough for, and each product's group in it, or -1.

        Args:
            size: each product's recent profit.
        """
        for design, label in (
            (STORES, self.zones),
            (CATEGORIES if self.has_categories else PRODUCTS, self.tied),
        ):
            kept, own = np.unique(label[self.takes_part], return_inverse=True)
            sizes = np.abs(np.bincount(own, size[self.takes_part]))
            if len(kept) >= _FEWEST[design] and sizes.sum() ** 2 >= _FEWEST_EFFECTIVE * (sizes @ sizes):
                return design, np.where(self.takes_part, np.searchsorted(kept, label), -1)
        return SWITCHBACK, np.where(self.takes_part, 0, -1)


def drawn(made: PeriodTotals, grouping: Grouping, share: float, seed: int, block: int) -> Holdout:
    """Draw a hold-out that starts after the last period. What the advice expects is left blank.

    Args:
        made: what each series made in each period so far.
        grouping: the ways in which the shop can be split.
        share: of the groups, or of a switchback's blocks, that is to be held.
        seed: keys the draw.
        block: the periods between a switchback's switches.
    """
    start = made.first + made.periods
    totals = made.totals("profit", made.item, made.periods)
    size = totals.actual[:, -made.baseline :].sum(axis=1)
    design, group = grouping.design(size)
    groups = {name: own for name, own in zip(grouping.products, group.tolist(), strict=True) if own >= 0}
    holdout = Holdout(share, design, seed, start, None, groups, [], [], block, Prospect([], None, 0.0))
    if design == SWITCHBACK:
        return replace(
            holdout, prospect=Prospect(list(_for_switchback(made, group[made.item], holdout)), None, 0.0)
        )
    names = {own: name for name, own in sorted(groups.items(), reverse=True)}
    sizes = np.bincount(group[group >= 0], size[group >= 0]).astype(float)
    held, strata = matched_draw([names[own] for own in range(len(names))], sizes, share, seed, start)
    prospect = Prospect(list(_for_groups(made, group[made.item], held, strata)), None, 0.0)
    return replace(holdout, held=held.tolist(), strata=strata.tolist(), prospect=prospect)


def _for_groups(
    made: PeriodTotals, group: Indices, held: np.ndarray, strata: Indices
) -> Iterator[tuple[int, float]]:
    draws, smaller = redrawn(held, strata, _DRAWS), min(held.sum(), np.sum(~held))
    for length in sorted({max(round(weeks / made.weeks_per_period), 1) for weeks in _GROUP_WEEKS}):
        latest, lifts = made.periods - length, []
        if latest < _SHORTEST_BASELINE:
            return
        if (weights := lasting_weights(np.ones(length, bool), made.weeks_per_period)) is None:
            continue
        for since in np.unique(np.linspace(min(made.baseline, latest), latest, _WINDOWS).astype(int)):
            totals = made.totals("profit", group, since)
            sums = np.stack(
                [one[:, since : since + length] @ weights for one in (totals.actual, totals.expected)]
            )
            control, other = sums @ draws.T, sums @ ~draws.T
            usable = (control > 0).all(axis=0) & (other[1] > 0)
            lifts += (
                other[0, usable] / other[1, usable] * control[1, usable] / control[0, usable] - 1
            ).tolist()
        if lifts:
            weeks, noise = length * made.weeks_per_period, np.sqrt(np.mean(np.square(lifts)))
            yield length, _detectable(noise, weeks, len(held) - 2, max(smaller - 1, 2))


def _for_switchback(made: PeriodTotals, group: Indices, holdout: Holdout) -> Iterator[tuple[int, float]]:
    totals, cycle = made.totals("profit", group, made.periods), holdout.cycle
    variance, known = false_variance(
        totals.actual[0], totals.usual[0], holdout.block, cycle, made.weeks_per_period
    )
    length, fewest = holdout.block * cycle, 2 if cycle > 2 else 3
    tried = {round(weeks / made.weeks_per_period / length) for weeks in _SWITCHBACK_WEEKS}
    for cycles in sorted({max(one, 1 if cycle > 3 else fewest) for one in tried}) if known else ():
        noise, dof = np.sqrt(variance * cycle / (cycles * (cycle - 1))), cycles * (cycle - 1) - 1
        yield cycles * length, _detectable(noise, cycles * length * made.weeks_per_period, dof, dof)


def _detectable(noise: float, weeks: float, dof: int, interval_dof: int) -> float:
    """log(1 + lift) = (t + t_power) · noise, with t the more of what the verdict and the interval need."""
    needed = max(stdtrit(dof, 1 - _LAST_LOOK * allowed_error(weeks)), stdtrit(interval_dof, 0.95))
    return float(f"{np.expm1(min((needed + stdtrit(interval_dof, _POWER)) * noise, _HOPELESS)):.4g}")
