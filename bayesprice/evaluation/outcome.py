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
    name: str
    lifts: dict[str, Lift]  # for each of `MEASURES`
    verdict: str  # on profit
    size: int  # its groups, or its blocks


class Outcome(NamedTuple):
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


def of_holdout(panel: PeriodTotals, group: Indices, holdout: Holdout, since: int) -> Outcome:
    """`group` is for each series, and `since` a column of the panel."""
    if holdout.design == SWITCHBACK:
        return _of_switchback(panel, group, holdout, since)
    split = Split(
        holdout.design, group, np.where(holdout.held, HELD, ADVISED), np.array(holdout.strata), HELD
    )
    return of_groups(panel, split, since, lasting=True)


def of_groups(panel: PeriodTotals, split: Split, since: int, lasting: bool) -> Outcome:
    """The lifts are of all that was made. A `lasting` verdict leaves out the change's after-effect."""
    design, group, arm, strata, control = split
    totals = {measure: _padded(panel.totals(measure, group, since), len(arm)) for measure in MEASURES}
    tested = {name: (one.actual[:, since:], one.expected[:, since:]) for name, one in totals.items()}
    is_live, profit = tested["units"][1].any(axis=1), totals["profit"]
    pace = panel.weeks_per_period
    weeks = pace * np.arange(1, panel.periods - since + 1, dtype=np.float64)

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


def _of_switchback(panel: PeriodTotals, group: Indices, holdout: Holdout, since: int) -> Outcome:
    """The lift is the lasting one, from whole blocks. Amounts are for all the advised periods."""
    block, pace, count = holdout.block, panel.weeks_per_period, panel.periods - since
    is_advised = ~holdout.held_blocks(-(-count // block))
    advised = np.repeat(is_advised, block)[:count]
    totals = {measure: _padded(panel.totals(measure, group, since), 1) for measure in MEASURES}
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
    """[period, look]: the weights with which a look after each period reads those so far."""
    weights = np.triu(np.ones((len(is_seen), len(is_seen))))
    for look in range(len(is_seen)) if lasting else ():
        own = lasting_weights(is_seen[: look + 1], weeks_per_period)
        weights[: look + 1, look] = 0.0 if own is None else own
    return weights


def _padded(totals: Totals, groups: int) -> Totals:
    """With empty rows for the last groups, if they have left the file."""
    extra = ((0, groups - len(totals.actual)), (0, 0))
    return totals._replace(actual=np.pad(totals.actual, extra), usual=np.pad(totals.usual, extra))


def _curve(totals: Totals, groups: np.ndarray) -> Floats:
    actual, usual = totals.actual[groups].sum(axis=0), totals.usual[groups].sum(axis=0)
    return actual / np.where(usual > 0, usual, np.nan)


def _within_reason(lifts: dict[str, Lift]) -> dict[str, Lift]:
    """Only profit can fall by more than all of it."""
    return {
        measure: lift
        if measure == "profit"
        else Lift._make([*np.maximum(lift[:3], -1.0).tolist(), lift.base])
        for measure, lift in lifts.items()
    }
