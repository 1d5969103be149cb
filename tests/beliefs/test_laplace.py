import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm

from bayesprice.beliefs import Observation, Period, posterior, start
from bayesprice.demand import BUILT_IN
from tests.helpers import after

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("name", ["poisson", "negative-binomial", "logistic"])
def test_the_online_update_stays_close_to_a_refit_with_a_few_sales_a_period(name):
    random = np.random.default_rng(0)
    prices = np.append(np.full(30, 10.0), random.uniform(6, 14, 970))
    mean, design, period = np.exp(2.5 - 0.2 * prices), sm.add_constant(prices), Period()
    example = None
    if name == "poisson":
        units = random.poisson(mean)
        refit = sm.Poisson(units, design).fit(disp=0)
    elif name == "negative-binomial":
        units = random.poisson(mean * random.gamma(2, 1 / 2, 1000))
        refit = sm.NegativeBinomial(units, design).fit(disp=0)
    else:
        visitors = 1.0 + random.poisson(8, 1000)
        units, period = (
            random.binomial(visitors.astype(int), mean / (8 + mean)),
            Period(context={"visitors": visitors}),
        )
        refit = sm.GLM(np.column_stack([units, visitors - units]), design, sm.families.Binomial()).fit()
        example = Observation(jnp.ones(()), jnp.ones(()), Period(context={"visitors": jnp.ones(())}))
    known = after(start(BUILT_IN[name], (5.0, 20.0), example=example), prices, units, period=period)
    found, scale = posterior(known, Period()), np.array([1.0, known.curve.usual_price])
    assert np.all(np.abs(found.mean[:2] / scale - refit.params[:2]) < 0.25 * refit.bse[:2])
    np.testing.assert_allclose(np.sqrt(np.diag(found.cov))[:2] / scale, refit.bse[:2], rtol=0.1)
    if name == "logistic":
        assert known.ledger.visitors == pytest.approx(visitors.mean())
