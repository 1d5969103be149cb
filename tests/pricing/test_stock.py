"""`recommend` on simulated goods that must sell by a date."""

import json

import numpy as np
import pandas as pd
import pytest

import bayesprice
from tests.helpers import by_product, codes, weekly

# Each sells 300 a week at a price of 10, with an elasticity of -3 there.
STOCKS = {"scarce": 2000, "glut": 12000, "ample": 1e7, "gone": 0, "negative": -4, "late": 50, "restocked": 20}
SELL_BY = {"late": "2025-11-01", "restocked": None}


@pytest.fixture(scope="module")
def shop():
    parts = []
    for seed, (name, left) in enumerate(STOCKS.items()):
        price = np.append(np.repeat(np.random.default_rng(seed).uniform(9, 11, 19), 5).round(2), [10.0] * 5)
        sales = weekly(name, seed=seed, price=price, elasticity=-3, noise=0.08)
        stock = np.append(np.full(99, np.nan), left)
        parts.append(
            sales.assign(stock=stock, until=SELL_BY.get(name, "2026-02-09"), worth=6.0 * (name == "ample"))
        )
    return pd.concat(parts, ignore_index=True)


def advise(shop, **flags):
    return bayesprice.recommend(
        shop, **{"cost": 6, "stock": "stock", "sell_by": "until", "horizon": 10, **flags}
    )


@pytest.fixture(scope="module")
def result(shop):
    return advise(shop, salvage="worth", max_price=14)


@pytest.mark.slow
def test_scarce_stock_gets_about_the_price_that_just_sells_it(result):
    found = by_product(result)["scarce"]
    assert (found["stock"], found["periods_left"], len(found["planned_prices"])) == (2000, 10, 10)
    path = np.array(found["planned_prices"])
    sales = np.diff(np.minimum(np.cumsum(300 * np.exp(-0.3 * (path - 10))), 2000), prepend=0)
    assert found["price"] == path[0]
    assert path @ sales > 0.95 * 2000 * (10 + np.log(1.5) / 0.3)
    assert 0.1 < found["sell_out_chance"] < 0.95
    assert found["expected_left_low"] <= found["expected_left"] <= found["expected_left_high"] < 800
    true = (path @ sales - 2000 * 10) / 10
    assert found["expected_gain_low"] < true < found["expected_gain_high"]


@pytest.mark.slow
def test_a_glut_is_marked_down_in_steps_below_cost_and_the_prices_seen(result):
    found = by_product(result)["glut"]
    path = np.array([10, *found["planned_prices"]])
    assert path[1] == 7.5
    assert path[-1] < 6
    assert np.all(path[1:] / path[:-1] >= 0.75 - 1e-9)
    assert "beyond-prices-seen" in codes(found)
    assert "below-cost" not in codes(found)


def test_ample_stock_at_its_cost_and_restocked_goods_get_the_usual_prices(shop):
    shop = shop[shop["product"].isin(["ample", "restocked"])]
    dated, usual = (by_product(advise(shop, **flags)) for flags in ({"salvage": 6}, {"sell_by": None}))
    for name in dated:
        assert dated[name]["price"] == usual[name]["price"]
        assert dated[name]["expected_gain"] == pytest.approx(usual[name]["expected_gain"])
    assert dated["restocked"]["planned_prices"] is None


@pytest.mark.parametrize(
    ("name", "words"), [("gone", "sold out"), ("negative", "negative"), ("late", "passed")]
)
@pytest.mark.slow
def test_stock_that_cannot_be_priced_says_why(result, name, words):
    found = by_product(result)[name]
    assert found["price"] is None
    assert words in found["notes"][0]["message"]


@pytest.mark.slow
def test_markdowns_never_rise(shop):
    for found in by_product(advise(shop, markdown_only=True)).values():
        if found["planned_prices"]:
            assert np.all(np.diff([10, *found["planned_prices"]]) <= 0)


@pytest.mark.slow
def test_every_form_of_output_has_the_plan(result):
    assert "Planned prices" in repr(result)
    assert "nan" not in repr(result).lower()
    assert len(json.loads(result.to_json())["products"]) == len(STOCKS)
    assert len(result.to_frame().set_index("product").planned_prices["glut"].split()) == 10


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"sell_by": "2025-01-01"}, "has passed"),
        ({"sell_by": None, "markdown_only": True}, "--sell-by"),
        ({"stock": "none"}, "--stock COL"),
        ({"salvage": -1}, "--salvage"),
    ],
)
def test_flags_that_cannot_work_name_the_fix(shop, flags, words):
    with pytest.raises(ValueError, match=words):
        advise(shop, **flags)
