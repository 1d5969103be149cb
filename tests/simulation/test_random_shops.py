"""The causes in simulated shops, their population, and the scores of a season."""

import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesprice
from bayesprice.api.simulate_weekly import PricerAdviser
from bayesprice.simulation.habits import KEYS, Habits, given_habits
from bayesprice.simulation.random_shops import population, random_habits
from bayesprice.simulation.routine import Advice, Score, play, summarise
from bayesprice.simulation.shop import SimulatedShop

# Each product sells about 100,000 units a week, so its Poisson error is 0.3%.
QUIET = {"deals": 0, "stockpiling": 0, "noise": 0, "swing": 0, "repricing": 0, "mispricing": 0}
QUIET |= {"min_units": 1e5, "max_units": 1e5, "history": 2}


def quiet(**keys):
    return SimulatedShop(Habits(**QUIET | keys), 0, 0)


def wide(shop, column):
    return shop.sales().pivot(index="week", columns="product", values=column).to_numpy(float)


def held_at(shop, factor, weeks):
    """The shop's units in each week at one multiple of its regular prices, over their lasting units."""
    prices = factor * shop.regular
    lasting = shop.lasting_profit(prices) / (prices - wide(shop, "cost")[-1])
    return np.array([np.mean(shop.follow(prices)[1] / lasting) for _ in range(weeks)])


def test_the_original_keys_give_the_sales_of_the_last_release():
    shop = SimulatedShop(Habits(category=4, reaction=0.2, inflation=0.1, followed=0.5), 1, 2)
    shop.follow(shop.best)
    assert (shop.sales().units.sum(), shop.sales().price.sum()) == pytest.approx(
        (542099, 28573.21677), rel=1e-9
    )


@pytest.mark.parametrize("index", range(8))
def test_an_optimiser_finds_the_best_prices_of_a_random_shop(index):
    shop = population(3, 8, products=9, history=12)[index]
    found = optimize.minimize(
        lambda logs: -np.log(shop.lasting_profit(np.exp(logs)).sum()), np.log(shop.regular), tol=1e-9
    )
    np.testing.assert_allclose(np.exp(found.x), shop.best, rtol=2e-3)


def test_sales_settle_at_the_lasting_demand_when_every_passing_cause_is_present():
    causes = {"stockpiling": 1, "loss_aversion": 2, "slow_response": 0.4, "competitor": 0.5}
    ratios = held_at(quiet(**causes, category=4, products=200), 1.1, 120)
    assert ratios[0] < 0.9
    assert ratios[80:].mean() == pytest.approx(1, abs=0.02)  # the competitor's own moves add some noise


@pytest.mark.parametrize(
    ("keys", "at_first"),
    [
        ({"stockpiling": 2, "stockpiling_weeks": 3}, 1.1**-2),
        ({"loss_aversion": 3, "loss_aversion_weeks": 3}, 1.1**-3),
        ({"slow_response": 0.4, "slow_response_weeks": 3}, 1.1 ** (0.4 * 2)),
    ],
)
def test_a_passing_effect_of_a_rise_has_its_size_and_half_life(keys, at_first):
    ratios = held_at(quiet(curve="constant-elasticity", min_margin=0.5, max_margin=0.5, **keys), 1.1, 7)
    np.testing.assert_allclose(ratios[[0, 3, 6]], at_first ** np.array([1, 0.5, 0.25]), rtol=3e-3)


def test_loss_aversion_ignores_a_cut():
    np.testing.assert_allclose(held_at(quiet(loss_aversion=3), 0.9, 3), 1, rtol=3e-3)


def test_a_competitor_is_copied_takes_sales_and_answers():
    keys = {"curve": "constant-elasticity", "min_margin": 0.5, "max_margin": 0.5, "competitor": 0.6}
    shop = quiet(**keys, history=60, repricing=0.2, competitor_answer=0)
    logs = [np.log(wide(shop, name)[:-2]) for name in ("units", "price", "competitor_price")]
    units, ours, theirs = ((one - one.mean(axis=0)).ravel() for one in logs)
    np.testing.assert_allclose(np.linalg.lstsq(np.c_[ours, theirs], units)[0], [-2, 1.2], atol=0.02)
    assert np.polyfit(theirs, ours, 1)[0] == pytest.approx(0.7, abs=0.1)
    raised, kept = (quiet(**keys, competitor_answer=0.5) for _ in range(2))
    held_at(raised, 1.21, 30), held_at(kept, 1, 30)
    answer = wide(raised, "competitor_price")[-1] / wide(kept, "competitor_price")[-1]
    np.testing.assert_allclose(answer, 1.1, rtol=5e-3)


