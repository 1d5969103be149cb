from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from bayesprice.evaluation.holdout import Holdout, Prospect, matched_draw, redrawn, tied_together
from bayesprice.evaluation.lifts import Lift, between_blocks, between_groups
from bayesprice.evaluation.planning import Grouping
from bayesprice.evaluation.sequential import allowed_error, group_paths, verdict
from bayesprice.evaluation.washout import block_values
from experiments.impact import Trial


def test_equal_groups_give_welchs_interval():
    random, treated = np.random.default_rng(0), np.arange(14) < 9
    values = 1 + random.normal(size=14) * np.where(treated, 0.1, 0.03)
    values[treated] *= values[~treated].mean() / values[treated].mean()
    oracle = stats.ttest_ind(values[treated], values[~treated], equal_var=False).confidence_interval(0.9)
    lift = between_groups(50 * values, np.full(14, 50.0), treated, are_alike=True)
    np.testing.assert_allclose([lift.low, lift.high], np.array(oracle) / values[~treated].mean())


def test_blocks_give_least_squares_with_an_effect_for_each_cycle():
    cycle, treated = np.arange(12) // 4, ~np.isin(np.arange(12), [1, 4, 11])
    values = 1 + 0.2 * cycle + 0.1 * treated + np.random.default_rng(0).normal(0, 0.05, 12)
    oracle = sm.OLS(values, np.column_stack([treated, np.eye(3)[cycle]])).fit()
    lift = between_blocks(values, treated, cycle, (np.nan, 0))
    np.testing.assert_allclose(lift.amounts, [oracle.params[0], *oracle.conf_int(0.1)[0]])
    assert lift.base == pytest.approx(values[~treated].mean())


@pytest.mark.parametrize(("block", "weeks"), [(5, 1.0), (35, 1 / 7)])
def test_a_block_is_rid_of_what_was_stocked_up(block, weeks):
    age = np.arange(block) * weeks
    actual = 100 * np.concatenate([1.1 + 0.4 * 0.5**age, 0.9 - 0.3 * (age < 1), [5.0]])
    np.testing.assert_allclose(block_values(actual, np.full(len(actual), 100.0), block, weeks), [1.1, 0.9])


@pytest.mark.parametrize("groups", [8, 30])
def test_weekly_looks_at_drifting_groups_seldom_give_a_verdict(groups):
    """With the interval always agreeing, so that the sequential rule alone stands guard."""
    random, treated, weeks = np.random.default_rng(0), np.arange(groups) % 2 > 0, np.arange(1, 21)
    verdicts, peeks, fixed = [], [], (np.triu(np.ones((20, 20))), treated, np.zeros(groups, int), True)
    for _ in range(150):
        actual = 100 + random.normal(0, 8, (groups, 20)) + random.normal(0, 1, (groups, 20)).cumsum(axis=1)
        paths = group_paths(actual, np.full(actual.shape, 100.0), *fixed)
        verdicts += [verdict(Lift(side, side, side), paths.copy, weeks) for side in (-1, 1)]
        so_far = actual.cumsum(axis=1)
        peeks.append(stats.ttest_ind(so_far[treated], so_far[~treated]).pvalue.min() < 0.1)
    called = sum(one != "too-early" for one in verdicts)
    low, high = stats.binom.interval(0.99, len(verdicts), allowed_error(20.0))
    assert low <= called <= high
    assert np.mean(peeks) > 0.25


def test_the_draw_is_matched_and_fair():
    names, size = [f"store {i}" for i in range(10)], np.arange(10.0)
    draws = np.array([matched_draw(names, size, 0.2, seed, 2900)[0] for seed in range(400)])
    assert (draws.reshape(-1, 2, 5).sum(axis=2) == 1).all()
    pairs = draws[:, :5].argmax(axis=1) * 5 + draws[:, 5:].argmax(axis=1)
    assert stats.chisquare(np.bincount(pairs, minlength=25)).pvalue > 0.001
    np.testing.assert_array_equal(matched_draw(names[::-1], size[::-1], 0.2, 0, 2900)[0][::-1], draws[0])
    assert matched_draw(names, size, 0.8, 0, 2900)[0].sum() == 8
    others = redrawn(draws[0], np.arange(10) // 5, 500)
    assert (others.reshape(-1, 2, 5).sum(axis=2) == 1).all()
    assert len(np.unique(others, axis=0)) == 25


def test_a_switchback_holds_its_share_and_never_rewrites_the_past():
    holdout = Holdout(0.2, "switchback", 0, 100, None, {}, [], [], 5, Prospect([], None, 0.0))
    blocks = holdout.held_blocks(100)
    assert (blocks.reshape(-1, 5).sum(axis=1) == 1).all()
    assert len(set(blocks.reshape(-1, 5).argmax(axis=1))) > 2
    np.testing.assert_array_equal(holdout.held_blocks(7), blocks[:7])
    np.testing.assert_array_equal(holdout.advised_periods(600), 100 + np.flatnonzero(~blocks.repeat(5)))
    assert replace(holdout, share=0.75).held_blocks(8).sum() == 6


def test_ties_chain_through_categories_and_families():
    tied = tied_together(6, ["a", "a", "b", "b", "", ""], ["", "x", "x", "", "", ""])
    assert len(set(tied[:4])) == 1
    assert len(set(tied)) == 3


@pytest.mark.parametrize(
    ("zones", "categories", "giant", "design"),
    [(6, 10, 1, "stores"), (2, 10, 1, "categories"), (2, 3, 1, "switchback"), (1, 10, 50, "switchback")],
)
def test_the_design_suits_the_shop(zones, categories, giant, design):
    zone, category = np.indices((zones, categories)).reshape(2, -1)
    grouping = Grouping(list(map(str, range(len(zone)))), zone, category, True, np.ones(len(zone), bool))
    assert grouping.design(np.where(category == 0, giant, 1.0))[0] == design


@pytest.mark.slow
@pytest.mark.parametrize("shop", [(12, 1, 0.25), (1, 16, 0.2), (1, 2, 0.5)])
def test_the_interval_holds_the_truth_among_rivals_and_stockpiling(shop):
    trials = [Trial(*shop, seed) for seed in range(100)]
    held = sum(trial.after(trial.chain.towards_best(0.7)).covers(52) for trial in trials)
    low, high = stats.binom.interval(0.99, len(trials), 0.9)
    assert low <= held <= high
