from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import special

import bayesprice
from bayesprice import Pricer
from bayesprice.shop.effects import BUILT_IN
from experiments.drift_regret import regrets
from tests.helpers import weekly

FIXTURES = Path(__file__).parent / "fixtures"
SLOPES = np.array([-0.2, -0.3, -0.5])


def steady(**more):
    return Pricer((1.0, 10.0), **{"horizon": 40, "products": 3, "drift": "none", "max_change": None, **more})


def run(pricer, periods, seed=0):
    random, charged = np.random.default_rng(seed), []
    for _ in range(periods):
        charged.append(pricer.price())
        pricer.observe(charged[-1], np.exp(5 + SLOPES * charged[-1] + 0.1 * random.normal(size=3)))
    return np.array(charged)


def state(pricer, tmp_path):
    pricer.save(tmp_path / "state.json")
    return (tmp_path / "state.json").read_text()


def test_it_learns_each_products_best_price_within_the_step_limit():
    pricer = Pricer((1.0, 10.0), horizon=40, products=3, cost=[0.0, 0.5, 1.0])
    prices = run(pricer, 40)
    np.testing.assert_allclose(prices[-1], [0.0, 0.5, 1.0] - 1 / SLOPES, rtol=0.12)
    assert np.abs(prices[1:] / prices[:-1] - 1).max() <= 0.25 + 1e-12
    assert pricer.horizon == 0


def test_past_its_horizon_it_is_myopic_on_least_squares():
    pricer, prices, units = steady(horizon=2), np.array([2.0, 8.0, 5.0]), np.array([90.0, 20.0, 50.0])
    for price, sold in zip(prices, units, strict=True):
        pricer.observe(price, sold)
    np.testing.assert_allclose(pricer.price(), -1 / np.polyfit(prices, np.log(units), 1)[0], rtol=1e-4)


def test_a_season_without_end_looks_52_periods_ahead():
    endless, finite = steady(horizon=None), steady(horizon=55)
    for pricer in (endless, finite):
        for price, sold in [(3.0, 50), (3.2, 48), (3.1, 40)]:
            pricer.observe(price, sold)
    np.testing.assert_array_equal(endless.price(), finite.price())


@pytest.mark.slow
def test_without_end_exploring_goes_on_only_if_demand_may_change():
    late = {
        drift: run(steady(horizon=None, drift=drift, max_change=0.25), 500)[300:]
        for drift in ("auto", "none")
    }
    moves = {drift: np.abs(np.diff(np.log(prices), axis=0)).max(axis=0) for drift, prices in late.items()}
    assert moves["auto"].min() > 0.02 > moves["none"].max()


@pytest.mark.parametrize("more", [{"policy": "thompson", "seed": 3}, {"drift": "auto", "max_change": 0.25}])
def test_a_loaded_pricer_goes_on_exactly(tmp_path, more):
    pricer = steady(**more)
    run(pricer, 8)
    np.testing.assert_array_equal(pricer.price(), pricer.price())
    pricer.save(tmp_path / "state.json")
    np.testing.assert_array_equal(run(Pricer.load(tmp_path / "state.json"), 8), run(pricer, 8))


