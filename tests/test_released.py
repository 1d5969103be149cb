"""A program written against the first release's manual. It may be added to, and never changed."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayesprice
from bayesprice import beliefs, policies
from tests.helpers import compiled, weekly

PRODUCT_KEYS = """product model n notes intercept slope slope_sd coefficients noise dispersion elasticity
elasticity_low elasticity_high borrowed level_drift elasticity_drift price last_price usual_price change cost
action reason myopic_price min_price max_price expected_units expected_profit expected_gain given_up
expected_back margin_needed"""


def test_the_pure_core():
    @compiled
    def program(prices, units):
        example = beliefs.Observation(1.0, 1.0, beliefs.Period(context={}))
        known = beliefs.start(
            "log-linear", price_range=(0.167, 3.0), cost=0.0, drifting=False, example=example
        )
        line = beliefs.flat_prior(1, noise=1.0, noise_weight=0.0, noise_known=False)
        for price, sold in zip(prices, units, strict=True):
            known = beliefs.observe(known, beliefs.Observation(price, sold))
            line = beliefs.update(line, price[None], jnp.log(sold))
        held = beliefs.posterior(known, beliefs.Period())
        situation = policies.assess(known, (0.167, 3.0), 0.0, period=1, remaining=99, coming=beliefs.Period())
        outlook, limits, ledger, key = (
            situation.outlook,
            situation.limits,
            situation.ledger,
            jax.random.key(0),
        )
        best = outlook.best_price(limits)
        wrapped = policies.limit_step(policies.explore_randomly(policies.look_ahead(tc=70), 0.1), 0.2)
        return {
            "slopes": (held.mean[1] / known.curve.usual_price, beliefs.estimate(line).mean[1], -1 / best),
            "rest": (held.cov, held.noise, held.dof, beliefs.normal_prior(jnp.zeros(2), jnp.eye(2))),
            "ledger": (
                ledger.last_price,
                ledger.mean_price,
                ledger.count,
                situation.period,
                situation.remaining,
            ),
            "profits": (outlook.expected_profit(best), best * outlook.expected_units(best)),
            "drawn": limits.nearest(outlook.draw(key).best_price(limits)),
            "share": policies.look_ahead_objective(situation, best, 0.0),
            "price": policies.choose(wrapped, situation, key),
        }

    prices, units = np.array([3.0, 0.2, 1.0]), np.array([40.0, 2300.0, 700.0])
    found = jax.device_get(program(prices, units))
    np.testing.assert_allclose(found["slopes"], np.polyfit(prices, np.log(units), 1)[0], rtol=2e-3)
    np.testing.assert_allclose(found["ledger"], [1.0, 1.4, 3, 1, 99], rtol=1e-6)
    assert found["profits"][0] == pytest.approx(found["profits"][1], rel=1e-4)
    assert found["share"] == pytest.approx(1, abs=1e-4)
    assert 0.167 <= found["drawn"] <= 3
    assert 0.79 < found["price"] < 1.21
    for name in "auto myopic look_ahead thompson cvp cils epsilon softmax design fixed random".split():  # noqa: SIM905
        assert callable(getattr(policies, name)())


def test_the_commands_and_the_pricer(tmp_path):
    sales = weekly()
    advice = bayesprice.recommend(
        sales, margin=0.4, ending=[".49", ".99"], max_change="10%", horizon=26, seed=1
    )
    assert {"products", "notes", "columns", "period"} <= advice.to_dict().keys()
    assert set(PRODUCT_KEYS.split()) <= advice.to_dict()["products"][0].keys()
    assert set(PRODUCT_KEYS.split()[:16]) <= bayesprice.fit(sales).to_dict()["products"][0].keys()

    def policy(situation, key):
        return situation.limits.high

    pricer = bayesprice.Pricer(
        (5.0, 20.0), 26, 3, model="auto", policy=policy, cost=4.0, max_change=None, drift="none", seed=0
    )
    pricer.observe(pricer.price(context={"promo": 0}), units=31, context={"promo": 0})
    pricer.save(tmp_path / "state.json")
    pricer = bayesprice.Pricer.load(tmp_path / "state.json", model=None, policy=policy)
    assert (pricer.products, pricer.horizon, pricer.price().tolist()) == (("0", "1", "2"), 25, [20.0] * 3)