def test_a_category_shares_a_season_whose_peak_has_deals_and_lower_prices():
    keys = {"seasonality": 0.4, "category": 200, "products": 200, "history": 54, "display": 1}
    shop = quiet(**keys)
    held_at(shop, 1, 52)
    logs = np.log(wide(shop, "units")[54:])
    np.testing.assert_allclose(np.ptp(logs, axis=0), 0.8, atol=0.03)
    peak = (54 + logs.mean(axis=1).argmax()) % 52
    trough = (peak + 26) % 52
    prices = wide(shop, "price")
    assert (prices[peak] < prices[trough]).all()
    on_deal = wide(quiet(**keys, deals=0.2), "price") < prices[:54]
    assert on_deal[peak].mean() > 0.28 > 0.08 > on_deal[trough].mean()


def test_the_yearly_sale_comes_when_everyone_shops_anyway():
    shop = quiet(yearly_sale=1.5, history=104, products=200)
    is_cut, units = wide(shop, "price") < shop.regular, wide(shop, "units")
    assert np.flatnonzero(is_cut.any(axis=1)).tolist() == [46, 98]
    assert is_cut[46].mean() == pytest.approx(0.85, abs=0.07)
    np.testing.assert_allclose((units[46] / units[45])[~is_cut[46]], 2.5, rtol=0.02)


def test_products_are_launched_dear_and_age_and_levels_wander():
    shop = quiet(launches=0.4, history=60, products=300)
    prices = wide(shop, "price")
    is_late = np.isnan(prices[0])
    assert is_late.mean() == pytest.approx(0.4, abs=0.08)
    assert np.isfinite(prices[-8:]).all()
    at_launch = shop.sales().groupby("product").price.first().to_numpy()
    np.testing.assert_allclose(np.log(at_launch / shop.regular)[is_late], 0.15, atol=3e-3)
    aged = np.log(wide(quiet(ageing=0.3, history=53, products=300), "units"))
    assert np.mean(aged[52] - aged[0]) == pytest.approx(-0.3, abs=0.03)
    walk = np.log(wide(quiet(wander=0.03, history=65, products=500), "units"))
    np.testing.assert_allclose((walk[[16, 64]] - walk[0]).std(axis=1), [0.12, 0.24], rtol=0.1)


def test_a_seller_may_take_one_margin_or_know_only_the_mean_one():
    sales = quiet(cost_plus=0.35).sales()
    np.testing.assert_allclose(1 - sales.cost / sales.price, 0.35, atol=2e-3)
    known, unknown = (quiet(costs_known=flag, min_margin=0.2, max_margin=0.6) for flag in (1, 0))
    sales = known.sales()
    margin = 1 - (sales.cost @ sales.units) / (sales.price @ sales.units)
    assert unknown.cost_flags() == {"margin": pytest.approx(margin, abs=0.006)}
    assert "cost" not in unknown.sales()
    assert np.ptp(wide(quiet(history=40), "price"), axis=0).max() == 0


def test_deals_can_end_the_history_and_go_on_without_becoming_regular_prices():
    shop = quiet(deals=0.3, ends_on_deal=1, deals_continue=1, products=1000, history=5)
    assert np.mean(wide(shop, "price")[-1] < shop.regular) == pytest.approx(0.3, abs=0.05)
    for _ in range(2):
        charged = shop.follow(np.full(1000, np.nan))[0]
        assert np.mean(charged < shop.regular) == pytest.approx(0.3, abs=0.05)
        np.testing.assert_array_equal(shop.shelf, shop.regular)


def test_the_population_varies_every_key_within_its_range():
    drawn = pd.DataFrame(asdict(random_habits(0, index)) for index in range(200))
    assert {key for key in KEYS if drawn[key].nunique() == 1} == {"labelled"}
    assert (drawn.products.min(), drawn.products.max()) == (12, 64)
    for keys in drawn.to_dict("records"):
        assert given_habits("shops", keys) == keys
    assert random_habits(1, 0) != random_habits(0, 0)
    pd.testing.assert_frame_equal(population(0, 1)[0].sales(), population(0, 2)[0].sales())


