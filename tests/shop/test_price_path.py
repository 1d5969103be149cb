"""What past prices are taken for, in simulated histories whose causes are known."""

import numpy as np
import pandas as pd
import pytest

from bayesprice.demand.terms import CARRY_OVER, RANDOM
from bayesprice.sales import read_sales
from bayesprice.shop import assignment as chance
from bayesprice.shop.prices.path import read_past
from tests.helpers import weekly

WEEK = np.arange(100)


def past_of(*products, **flags):
    return read_past(read_sales(pd.concat(products), **flags), None, 0)


def test_a_dip_that_comes_back_is_a_deal_and_a_cut_that_lasts_is_not():
    on_deal = (WEEK % 9 == 4) | (WEEK == 99)
    past = past_of(weekly(price=np.where(WEEK < 53, 10.0, 8.0) * np.where(on_deal, 0.75, 1)))
    np.testing.assert_array_equal(past.on_deal, on_deal)
    assert (past.tracks.last[0], past.tracks.regular[0]) == (6.0, 8.0)


def test_a_change_is_fresh_at_first_and_fades_by_half_each_week():
    past = past_of(weekly(price=np.where(WEEK < 50, 10.0, 9.0)))
    fresh = past.regressors[CARRY_OVER]
    assert fresh[49] == 0 > fresh[50]
    np.testing.assert_allclose(fresh[51:55] / fresh[50:54], 0.5)


def test_prices_that_follow_costs_are_put_in_todays_money():
    level = 1.12 ** (WEEK / 52.18)
    shop = [weekly(f"P{i}", seed=i, price=(5 + i) * level).assign(cost=(3 + i) * level) for i in range(8)]
    past = past_of(*shop, cost="cost")
    assert past.inflation.yearly == pytest.approx(0.12, abs=0.01)
    assert np.ptp(np.log(past.price[:100])) < 0.01


@pytest.mark.parametrize(("reaction", "low", "high"), [(0.0, 0.0, 0.3), (0.3, 0.9, 1.0)])
def test_prices_that_followed_demand_are_doubted(reaction, low, high):
    random, shop = np.random.default_rng(0), []
    for i in range(30):
        level = np.convolve(random.normal(0, 0.15, 109), 0.7 ** np.arange(10), "valid")
        price = np.repeat(random.uniform(9.5, 10.5, 10), 10) * np.exp(reaction * level)
        shop.append(weekly(f"P{i}", seed=i, price=price.round(2), level=level))
    assert low <= past_of(*shop).tracks.reaction[0] <= high


@pytest.mark.parametrize(("seed", "periods"), [(0, 10), (1, 0)])
def test_without_a_journal_our_own_coins_are_recognised_and_no_others(seed, periods):
    names = [f"P{i:02}" for i in range(30)]
    sales = read_sales(weekly())
    numbers = chance.period_numbers(chance.period_zero(sales), sales.time)
    coins = np.array([chance.coins(seed, names, np.full(30, number)) for number in numbers]).T
    prices = 10 * np.exp(np.cumsum(0.04 * coins * (WEEK >= 90), axis=1))
    past = past_of(*(weekly(name, price=own.round(2)) for name, own in zip(names, prices, strict=True)))
    assert past.advised_periods == periods
    assert past.regressors[RANDOM].any() == bool(periods)


def test_a_coin_depends_on_the_product_and_not_on_its_place():
    periods = np.arange(2000)
    first, second = (
        chance.coins(0, names, periods, np.full(2000, names.index("b"))) for names in (["a", "b"], ["b"])
    )
    np.testing.assert_array_equal(first, second)
    assert abs(first.mean()) < 0.07
