"""A pricer that refits its panel: it started from sales, or was given a seller's history or an effect."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import bayesprice
from bayesprice import Effect, InputError, Pricer
from bayesprice.shop.state import ShopState
from tests.helpers import by_product, codes, weekly
from tests.live.shops import RANGE, demand, steady

IDS = list("ABC")


class Holiday(Effect):
    name = "holiday"
    is_passing = True

    def regressor(self, path):
        return path.date.astype("datetime64[M]").astype(int) % 12 == 11


def sales(weeks=40, **more):
    return pd.concat(weekly(name, weeks, seed, **more) for seed, name in enumerate(IDS)).round({"units": 0})


def observe(pricer, frame):
    for date, week in frame.set_index("product").groupby("week"):
        pricer.observe(week.price, week.units, period=date)
    return pricer


def refits(pricer):
    return pricer._state.now.refits(pricer._state.setup)


def test_it_refits_once_a_period_and_only_when_asked(monkeypatch):
    pricer, fits, refit = Pricer.from_sales(sales(), cost=6), [], ShopState.refit
    monkeypatch.setattr(ShopState, "refit", lambda *given: fits.append(1) or refit(*given))
    for _ in range(3):
        pricer.observe(10, 300)
    assert not fits
    np.testing.assert_array_equal(pricer.price(), pricer.explain().to_frame().price)
    assert len(fits) == 1
    pricer.set(["A"], cost=12, price_range=(12, 20))
    assert pricer.price()[0] >= 12


def test_corrected_and_late_periods_give_the_fit_of_the_final_file():
    frame = sales(70)
    weeks = [week for _, week in frame.groupby("week")]
    pricer = observe(Pricer.from_sales(pd.concat(weeks[:30]), cost=6, horizon=None), pd.concat(weeks[30:60]))
    observe(pricer, pd.concat([weeks[60].assign(units=1), *weeks[62:]]))
    pricer = observe(Pricer.from_bytes(pricer.to_bytes()), pd.concat(weeks[60:62]))
    wanted, found = bayesprice.recommend(frame, cost=6).to_frame(), pricer.explain().to_frame()
    np.testing.assert_allclose(found[["price", "elasticity"]], wanted[["price", "elasticity"]], rtol=1e-6)


def test_a_new_product_starts_from_the_shop_and_then_takes_part():
    pricer = Pricer.from_sales(sales(), cost=6)
    before = pricer.price()
    pricer.add(["new"], price_range=(7, 30), cost=6)
    np.testing.assert_allclose(pricer.price()[:3], before, rtol=0.02)
    advice = pricer.explain()
    assert "new-product" in codes(by_product(advice)["new"])
    assert np.isfinite(json.loads(advice.to_json())["gain_low"])
    assert pricer.price()[3] == pytest.approx(6 + 5, rel=0.2)
    for _ in range(3):
        pricer.observe(pricer.price(), 300 * np.exp(2 - pricer.price() / 5))
    assert by_product(pricer.explain())["new"]["n"] == 3
    pricer.remove(pricer.products)
    pricer.add(["only"], price_range=(7, 30), cost=6)
    assert 7 <= pickle.loads(pickle.dumps(pricer)).price()[0] <= 30


def test_following_the_advice_moves_no_assumed_cost_and_a_real_one_replaces_it():
    pricer = Pricer.from_sales(sales(price=np.repeat([9.0, 11.0, 8.0, 10.0], 10)), margin=0.4)
    before = pricer.explain().to_frame().cost
    for _ in range(8):
        pricer.observe(pricer.price(), 300 * np.exp(2 - pricer.price() / 5))
    pricer.set(["C"], cost=5.0)
    after = Pricer.from_bytes(pricer.to_bytes()).explain().to_frame()
    np.testing.assert_allclose(after.cost, [*before[:2], 5.0])
    assert after.cost_assumed.tolist() == [True, True, False]


def test_a_refused_period_changes_nothing():
    frame = sales(units=30.0).assign(visitors=200)
    plain, counted = Pricer.from_sales(sales(), cost=6), Pricer.from_sales(frame, visitors="visitors", cost=6)
    for pricer, given, message in [
        (plain, (0.0, 5), "a price of 0"),
        (counted, (9.0, 5), "needs each period's visitors"),
        (counted, (9.0, 5, {"visitors": 4}), "cannot sell 5"),
    ]:
        before = pricer.to_bytes()
        with pytest.raises(InputError, match=message):
            pricer.observe(*given)
        assert pricer.to_bytes() == before


def test_the_saved_panel_stops_growing_and_stays_small():
    pricer, random, sizes = Pricer.from_sales(sales(104), cost=6), np.random.default_rng(0), []
    for _ in range(16 * 13):
        pricer.observe(random.uniform(8, 12, 3), random.uniform(200, 400, 3))
        sizes.append(len(pricer._state.history.time))
    assert max(sizes[-26:]) == max(sizes[-78:-52])
    assert pricer._recent().sales.lengths.tolist() == [156] * 3
    assert len(pricer.to_bytes()) < 3 * 15_000


@pytest.mark.parametrize(("whose", "expected"), [("seller's", True), ("own", False), ("random", False)])
def test_a_blank_pricer_refits_only_a_sellers_history(whose, expected):
    pricer, random = steady(), np.random.default_rng(0)
    for period in range(13):
        assert not refits(pricer)
        standing = np.where(np.arange(3) == period % 5, 4.0, 5.0)
        price = {"seller's": standing, "own": pricer.price().round(1), "random": random.uniform(2, 8, 3)}[
            whose
        ]
        pricer.observe(price, demand(price) * random.lognormal(0, 0.1, 3), period=period)
    pricer = Pricer.from_bytes(pricer.to_bytes())
    assert refits(pricer) == expected
    assert ("deals" in codes(pricer.explain().to_dict())) == expected
    pricer.observe(5.0, 40.5, period=2)
    assert refits(pricer) == expected


@pytest.mark.parametrize("is_blank", [False, True])
def test_a_users_effect_is_learnt_and_must_be_passed_again(is_blank):
    frame = sales(60, noise=0.05)
    frame["units"] *= np.where(frame.week.dt.month == 12, 1.5, 1.0)
    if is_blank:
        pricer = Pricer((7, 20), None, IDS, cost=6, effect=Holiday())
        assert np.isfinite(pricer.price()).all()
        observe(pricer, frame)
    else:
        pricer = Pricer.from_sales(frame, cost=6, effect=Holiday())
    assert pricer._recent().shop.estimates.of("holiday").mean == pytest.approx(np.log(1.5), abs=0.1)
    assert "holiday" in codes(pricer.explain().to_dict())
    with pytest.raises(InputError, match="your own effect 'holiday'. Pass the same one"):
        Pricer.from_bytes(pricer.to_bytes())
    np.testing.assert_array_equal(
        Pricer.from_bytes(pricer.to_bytes(), effect=Holiday()).price(), pricer.price()
    )


def test_a_blank_pricer_keeps_the_pace_that_it_is_given():
    pricer, random, prices = steady(min_gap=3, max_total_change="none"), np.random.default_rng(0), []
    for _ in range(10):
        prices.append(pricer.price())
        pricer.observe(prices[-1], demand(prices[-1]) * random.lognormal(0, 0.1, 3))
        pricer = Pricer.from_bytes(pricer.to_bytes())
    for changes in (np.abs(np.diff(np.log(prices), axis=0)) > 0.003).T:
        assert changes.sum() > 1
        assert np.diff(np.flatnonzero(changes)).min() >= 3


@pytest.mark.parametrize(
    "more",
    [{"min_gap": 0}, {"change_cost": -1}, {"max_total_change": 30}, {"effect": "no-such"}, {"effect": 3}],
)
def test_bad_options_are_refused_at_once(more):
    with pytest.raises(InputError):
        Pricer(RANGE, **more)