def test_every_shop_of_the_benchmark_has_a_usable_export():
    for shop in population(0, 24):
        sales = shop.sales()
        numbers = sales.select_dtypes("number")
        assert np.isfinite(numbers).all(axis=None)
        assert (numbers.drop(columns="units") > 0).all(axis=None)
        assert sorted(set(sales["product"])) == shop.products


def test_the_scores_of_a_rise_match_the_closed_form():
    keys = {"curve": "constant-elasticity", "min_margin": 0.5, "max_margin": 0.5, "underpricing": 0.2}
    shop = quiet(**keys, loss_aversion=2, loss_aversion_weeks=1)
    score = play(shop, lambda *_, **__: Advice(shop.best, (6.0, 5.0, 7.0)), weeks=3).score
    # With an elasticity of −2, profit at a share r of the best price is proportional to (r − 0.5) / r².
    ratio = 0.5 / (0.3 / 0.8**2)
    gain, season = 100 * (ratio - 1), 100 * (ratio * np.mean(0.8 ** np.array([2, 1, 0.5])) - 1)
    assert score == pytest.approx(Score(gain, season, gain, gain, 6, 5, 7, 100 / 3), abs=0.03)
    assert score.held


def test_keeping_prices_scores_nothing_whatever_the_deals_and_luck():
    for shop in population(1, 4, inflation=0, slow_response=0, loss_aversion=0, deals=0.3, deals_continue=1):
        score = play(shop, lambda *_, **__: Advice({}), weeks=3).score
        assert score[1:] == pytest.approx((0, 0, 0, None, None, None, 0), abs=1e-9)
        assert not score.held


def test_the_summary_counts_as_documented():
    scores = [
        Score(10, 5, 8, 3, 3, 2, 4, 10),
        Score(4, 1, -2, 1, 3, 2, 4, 20),
        Score(1, -3, 0, 0, 0, 0, 0, 30),
        Score(5, 4, -0.9, 1, None, None, None, 40),
    ]
    assert summarise(scores) == (50, 50, -3, 50, 25)
    assert summarise(scores[2:3]).median_share is None


@pytest.mark.parametrize(
    ("advice", "words"),
    [
        ([1.0, 2.0], "must return Advice"),
        (Advice([1.0]), "each of the 2 products"),
        (Advice([1.0, 0.0]), "positive price"),
        (Advice({"tea": 1.0}), "priced 'tea'"),
    ],
)
def test_advice_that_cannot_be_charged_is_refused(advice, words):
    with pytest.raises(bayesprice.InputError, match=words):
        play(quiet(products=2), lambda *_, **__: advice)


@pytest.mark.slow
@pytest.mark.parametrize("flags", [{}, {"covariate": ["competitor_price"]}])
def test_a_pricer_is_told_the_costs_and_any_competitor_that_it_takes(flags, monkeypatch):
    told, observe = [], bayesprice.Pricer.observe

    def recording(pricer, prices, units, context=None):
        observe(pricer, prices, units, context)
        told.append((context, pricer.explain().to_frame().cost.to_numpy()))

    monkeypatch.setattr(bayesprice.Pricer, "observe", recording)
    shop = SimulatedShop(Habits(products=12, history=30, competitor=0.5, inflation=0.5), 0, 0)
    play(shop, PricerAdviser(model="log-linear", drift="none", **flags), weeks=3)
    assert len(told) == 2
    np.testing.assert_allclose(told[-1][1], wide(shop, "cost")[-2], rtol=0.02)
    if flags:
        np.testing.assert_array_equal(told[-1][0]["competitor_price"], wide(shop, "competitor_price")[-2])


@pytest.mark.slow
def test_the_benchmark_gives_the_same_scores_in_every_form():
    flags = {"model": "log-linear", "drift": "none"}
    result = bayesprice.simulate("shops:products=12,history=30", runs=2, periods=3, seed=1, **flags)
    shops = population(1, 2, products=12, history=30)
    scores = [play(shop, PricerAdviser(seed=1, **flags), 3).score for shop in shops]
    assert result.scores == {"auto": scores}
    data = json.loads(result.to_json(), parse_constant=pytest.fail)
    assert data["policies"][0]["summary"] == summarise(scores)._asdict()
    assert [row["season"] for row in data["policies"][0]["shops"]] == [one.season for one in scores]
    assert data["habits"] == [asdict(shop.habits) for shop in shops]
    frame = result.to_frame()
    assert frame.end.tolist() == [one.end for one in scores]
    assert not frame.isna().any(axis=None)
    assert "simulated shop" in repr(result)
    assert "median share" in repr(result)