def test_a_pricer_saved_in_format_1_prices_on():
    """It saw 30 periods of the market in `run`."""
    pricer = Pricer.load(FIXTURES / "pricer-1-drifting.json")
    assert pricer.horizon == 10
    np.testing.assert_allclose(run(pricer, 10)[-1], -1 / SLOPES, rtol=0.12)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('"periods-passed": 1', '"periods-passed": 2'), "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace('"version": 3', '"version": 4'), "newer bayesprice"),
    ],
)
def test_a_damaged_or_newer_file_gets_a_clear_error(tmp_path, damage, message):
    pricer = steady()
    run(pricer, 1)
    (tmp_path / "bad.json").write_text(damage(state(pricer, tmp_path)))
    with pytest.raises(ValueError, match=message):
        Pricer.load(tmp_path / "bad.json")


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    pricer = steady()
    before = state(pricer, tmp_path)
    run(pricer, 1)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(ValueError, match="No space"):
        pricer.save(tmp_path / "state.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == [before]


@pytest.mark.parametrize(
    ("prices", "units", "context"),
    [
        (2.0, [1, -1, 1], None),
        ([2, np.nan, 2], 5, None),
        (0.0, 5, None),
        ([2, 2], 5, None),
        (2.0, np.inf, None),
        (2.0, "many", None),
        (2.0, 5, {"promo": np.nan}),
        (2.0, 5, {"visitors": -9}),
    ],
)
def test_a_refused_period_changes_nothing(tmp_path, prices, units, context):
    pricer = steady()
    run(pricer, 2)
    before = state(pricer, tmp_path)
    with pytest.raises(bayesprice.InputError):
        pricer.observe(prices, units, context)
    assert state(pricer, tmp_path) == before


@pytest.mark.parametrize(
    "more",
    [
        {"price_range": (3, 1)},
        {"horizon": 0},
        {"cost": 20},
        {"policy": "bold"},
        {"model": "cubic"},
        {"max_change": -1},
    ],
)
def test_bad_settings_are_refused_at_once(more):
    with pytest.raises(bayesprice.InputError):
        Pricer(**{"price_range": (1, 10), **more})


def test_nan_units_teach_nothing_and_zero_units_lower_the_price():
    pricer = steady(policy="myopic", model="log-linear")
    for price, sold in [(2.0, 9.0), (4.0, 6.0)]:
        pricer.observe(price, sold)
    before = pricer.price()
    with pytest.warns(UserWarning, match="sold nothing"):
        pricer.observe([np.nan, 6.0, 6.0], [np.nan, 0, 4])
    assert pricer.price()[0] == before[0]
    assert pricer.price()[1] < 0.6 * before[1]


@pytest.mark.parametrize("drift", ["none", pytest.param("auto", marks=pytest.mark.slow)])
def test_stock_outs_are_lower_bounds(drift):
    random, pricer = np.random.default_rng(1), steady(policy="myopic", model="log-linear", drift=drift)
    stock = np.exp(5 + SLOPES * 4)
    for _ in range(200):
        price = random.uniform(2, 7, 3)
        demand = np.exp(5 + SLOPES * price + 0.1 * random.normal(size=3))
        context = {"stock": np.maximum(stock - demand, 0), "visitors": 500}
        pricer.observe(price, np.minimum(demand, stock), context)
    np.testing.assert_allclose(pricer.price(), -1 / SLOPES, rtol=0.12)


def test_zero_units_lower_the_price_where_stock_is_told():
    pricer = steady(policy="myopic", model="log-linear")
    for price in (4.0, 5.0, 6.0):
        pricer.observe(price, np.exp(5 - 0.2 * price), {"stock": 50})
    with pytest.warns(UserWarning, match="half a unit"):
        pricer.observe(7.0, [0, np.exp(5 - 0.2 * 7), np.nan])
    np.testing.assert_allclose(pricer.price()[1:], 5, rtol=0.05)
    assert pricer.price()[0] < 3


def test_a_covariate_may_turn_up_later():
    random, pricer = np.random.default_rng(1), steady(policy="myopic")
    for period in range(40):
        promo = period > 9 and period % 3 == 0
        price = random.uniform(4, 6, 3) - 2 * promo
        pricer.observe(
            price,
            np.exp(5 + SLOPES * price + promo + 0.03 * random.normal(size=3)),
            {"promo": 1} if promo else None,
        )
    np.testing.assert_allclose(pricer.price(), -1 / SLOPES, rtol=0.12)


def test_from_sales_starts_as_recommend_does_and_learns_on(tmp_path):
    frame = pd.concat([weekly("A", seed=1), weekly("B", seed=2, price=10.0)])
    pricer = Pricer.from_sales(frame, horizon=26, margin=0.4)
    assert pricer.products == ("A", "B")
    assert (
        pricer.price().tolist()
        == bayesprice.recommend(frame, horizon=26, margin=0.4).to_frame().price.tolist()
    )
    pricer.observe(pricer.price(), [250, 280])
    pricer.save(tmp_path / "state.json")
    np.testing.assert_array_equal(Pricer.load(tmp_path / "state.json").price(), pricer.price())
    with pytest.raises(ValueError, match="not fitted with"):
        pricer.price({"prom": 1})


@pytest.mark.slow
def test_a_users_model_learns_saves_and_refuses_the_impossible(tmp_path):
    def units(params, price, context):
        return dist.Binomial(100, logits=params["a"] + params["b"] * price)

    model, random = bayesprice.DemandModel(units, start={"a": 0.0, "b": -0.1}), np.random.default_rng(2)
    pricer = Pricer((0.1, 50.0), horizon=60, products=3, model=model)
    for _ in range(60):
        price = pricer.price()
        pricer.observe(price, random.binomial(100, 1 / (1 + np.exp(0.4 * price - 2))))
    np.testing.assert_allclose(pricer.price(), 5, rtol=0.15)
    with pytest.raises(ValueError, match="cannot sell 101"):
        pricer.observe(5.0, 101)
    pricer.save(tmp_path / "state.json")
    with pytest.raises(ValueError, match="Pass the same one"):
        Pricer.load(tmp_path / "state.json")
    np.testing.assert_array_equal(Pricer.load(tmp_path / "state.json", model=model).price(), pricer.price())


@pytest.mark.slow
def test_the_default_recovers_from_a_step_change():
    assert regrets((0.167, 3), 0.25, 200, changes=True, drift="auto", runs=512).mean() < 8


@pytest.mark.slow
@pytest.mark.parametrize("drift", ["none", "auto"])
@pytest.mark.parametrize("model", ["log-linear", "negative-binomial"])
def test_learning_online_agrees_with_fitting_the_file_and_both_withstand_a_wild_week(model, drift):
    frame, flags = weekly(weeks=31).round({"units": 0}), {"model": model, "drift": drift, "cost": 6.0}
    flags |= {"policy": "myopic", "max_change": None}
    usual = 6 - 1 / np.polyfit(frame.price[:30], np.log(frame.units[:30]), 1)[0]
    frame.loc[30, "units"] *= 30
    online = Pricer((5.0, 20.0), **flags)
    # The online learner has no effects of the price path, so the file is fitted without them too.
    flags |= {"max_price": 20, "effect": [f"no-{effect.name}" for effect in BUILT_IN]}
    for weeks, row in enumerate(frame.itertuples(), 1):
        online.observe(row.price, row.units)
        if weeks >= 30:
            assert online._state.now.groups
            fitted = bayesprice.recommend(frame[:weeks], **flags).to_frame().price[0]
            assert online.price()[0] == pytest.approx(fitted, rel=0.02)
            assert [online.price()[0], fitted] == pytest.approx([usual, usual], rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["log-linear", "negative-binomial"])
def test_a_pricer_from_sales_withstands_a_wild_week_as_the_file_does(model):
    frame = weekly(weeks=31).round({"units": 0})
    flags = {"model": model, "cost": 6.0, "policy": "myopic", "max_change": None, "max_price": 20}
    frame.loc[30, "units"] *= 30
    resumed = Pricer.from_sales(frame[:30], **flags)
    before = resumed.price()
    resumed.observe(frame.price[30], frame.units[30])
    for pricer in (resumed, Pricer.from_sales(frame, **flags)):
        assert pricer.price() == pytest.approx(before, rel=0.02)


def test_random_draws_follow_the_id_and_the_period_and_not_the_place():
    frame, flags = (
        pd.concat([weekly(name, seed=i) for i, name in enumerate("ABC")]),
        {"policy": "random", "cost": 6},
    )
    whole = bayesprice.recommend(frame, **flags).to_frame().set_index("product").price
    assert Pricer.from_sales(frame, only="C", **flags).price() == whole["C"]
    assert (
        bayesprice.recommend(frame[frame["product"] != "A"], **flags).to_frame().price.tolist()
        == whole[1:].tolist()
    )
    later = bayesprice.recommend(frame.assign(week=frame.week + pd.Timedelta(weeks=1)), **flags).to_frame()
    assert not np.allclose(later.price, whole)


@pytest.mark.slow
def test_a_mixture_from_a_file_goes_on_weighing_its_layouts():
    def sold(price):
        return random.poisson(200 * special.expit((6 - price) / 0.5) + 100 * np.exp(-0.05 * price))

    random = np.random.default_rng(0)
    price = random.uniform(9, 12, 20).round(2)
    pricer = Pricer.from_sales(
        weekly(weeks=20, price=price).assign(units=sold(price)), model="mixture", drift="none", cost=1
    )

    def layout():
        return np.argmax(
            pricer._recent().shop.groups[0].belief.state.exact.log_evidence[0] + 2 * np.eye(6)[0]
        )

    assert layout() == 0
    for price in random.uniform(3, 12, 40):
        pricer.observe(price, sold(price))
    assert layout() > 0
