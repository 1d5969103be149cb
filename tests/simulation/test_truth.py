import jax
import jax.numpy as jnp
import numpyro.distributions as dist
import pytest
from scipy import stats

from bayesprice import DemandModel
from bayesprice.simulation.randomness import stream
from bayesprice.simulation.truth import Truth
from tests.helpers import compiled


@pytest.mark.slow
@pytest.mark.parametrize("closed", [0.0, 0.25])
def test_a_users_beta_binomial_over_visitors_can_be_sampled(closed):
    def units(params, price, context):
        buy = jax.nn.sigmoid(params["a"] + params["b"] * price)
        sales = dist.BetaBinomial(10 * buy, 10 * (1 - buy), context["visitors"])
        return dist.ZeroInflatedDistribution(sales, gate=closed) if closed else sales

    model, params = DemandModel(units, start={"a": 0.0, "b": -0.1}), {"a": 2.0, "b": -0.4}
    truth = Truth(params, {"visitors": jnp.array(80.0)}, 1.0, 9.0, 0.0, model)
    sold = compiled(jax.vmap(lambda period: truth.sell(5.0, stream(0, 0), period)))(jnp.arange(4000))
    law = stats.betabinom(80, 5, 5)
    assert sold.mean() == pytest.approx((1 - closed) * law.mean(), rel=0.04)
    assert (sold**2).mean() == pytest.approx((1 - closed) * law.moment(2), rel=0.06)
