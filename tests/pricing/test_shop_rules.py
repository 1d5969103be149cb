"""Random rules on known demand curves, against an exhaustive search."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesprice.policies.limits import Lattice
from bayesprice.pricing.shop_rules import DemandGrid, Offers, ShopRules, settle


class Case:
    """Log-linear products whose prices go in whole steps."""

    def __init__(self, seed, count, step):
        random = np.random.default_rng(seed)
        self.regular = step * np.rint(random.uniform(8, 12, count) / step)
        self.cost, self.size = self.regular * random.uniform(0.3, 0.7, count), random.uniform(1, 20, count)
        self.steepness = 1 / (self.regular * random.uniform(0.8, 1.25, count) - self.cost)
        self.low, self.high = self.regular * random.uniform([[0.75], [1.0]], [[1.04], [1.25]], (2, count))
        self.high = np.maximum(self.high, self.low + step)
        self.allowed = [
            step * np.arange(np.ceil(a / step), b / step) for a, b in zip(self.low, self.high, strict=True)
        ]
        self.rules = ShopRules(
            np.array([f"p{i}" for i in range(count)]),
            random.choice(["", "", "", *map(str, range(count // 2))], count),
            random.choice(["a", "b"], count, p=[0.8, 0.2]),
            random.choice([np.nan, 1, 2, 3], count),
            [None, int(random.integers(count + 1))][random.integers(2)],
        )
        prices = np.geomspace(0.99 * self.low, 1.01 * self.high, 49).T
        logs = np.log(self.size)[:, None] - self.steepness[:, None] * (prices - self.regular[:, None])
        table = DemandGrid(prices, logs, self.low, self.high, self.low, self.high, self.low)
        self.offers = Offers(
            table, self.cost, self.regular, Lattice(np.full(count, step), np.zeros((count, 1)))
        )
        self.wanted = np.array(
            [own[self.profits(own[:, None])[:, i].argmax()] for i, own in enumerate(self.allowed)]
        )

    def profits(self, prices):
        return (prices - self.cost) * self.size * np.exp(-self.steepness * (prices - self.regular))

    def obeys(self, prices, among):
        """`prices` is [choice, product]."""
        rules, is_fine = self.rules, np.ones(len(prices), bool)
        for i, j in itertools.permutations(np.flatnonzero(among), 2):
            is_family = rules.family[i] and rules.family[i] == rules.family[j]
            if is_family or (rules.shelf[i] == rules.shelf[j] and rules.rung[i] < rules.rung[j]):
                is_fine &= prices[:, i] <= prices[:, j] + 1e-9
        moves = np.sum((np.abs(prices - self.regular) > 1e-9) & among, axis=1)
        return is_fine & (rules.max_moves is None or moves <= rules.max_moves)

    def settled(self, flipped=None):
        wanted = np.stack([self.wanted, self.wanted if flipped is None else flipped])
        found = settle(self.rules, self.offers, wanted, np.ones(len(self.cost), bool))
        return found, ~np.isin(np.arange(len(self.cost)), list(found.conflicts))


@given(st.integers(0, 10**6), st.integers(2, 14), st.sampled_from([0.01, 0.1, 0.25]))
def test_no_rule_is_ever_broken(seed, count, step):
    case = Case(seed, count, step)
    found, is_priced = case.settled()
    assert case.obeys(found.price[None], is_priced)
    for i in np.flatnonzero(is_priced):
        assert np.abs(case.allowed[i] - found.price[i]).min() < 1e-9


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([0.2, 0.25]))
def test_it_gains_what_an_exhaustive_search_does(seed, count, step):
    case = Case(seed, count, step)
    found, is_priced = case.settled()
    choices = np.array(list(itertools.product(*case.allowed)))
    choices = choices[case.obeys(choices, np.ones(count, bool))]
    assert is_priced.all() == (len(choices) > 0)
    if len(choices):
        best, kept, earned = (
            case.profits(one).sum(axis=-1).max() for one in (choices, case.regular, found.price)
        )
        assert best - earned <= 0.01 * abs(best - kept) + 1e-9
        assert found.cost.sum() == pytest.approx(case.profits(case.wanted).sum() - earned, abs=2e-3 * kept)


def test_a_contradiction_is_named_for_its_own_products_alone():
    case = Case(0, 4, 0.01)
    case.rules = ShopRules(
        case.rules.names, np.array(["x", "x", "", ""]), case.rules.shelf, np.full(4, np.nan), None
    )
    case.low[0], case.high[0] = case.high[1] + 1, case.high[1] + 2
    found, is_priced = case.settled()
    assert is_priced.tolist() == [False, False, True, True]
    assert all(word in found.conflicts[0] for word in ("--same-price", "p0", "p1"))
    np.testing.assert_array_equal(found.price[2:], case.wanted[2:])


def test_a_price_that_may_not_move_has_no_random_part():
    case = Case(1, 3, 0.01)
    case.low[:], case.high[:] = 0.9 * case.regular, 1.1 * case.regular
    case.rules = ShopRules(case.rules.names, np.full(3, ""), case.rules.shelf, np.full(3, np.nan), 0)
    found, _ = case.settled(flipped=case.regular + 0.5)
    np.testing.assert_allclose(found.price, case.regular)
    assert not found.random.any()
