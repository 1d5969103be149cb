"""`recommend`, a pricer from sales and a blank pricer agree, given the same simulated history."""

import copy
from dataclasses import replace

import numpy as np
import pytest

import bayesprice
from bayesprice import Pricer
from bayesprice.simulation.random_shops import random_habits
from bayesprice.simulation.routine import WEEKS, Advice, play
from bayesprice.simulation.shop import COMPETITOR_COLUMN, SimulatedShop

FIRST_WEEKS = 13


def shop_number(index, **fixed):
    """A shop of the benchmark's population."""
    return SimulatedShop(replace(random_habits(0, index), **fixed), 0, index)


def observe(pricer, sales):
    for date, week in sales.set_index("product").groupby("week"):
        if "cost" in week:
            pricer.set(week.index, cost=week.cost)
        context = {COMPETITOR_COLUMN: week[COMPETITOR_COLUMN]} if COMPETITOR_COLUMN in week else None
        pricer.observe(week.price, week.units, context, period=date)
    return pricer


def from_first_weeks(sales, **flags):
    is_first = sales.week.rank(method="dense") <= FIRST_WEEKS
    horizon = WEEKS + sales.week.nunique() - FIRST_WEEKS
    pricer = Pricer.from_sales(sales[is_first], horizon=horizon, **flags)
    # A product that is launched later is added as a back end would.
    later = sales[~sales["product"].isin(pricer.products)].groupby("product")
    if later.ngroups:
        pricer.add(list(later.groups), ranges(later), category=later.category.last())
    return observe(pricer, sales[~is_first])


def blank(sales):
    products = sales.groupby("product")
    horizon = WEEKS + sales.week.nunique()
    return observe(
        Pricer(ranges(products), horizon, list(products.groups), category=products.category.last()), sales
    )


def ranges(products):
    return products.price.min() / 2, products.price.max() * 1.5


def first_week(shop, advice):
    """The true gain of the first prices, and the promised one, in percent."""
    rows, gain = advice.to_frame().set_index("product"), advice.to_dict()["gain"]
    score = play(copy.deepcopy(shop), lambda *_, **__: Advice(rows.price), weeks=1).score
    return np.array([score.first, 100 * gain / (rows.expected_profit.sum() - gain)])


@pytest.mark.parametrize("index", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in range(1, 8))])
def test_the_same_history_gives_the_same_gain_and_promise(index):
    shop = shop_number(index, products=12)
    sales, costs = shop.sales(), shop.cost_flags()
    wanted = first_week(shop, bayesprice.recommend(sales, horizon=WEEKS, **costs))
    np.testing.assert_array_less(
        abs(first_week(shop, from_first_weeks(sales, **costs).explain()) - wanted), [1, 2]
    )
    if "cost" in costs:  # a blank pricer takes no margin
        np.testing.assert_array_less(abs(first_week(shop, blank(sales).explain()) - wanted), [3, 6])


def test_a_pricers_own_advice_serves_as_the_journal(tmp_path):
    shop = shop_number(0, products=12, launches=0.0)
    flags = {**shop.cost_flags(), "min_gap": 2, "change_cost": 0.5, "max_total_change": "20%"}
    pricer, before = Pricer.from_sales(shop.sales(), horizon=WEEKS, **flags), shop.shelf
    for week in range(4):
        advice = bayesprice.recommend(
            shop.sales(), horizon=WEEKS - week, journal=tmp_path / "journal", **flags
        )
        np.testing.assert_allclose(pricer.price(), advice.to_frame().price, rtol=1e-9)
        shop.follow(pricer.price())
        sales = shop.sales()
        pricer = Pricer.from_bytes(observe(pricer, sales[sales.week == sales.week.max()]).to_bytes())
    assert np.any(shop.shelf != before)
