"""Limited stock: the exact programme against Gallego and van Ryzin (1994), and the policy against it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import bayesprice
from bayesprice.beliefs import Period, start
from bayesprice.beliefs.belief import believing
from bayesprice.beliefs.gaussian import Gaussian
from bayesprice.demand import BUILT_IN
from bayesprice.policies.clearing import clearing
from bayesprice.policies.situation import assess
from bayesprice.policies.stock import Stock, sharpness, sold
from bayesprice.simulation import programme
from bayesprice.simulation.truth import Truth
from tests.helpers import compiled

pytestmark = pytest.mark.usefixtures("x64")


def truth(size, best, stock, limits=(4.0, 40.0)):
    params = {"intercept": jnp.log(size) + 1, "slope": -1 / best}
    return Truth(params, {}, *limits, 0.0, BUILT_IN["poisson"], stock=stock)


def test_with_short_periods_the_programme_earns_the_closed_form():
    values = jax.jit(programme.values, static_argnums=1)
    coarse, fine = (values(truth(10 / periods, 1.0, 10, (0.5, 6.0)), periods)[-1] for periods in (10, 1000))
    np.testing.assert_allclose(fine[np.array([1, 5, 10])], [2.398, 7.298, 9.461], atol=0.003)
    assert np.all(coarse[1:] < fine[1:])


@pytest.mark.parametrize("stock", [1, 5, 100])
def test_expected_sales_are_near_the_poisson_sum(stock):
    means = stock * np.geomspace(0.1, 10, 21)
    exact = stats.poisson.sf(np.arange(stock)[:, None], means).sum(axis=0)
    np.testing.assert_allclose(sold(np.log(means), stock, sharpness(1 / stock, np), np), exact, rtol=0.07)


@compiled
def price_for(size, best, stock, doubt=1e-8):
    belief = start("poisson", (4.0, 40.0))
    mean = jnp.stack([jnp.log(size) + 1, -belief.curve.usual_price / best])
    belief = believing(belief, Gaussian(mean, jnp.diag(jnp.stack([doubt, 1e-8])), 1.0, 1e6))
    return clearing(assess(belief, (4.0, 40.0), coming=Period(), stock=stock)).price


@pytest.mark.parametrize(
    ("size", "best", "stock", "periods"), [(20, 10, 100, 13), (5, 15, 30, 8), (4, 8, 3, 2), (9, 6, 5, 1)]
)
def test_with_demand_known_the_price_is_the_programmes(size, best, stock, periods):
    price = price_for(1.0 * size, 1.0 * best, Stock(1.0 * stock, 1.0 * periods, False), 1e-8)
    market = truth(size, best, stock)

    def loss(price):
        values = programme.values(market, periods)
        return periods * (
            1 - programme.action_values(price, market.chances(price), values[-2])[-1] / values[-1, -1]
        )

    assert compiled(loss)(price) < 0.01


def test_a_cut_that_cannot_be_undone_is_put_off():
    free, bound = (
        price_for(10.0, 10.0, Stock(100.0, 13.0, never_rises), 0.3) for never_rises in (False, True)
    )
    assert bound > 1.1 * free


@pytest.mark.slow
def test_auto_earns_more_than_the_run_out_price(unoptimised):
    result = bayesprice.simulate("small-stock", ["auto", "run-out"], runs=192)
    assert result["auto"].regret < result["run-out"].regret
    assert result["auto"].total_mean > result["run-out"].total_mean


@pytest.mark.slow
def test_the_regret_is_what_was_not_earned(unoptimised):
    market, policy = "stock:stock=5,size=1,best_price=10", "fixed:price=20"
    found = bayesprice.simulate(market, policy, runs=256, periods=4)[policy]
    earned = 20 * stats.poisson.sf(np.arange(5), 4 * np.exp(-1)).sum()
    most = float(programme.values(truth(1.0, 10.0, 5), 4)[-1, -1])
    assert found.regret == pytest.approx(100 * (1 - earned / most), abs=3 * found.regret_se)
