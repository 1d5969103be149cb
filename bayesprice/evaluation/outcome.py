"""Compares arms as they were assigned."""

from typing import NamedTuple

import numpy as np

from bayesprice.evaluation.holdout import STORES, SWITCHBACK, Holdout
from bayesprice.evaluation.lifts import Lift, between_blocks, between_groups
from bayesprice.evaluation.sequential import block_paths, group_paths, verdict
from bayesprice.evaluation.totals import MEASURES, PeriodTotals, Totals, damping
from bayesprice.evaluation.washout import block_values, false_variance, lasting_weights
from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats

ADVISED, HELD = "advised", "held"


class Arm(NamedTuple):
    """One arm's result against the control."""

    name: str
    lifts: dict[str, Lift]  # for each of `MEASURES`
    verdict: str  # on profit
    size: int  # its groups, or its blocks


class Outcome(NamedTuple):
    """The results of all the arms of one comparison."""

    arms: list[Arm]  # all but the control
    control: str
    control_size: int
    curves: dict[str, Floats]  # [period]: each arm's profit against its own baseline, the control first
    is_counted: np.ndarray  # [series]
    has_baseline: bool


class Split(NamedTuple):
    """How the series were put into arms."""

    design: str
    group: Indices  # [series]; -1 for none
    arm: np.ndarray  # [group]: text
    strata: Indices  # [group]
    control: str


def of_holdout(made: PeriodTotals, group: Indices, holdout: Holdout, since: int) -> Outcome:
    """Compare a hold-out's advised arm with its held one.

    Args:
        made: what each series made in each period.
        group: each series' group in the draw, or -1.
        holdout: the draw.
        since: the column of `made` at which it began.
    """
    if holdout.design == SWITCHBACK:
        return _of_switchback(made, group, holdout, since)
    split = Split(
        holdout.design, group, np.where(holdout.held, HELD, ADVISED), np.array(holdout.strata), HELD
    )
    return of_groups(made, split, since, lasting=True)


def of_groups(made: PeriodTotals, split: Split, since: int, lasting: bool) -> Outcome:
    """Compare each arm with the control. The lifts are of all that was made since the start.

    Args:
        made: what each series made in each period.
        split: the series' groups, and the groups' arms.
        since: the column of `made` at which the test began.
        lasting: whether the verdict leaves out the after-effect of the change of price.
    """
    design, group, arm, strata, control = split
    totals = {measure: _padded(made.totals(measure, group, since), len(arm)) for measure in MEASURES}
    tested = {name: (one.actual[:, since:], one.expected[:, since:]) for name, one in totals.items()}
    is_live, profit = tested["units"][1].any(axis=1), totals["profit"]
    pace = made.weeks_per_period
    weeks = pace * np.arange(1, made.periods - since + 1, dtype=np.float64)

    def compared(name: str) -> Arm:
        own = np.isin(arm, [name, control])
        treated = arm[own] == name
        lifts = {
            measure: between_groups(
                actual[own].sum(axis=1), expected[own].sum(axis=1), treated, design == STORES
            )
            for measure, (actual, expected) in tested.items()
        }

        def paths() -> Floats:
            actual, expected = (table[own] * damping(profit.level[since:]) for table in tested["profit"])
            weights = _looks(expected.sum(axis=0) > 0, pace, lasting)
            return group_paths(actual, expected, weights, treated, strata[own], design == STORES)

        found = verdict(lifts["profit"], paths, weeks)
        return Arm(name, _within_reason(lifts), found, int(np.sum(is_live & (arm == name))))

    names = sorted(set(arm.tolist()) - {control})
    curves = {name: _curve(profit, arm == name) for name in (control, *names)}
    size = int(np.sum(is_live & (arm == control)))
    return Outcome(list(map(compared, names)), control, size, curves, profit.is_counted, profit.has_baseline)


def _of_switchback(made: PeriodTotals, group: Indices, holdout: Holdout, since: int) -> Outcome:
    """The lift is the lasting one, from whole blocks. Amounts are for all the advised periods."""
    block, pace, count = holdout.block, made.weeks_per_period, made.periods - since
    is_advised = ~holdout.held_blocks(-(-count // block))
    advised = np.repeat(is_advised, block)[:count]
    totals = {measure: _padded(made.totals(measure, group, since), 1) for measure in MEASURES}
    lifts, blocks = {}, {}
    for measure, one in totals.items():
        actual, usual = one.actual[0], one.usual[0]
        values = block_values(actual[since:], usual[since:], block, pace)
        places = np.flatnonzero(np.isfinite(values))
        blocks[measure] = places, (values[places], is_advised[places], places // holdout.cycle)
        earlier = false_variance(actual[:since], usual[:since], block, holdout.cycle, pace)
        lift = between_blocks(*blocks[measure][1], earlier)
        lifts[measure] = lift._replace(base=lift.base * float(usual[since:] @ advised))
    (places, compared), profit = blocks["profit"], totals["profit"]
    found = verdict(
        lifts["profit"], lambda: block_paths(*compared), (places + 1).astype(float) * block * pace
    )
    curve, is_on = _curve(profit, np.ones(1, bool)), np.append(np.zeros(since, bool), advised)
    curves = {HELD: np.where(is_on, np.nan, curve), ADVISED: np.where(is_on, curve, np.nan)}
    arm = Arm(ADVISED, _within_reason(lifts), found, int(compared[1].sum()))
    return Outcome([arm], HELD, len(places) - arm.size, curves, profit.is_counted, profit.has_baseline)


def _looks(is_seen: np.ndarray, weeks_per_period: float, lasting: bool) -> Floats:
    """Return the weights with which a look after each period reads those so far, as [period, look]."""
    weights = np.triu(np.ones((len(is_seen), len(is_seen))))
    for look in range(len(is_seen)) if lasting else ():
        own = lasting_weights(is_seen[: look + 1], weeks_per_period)
        weights[: look + 1, look] = 0.0 if own is None else own
    return weights


def _padded(totals: Totals, groups: int) -> Totals:
    """Add empty rows for the last groups, if they have left the file."""
    extra = ((0, groups - len(totals.actual)), (0, 0))
    return totals._replace(actual=np.pad(totals.actual, extra), usual=np.pad(totals.usual, extra))


def _curve(totals: Totals, groups: np.ndarray) -> Floats:
    actual, usual = totals.actual[groups].sum(axis=0), totals.usual[groups].sum(axis=0)
    return actual / np.where(usual > 0, usual, np.nan)


def _within_reason(lifts: dict[str, Lift]) -> dict[str, Lift]:
    """Stop each fall at 100%. Only profit can fall by more than all of it."""
    return {
        measure: lift
        if measure == "profit"
        else Lift._make([*np.maximum(lift[:3], -1.0).tolist(), lift.base])
        for measure, lift in lifts.items()
    }
