"""What past prices are taken for, in simulated histories whose causes are known."""

import numpy as np
import pandas as pd
import pytest

from bayesprice.sales import read_sales
from bayesprice.shop import assignment
from bayesprice.shop.panel import Panel
from bayesprice.shop.prices.path import read_prices
from tests.helpers import weekly

WEEK = np.arange(100)


def path_of(*products, **flags):
    return read_prices(Panel(read_sales(pd.concat(products), **flags)))


def test_a_dip_that_comes_back_is_a_deal_and_a_cut_that_lasts_is_not():
    on_deal = (WEEK % 9 == 4) | (WEEK == 99)
    path = path_of(weekly(price=np.where(WEEK < 53, 10.0, 8.0) * np.where(on_deal, 0.75, 1)))
    np.testing.assert_array_equal(path.on_deal, on_deal)
    assert (path.price[-1], path.last_regular[0]) == (6.0, 8.0)


def test_a_change_is_fresh_at_first_and_fades_by_half_each_week():
    path = path_of(weekly(price=np.where(WEEK < 50, 10.0, 9.0)))
    fresh = path.gap(half_life=1)
    assert fresh[49] == 0 > fresh[50]
    np.testing.assert_allclose(fresh[51:55] / fresh[50:54], 0.5)


def test_prices_that_follow_costs_are_put_in_todays_money():
    level = 1.12 ** (WEEK / 52.18)
    shop = [weekly(f"P{i}", seed=i, price=(5 + i) * level).assign(cost=(3 + i) * level) for i in range(8)]
    path = path_of(*shop, cost="cost")
    assert path.calibration.inflation.yearly(7) == pytest.approx(0.12, abs=0.01)
    assert np.ptp(np.log(path.price[:100])) < 0.01


@pytest.mark.parametrize(("reaction", "low", "high"), [(0.0, 0.0, 0.3), (0.3, 0.9, 1.0)])
def test_prices_that_followed_demand_are_doubted(reaction, low, high):
    random, shop = np.random.default_rng(0), []
    for i in range(30):
        level = np.convolve(random.normal(0, 0.15, 109), 0.7 ** np.arange(10), "valid")
        price = np.repeat(random.uniform(9.5, 10.5, 10), 10) * np.exp(reaction * level)
        shop.append(weekly(f"P{i}", seed=i, price=price.round(2), level=level))
    assert low <= path_of(*shop).calibration.endogeneity <= high


def test_without_a_journal_no_move_is_taken_for_ours():
    names = [f"P{i:02}" for i in range(30)]
    sales = read_sales(weekly())
    numbers = assignment.period_numbers(assignment.period_zero(sales), sales.time)
    coins = np.array([assignment.coins(0, names, np.full(30, number)) for number in numbers]).T
    prices = 10 * np.exp(np.cumsum(0.04 * coins * (WEEK >= 90), axis=1))
    path = path_of(*(weekly(name, price=own.round(2)) for name, own in zip(names, prices, strict=True)))
    assert not np.any([path.is_advised, path.is_ours, path.own, path.random])


def test_a_coin_depends_on_the_product_and_not_on_its_place():
    periods = np.arange(2000)
    first, second = (
        assignment.coins(0, names, periods, np.full(2000, names.index("b"))) for names in (["a", "b"], ["b"])
    )
    np.testing.assert_array_equal(first, second)
    assert abs(first.mean()) < 0.07


def test_a_price_that_follows_a_competitors_column_is_not_doubted_for_it():
    random, shop = np.random.default_rng(99), []  # apart from the products' own noise
    for i in range(12):
        theirs = np.cumsum(random.normal(0, 0.03, 100))
        frame = weekly(f"P{i}", seed=i, price=(10 * np.exp(0.6 * theirs)).round(2))
        shop.append(frame.assign(competitor_price=(10 * np.exp(theirs)).round(2)))
    assert path_of(*shop).calibration.endogeneity < 0.3
    assert path_of(*shop, competitor="none").calibration.endogeneity > 0.5


@pytest.mark.parametrize(("stood", "regular"), [(1, 10.0), (2, 9.0)])
def test_a_cut_that_outlasts_the_shops_deals_is_the_regular_price(stood, regular):
    price = np.where(WEEK % 9 == 4, 8.5, 10.0)
    price[90:] = 10.0
    price[-stood:] = 9.0
    assert path_of(weekly(price=price)).last_regular[0] == regular


def test_prices_that_rise_as_a_season_ends_are_no_inflation():
    rising = WEEK / 100 * 0.2
    for fall, source in ((0.0, "prices"), (-8.0, "")):
        shop = [
            weekly(f"P{i}", seed=i, price=(10 * np.exp(rising)).round(2), elasticity=0.0, level=fall * rising)
            for i in range(6)
        ]
        assert path_of(*(one[:35] for one in shop)).calibration.inflation.source == source
