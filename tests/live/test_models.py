import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

from bayesprice import InputError, Pricer
from tests.live.shops import demand, models, steady, taught

DRIFTS = ["none", pytest.param("auto", marks=pytest.mark.slow)]


def test_each_product_takes_the_model_that_its_sales_call_for_and_changes_its_mind():
    pricer = steady(["slow", "weighed", "grows", "stops"])
    pricer.observe(4.0, [1, 1.5, 3, 40])
    assert models(pricer) == {"slow": "negative-binomial", "grows": "negative-binomial"} | dict.fromkeys(
        ["weighed", "stops"], "log-linear"
    )
    for units in ([0, 1.2, 30, 35], [2, 0.9, 28, 0]):
        pricer.observe(4.5, units)
    assert models(pricer) == {"slow": "negative-binomial", "stops": "negative-binomial"} | dict.fromkeys(
        ["weighed", "grows"], "log-linear"
    )
    assert np.isfinite(pricer.price()).all()


@pytest.mark.parametrize("drift", DRIFTS)
def test_a_change_of_model_keeps_what_was_learnt(drift):
    """One product sells nothing once, and so takes counts; one starts slowly, and so drops them."""
    random, pricer = np.random.default_rng(0), steady(2, horizon=30, drift=drift)
    price = random.uniform(2, 8, (30, 2))
    price[:9, 1], price[-1, 0] = random.uniform(10, 11, 9), 60.0
    units, seen = random.poisson(demand(price, level=4.5)), set()
    for period in range(30):
        pricer.observe(price[period], units[period])
        seen |= set(models(pricer).items())
    assert len(seen) == 4
    fits = [sm.GLM(units[:, i], sm.add_constant(price[:, i]), sm.families.Poisson()).fit() for i in (0, 1)]
    np.testing.assert_allclose(pricer.price(), [-1 / fit.params[1] for fit in fits], rtol=0.1)


@pytest.mark.parametrize("drift", DRIFTS)
def test_stock_first_told_late_is_as_if_told_from_the_start(drift):
    random, pricers = np.random.default_rng(1), [steady(horizon=80, drift=drift) for _ in range(3)]
    for period in range(80):
        price, stock = random.uniform(2, 7, 3), 1000 if period < 30 else demand(4)
        wanted = demand(price) * random.lognormal(0, 0.1, 3)
        for pricer, since in zip(pricers, (0, 30, 80), strict=True):
            context = {"stock": np.maximum(stock - wanted, 0)} if period >= since else None
            pricer.observe(price, np.minimum(wanted, stock), context)
    always, late, never = (pricer.price() for pricer in pricers)
    np.testing.assert_array_equal(late, always)
    np.testing.assert_allclose(late, 4, rtol=0.1)
    assert never.mean() > 4.4


@pytest.mark.slow
@pytest.mark.parametrize(("model", "drift"), [("auto", "auto"), ("poisson", "none")])
def test_visitors_first_told_late_are_used(model, drift):
    random, pricers = (
        np.random.default_rng(2),
        [steady(horizon=45, model=model, drift=drift) for _ in range(2)],
    )
    for period in range(45):
        # Later, crowds come with the high prices, and hide their effect from anyone who does not count them.
        price = random.uniform(2, 8, 3)
        visitors = random.poisson(400 if period < 30 else 40 * price**2, 3)
        units = random.binomial(visitors, special.expit(-1 - price / 4))
        for pricer, since in zip(pricers, (0, 30), strict=True):
            pricer.observe(price, units, {"visitors": visitors} if period >= since else None)
    np.testing.assert_allclose(pricers[1].price(), pricers[0].price(), rtol=0.06)
    with pytest.raises(InputError, match="needs each period's visitors"):
        pricers[1].observe(4, 10)


def test_a_covariate_may_be_told_for_some_products_and_to_one_added_later():
    random, pricer = np.random.default_rng(3), taught(steady(["tea"], policy="myopic"), 3, noise=0.02)
    for period in range(30):
        if period == 5:
            pricer.add(["mug"], price_range=(1, 10))
        promoted, prices = (
            random.choice(pricer.products),
            dict.fromkeys(pricer.products, random.uniform(4, 6)),
        )
        prices[promoted] -= 2 * (period % 2)
        units = {name: demand(price) * random.lognormal(0, 0.02) for name, price in prices.items()}
        units[promoted] *= 1 + period % 2
        pricer.observe(prices, units, {"promo": {promoted: 1}} if period % 2 else None)
    np.testing.assert_allclose(pricer.price(), 4, rtol=0.1)


@pytest.mark.slow
def test_the_default_suits_slow_sellers():
    def regret(model):
        random, pricer, lost = np.random.default_rng(0), Pricer((4, 40), 30, 256, model=model), 0.0
        best = np.exp(random.uniform(np.log(5), np.log(20), 256))
        for _ in range(30):
            price = pricer.price()
            pricer.observe(price, random.poisson(np.exp(1 - price / best)))
            lost += np.mean(1 - price / best * np.exp(1 - price / best))
        return lost

    assert regret("auto") < 1.15 * regret("poisson")
