import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesprice
from bayesprice import InputError, Pricer
from tests.helpers import by_product, codes, weekly
from tests.live.shops import RANGE, demand, steady, taught


def test_it_gives_the_prices_and_the_elasticities_of_least_squares():
    random, pricer = np.random.default_rng(0), steady(["tea", "gone"], horizon=None)
    price = random.uniform(2, 8, 70)
    units = demand(price) * np.exp(0.1 * np.cos(np.arange(70)))
    for week, date in enumerate(pd.date_range("2025-01-06", periods=70, freq="7D")):
        pricer.observe(price[week], units[week], period=date)
    pricer.remove(["gone"])
    pricer.add(["new"], price_range=RANGE)
    advice, fit = pricer.explain(), sm.OLS(np.log(units), sm.add_constant(price)).fit()
    tea, new = json.loads(advice.to_json())["products"]
    np.testing.assert_allclose([tea["price"], new["price"]], pricer.price(), rtol=1e-12)
    assert tea["elasticity"] == pytest.approx(fit.params[1] * price[-1], rel=1e-3)
    low, high = fit.conf_int(0.1)[1] * price[-1]
    assert (
        tea["elasticity_low"] < low < high < tea["elasticity_high"] < tea["elasticity_low"] + 2 * (high - low)
    )
    assert (tea["n"], advice.to_dict()["period"], codes(new)) == (70, "week", {"new-product"})
    assert not {"nan", "+inf%", "--journal"} & set(repr(advice).replace(".", " ").split())
    history = advice.plot("tea").axes[0].lines[0]
    np.testing.assert_array_equal(history.get_ydata(), units[-52:])
    assert history.get_xdata()[-1] == date
    advice.plot("new")


def test_it_can_explain_before_any_period():
    frame = steady().explain().to_frame()
    assert frame.reason.tolist() == ["First price: no sales yet"] * 3
    # At the middle price, √10, for a best price at either end of the range.
    np.testing.assert_allclose(frame[["elasticity_low", "elasticity_high"]], [[-(10**0.5), -(0.1**0.5)]] * 3)


def test_diagnose_says_what_it_needs():
    with pytest.raises(InputError, match="needs a product with 6 recent periods"):
        bayesprice.diagnose(taught(steady(), 2))
    with pytest.raises(InputError, match="has its own cost"):
        bayesprice.diagnose(taught(steady(), 8), cost=3)


@pytest.mark.slow
def test_diagnose_checks_the_recent_history():
    pricer = taught(steady(model="log-linear"), 60)
    found = bayesprice.diagnose(pricer, only="mug", compare=False).to_dict()
    (mug,) = found["products"]
    assert (mug["product"], mug["n"], mug["agree"]) == ("mug", 52, True)
    assert mug["parameters"]["slope"]["mcmc_mean"] == pytest.approx(-1 / 4, rel=0.1)
    assert "recent-history" in codes(found)


def chain():
    """Three simulated rivals in two stores. A and B share a price."""
    parts = []
    for store in ("north", "south"):
        for i, name in enumerate("ABC"):
            price = np.random.default_rng(i // 2).uniform(8, 12, 40).round(2)
            one = weekly(name, weeks=40, seed=len(parts), price=price)
            parts.append(one.assign(shop=store, kind="tea", family="ab" if i < 2 else "", cost=6.0))
    return pd.concat(parts)


@pytest.mark.slow
@pytest.mark.parametrize("zone", [None, "shop"])
def test_from_sales_with_categories_stores_and_rules_is_recommend_and_goes_on(zone):
    flags = {"cost": "cost", "category": "kind", "store": "shop", "zone": zone, "same_price": "family"}
    flags |= {"min_margin": "30%", "ending": ".49"}
    pricer, advice = Pricer.from_sales(chain(), **flags), bayesprice.recommend(chain(), **flags)
    pricer = Pricer.from_bytes(pricer.to_bytes())
    pd.testing.assert_frame_equal(pricer.explain().to_frame(), advice.to_frame(), rtol=1e-6)
    assert pricer.explain().to_dict()["gain"] == pytest.approx(advice.to_dict()["gain"])

    a, b, c, d = (name + " / north" * bool(zone) for name in "ABCD")
    pricer.observe(pricer.price(), 600, period="2025-12-08")
    pricer.add([d], price_range=(6, 16), cost=6, category="tea", same_price="ab")
    pricer.set([c], cost=8.0)
    for date in ("2025-12-15", "2025-12-31"):
        prices = dict(zip(pricer.products, pricer.price(), strict=True))
        assert prices[a] == prices[b] == prices[d]
        assert prices[c] >= 8 / 0.7
        assert {round(price % 1, 2) for price in prices.values()} == {0.49}
        pricer.observe(
            prices, {name: 600 * np.exp(2 - price / 5) for name, price in prices.items()}, period=date
        )
    assert pricer.horizon == 52 - 4
    pricer.remove([b])
    again = Pricer.from_bytes(pricer.to_bytes())
    for one in (pricer, again):
        one.observe({a: 10.49}, {a: 500}, period="2025-12-17")
    np.testing.assert_array_equal(again.price(), pricer.price())
    assert by_product(pricer.explain())[d]["n"] == 1
    with pytest.raises(InputError, match="within the sales that this pricer started from"):
        pricer.observe({a: 10.49}, {a: 500}, period="2025-12-07")


@pytest.mark.slow
def test_from_sales_with_a_date_draws_the_stock_down():
    parts = [weekly(name, weeks=20, seed=i).round({"units": 0}) for i, name in enumerate("ABC")]
    stocks = [900, 5000, 0]
    frame = pd.concat(
        one.assign(stock=left + one.units.sum() - one.units.cumsum(), until=until)
        for one, left, until in zip(parts, stocks, ["2026-01-05", "", "2026-01-05"], strict=True)
    )
    flags = {"stock": "stock", "sell_by": "until", "cost": 6, "drift": "none"}
    pricer, advice = Pricer.from_sales(frame, **flags), bayesprice.recommend(frame, **flags).to_frame()
    assert pricer.price().tolist() == [*advice.price[:2], parts[2].price.iloc[-1]]
    pricer.observe(pricer.price(), [200, 300, 0])
    pricer = Pricer.from_bytes(pricer.to_bytes())
    assert pricer.stock.tolist() == [700, np.inf, 0]
    assert by_product(pricer.explain())["A"]["periods_left"] == advice.periods_left[0] - 1
