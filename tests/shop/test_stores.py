"""A simulated chain, whose stores share their prices and their shocks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayesprice
from bayesprice.api.loading import request_to_fit
from tests.helpers import by_product, codes, weekly


def chain(stores, own_prices=False):
    """The elasticity is -2 in every store, and each charges its own multiple of the chain's price."""
    random, parts = np.random.default_rng(0), []
    price, shock = np.repeat(random.uniform(9, 11, 20), 5), 0.2 * random.normal(size=100)
    for store in range(stores):
        own = np.repeat(random.uniform(9, 11, 20), 5) if own_prices else price
        sales = weekly(seed=store, price=own, level=shock + 0.1 * store, noise=0.03)
        parts.append(
            sales.assign(store=store, price=(own * (1 + 0.01 * store)).round(2), area="NS"[store % 2])
        )
    return pd.concat(parts, ignore_index=True)


def fitted(sales, **flags):
    return by_product(bayesprice.fit(sales, store="store", **flags))


def width(product):
    return product["elasticity_high"] - product["elasticity_low"]


def test_stores_on_the_same_prices_are_one_experiment():
    one = fitted(chain(1))["A"]
    assert width(fitted(chain(12))["A"]) == pytest.approx(width(one), rel=0.15)
    for zone in fitted(chain(12), zone="store").values():
        assert width(zone) > 0.7 * width(one)


def test_stores_on_their_own_prices_add_what_least_squares_finds_between_them():
    sales = chain(12, own_prices=True)
    relative = sales.price / sales.groupby("store").price.transform("median")
    exact = smf.ols("np.log(units) ~ x + C(store) + C(week)", sales.assign(x=relative)).fit()
    asked = request_to_fit(sales, {"store": "store"})
    between = replace(asked, model=replace(asked.model, effects=())).fitted().zones.between
    assert between.score[0, 0] / between.precision[0, 0, 0] == pytest.approx(exact.params.x, abs=exact.bse.x)
    assert between.precision[0, 0, 0] ** -0.5 == pytest.approx(exact.bse.x, rel=0.35)
    # Slow effects move with the price, and so take some of that evidence.
    between = asked.fitted().zones.between
    error = between.precision[0, 0, 0] ** -0.5
    assert between.score[0, 0] * error**2 == pytest.approx(exact.params.x, abs=1.645 * error)


def test_a_store_that_opens_closes_or_misses_a_week_is_no_change_in_demand():
    whole = chain(6)
    place = whole.groupby("store").cumcount()
    gone = ((whole.store == 5) & (place < 60)) | ((whole.store == 4) & (place > 80)) | (whole.index % 17 == 0)
    steady, patchy = fitted(whole)["A"], fitted(whole[~gone])["A"]
    assert patchy["elasticity"] == pytest.approx(steady["elasticity"], abs=0.1)
    assert "step-change" not in codes(patchy)


def test_each_zone_gets_a_row_and_limits_hold_in_every_store():
    sales = chain(6)
    found = bayesprice.recommend(
        sales, store="store", zone="area", cost=9, max_price=12, max_change="none"
    ).to_frame()
    assert found["product"].tolist() == ["A / N", "A / S"]
    last = sales.groupby("store").last()
    charged = last.price * (1 + last.area.map(dict(zip("NS", found.change, strict=True))))
    assert charged.max() == pytest.approx(12, abs=0.02)
    assert charged.max() <= 12 + 1e-9


@pytest.mark.slow
def test_substitutes_prices_improve_the_backtest_of_a_real_chain(real_data):
    sales = pd.read_csv(real_data / "oj_stores.csv")
    sales, flags = sales[sales.store < 50], {"store": "store", "covariate": ["deal", "feature"]}
    found, alone = (bayesprice.backtest(sales, category=kind, **flags).to_dict() for kind in (None, "none"))
    assert found["rmse_log"] < alone["rmse_log"] < found["rmse_log_least_squares"]
    assert 0.88 <= found["coverage"] <= 0.92
