import numpy as np
import pytest

from bayesprice import InputError, Pricer
from tests.live.shops import RANGE, demand, steady, taught


def season(**more):
    settings = {"horizon": 13, "products": ["coat", "sock"], "stock": {"coat": 100}, **more}
    return Pricer((4, 40), **settings, model="poisson", drift="none", max_change=None)


def test_stock_runs_down_and_follows_corrections_counts_and_deliveries():
    pricer = season()
    pricer.observe(10, 20, period=2)
    pricer.observe(10, 30, period=1)
    assert pricer.stock.tolist() == [50, np.inf]
    pricer.observe(10, 25, period=1)
    assert pricer.stock[0] == 55
    pricer.observe(10, 5, {"stock": {"coat": 48}}, period=3)
    assert pricer.stock[0] == 48
    pricer.set(["coat"], stock=200)
    pricer = Pricer.from_bytes(pricer.to_bytes())
    pricer.observe(10, 150, period=4)
    pricer.observe(10, 0, period=2)
    assert pricer.stock[0] == 50


@pytest.mark.parametrize(
    ("units", "more", "message"),
    [
        (41, {"period": 3}, "'coat': it sold 41 units, and had only 40"),
        (71, {"period": 1}, "the period 2 fails. Product 'coat': it sold 30 units, and had only 29"),
        (1, {"context": {"stock": -1}}, "'coat': its stock is -1"),
    ],
)
def test_more_sold_than_there_was_changes_nothing(units, more, message):
    pricer = season()
    for period in (1, 2):
        pricer.observe(10, 30, period=period)
    before = pricer.to_bytes()
    with pytest.raises(InputError, match=message):
        pricer.observe(10, units, **more)
    assert pricer.to_bytes() == before


@pytest.mark.parametrize(
    "more",
    [{"horizon": None}, {"stock": -1}, {"salvage": 40}, {"stock": None, "salvage": 1}, {"sell_by": 1.5}],
)
def test_bad_terms_are_refused_at_once(more):
    with pytest.raises(InputError):
        season(**more)


def test_the_period_that_sells_out_is_a_lower_bound_and_the_price_then_stands():
    prices, found = (20, 16, 18, 12, 6), {}
    units = [round(10 * np.exp(1 - price / 10)) for price in prices[:-1]] + [1]
    for name, stock in (("sold out", sum(units)), ("had more", sum(units) + 1)):
        pricer = season(stock={"coat": stock})
        for price, sold in zip(prices, units, strict=True):
            pricer.observe(price, sold)
        found[name] = (
            pricer._state.now.groups[0].belief.state.exact.mean[0, 1] / pricer._state.catalogue.usual[0]
        )
    assert found["sold out"] == pytest.approx(-0.1, abs=0.03)
    assert found["had more"] > -0.03


@pytest.mark.slow
def test_scarce_stock_is_made_to_last_and_markdowns_are_never_undone():
    def played(**more):
        random, pricer = np.random.default_rng(0), season(products=16, cost=0.0, **more)
        left, earned, path = np.full(16, 100), 0.0, []
        for _ in range(13):
            path.append(pricer.price())
            sold = np.minimum(random.poisson(30 * np.exp(1 - path[-1] / 10)), left)
            pricer.observe(path[-1], np.where(left > 0, sold, np.nan))
            left, earned = left - sold, earned + np.mean(path[-1] * sold)
        return earned, np.array(path)

    # With demand known, no policy beats the one price that would just sell the stock.
    most = 100 * 10 * (1 + np.log(30 * 13 / 100))
    assert 0.9 * most < played(stock=100)[0] < most
    earned, path = played(stock=100, markdown_only=True)
    assert np.all(np.diff(path, axis=0) <= 0)
    assert earned > 0.8 * most


@pytest.mark.slow
def test_ample_stock_whose_salvage_is_its_cost_gets_the_usual_prices():
    usual, stocked = steady(cost=1.0), steady(stock=1e9, salvage=1.0)
    for period in range(8):
        price = usual.price()
        np.testing.assert_allclose(stocked.price(), price, rtol=1e-6)
        for pricer in (usual, stocked):
            pricer.observe(price, demand(price) * np.random.default_rng(period).lognormal(0, 0.1, 3))


@pytest.mark.slow
def test_a_product_may_be_put_on_clearance_and_explains_its_plan():
    pricer = taught(steady(cost=3.0), 12)
    pricer.set(["tea"], stock=150, sell_by=5)
    pricer.add(["coat"], price_range=RANGE, stock=0)
    advice = pricer.explain()
    tea, mug, _, coat = advice.to_dict()["products"]
    assert (tea["stock"], tea["periods_left"], len(tea["planned_prices"])) == (150, 5, 5)
    assert demand(tea["price"]) == pytest.approx(150 / 5, rel=0.15)
    assert (mug["stock"], coat["action"]) == (None, "none")
    assert np.isfinite(pricer.price()).all()
    advice.plot("tea")
    pricer.observe({"tea": 6}, {"tea": 30.5}, period=1)
    pricer.observe({"tea": 6}, {"tea": 30.5}, period=9)
    assert "past-its-date" in pricer.explain().to_frame().notes[0]
