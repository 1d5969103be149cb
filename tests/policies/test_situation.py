from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm

from bayesprice.beliefs import Period, start
from bayesprice.beliefs.pooling import Shared
from bayesprice.demand import BUILT_IN
from bayesprice.policies import assess
from tests.helpers import after, compiled

pytestmark = pytest.mark.usefixtures("x64")
RANGE = (5.0, 20.0)


@pytest.fixture
def growing():
    """Sales that grow with a covariate, which price partly follows."""
    random, size = np.random.default_rng(0), np.linspace(-1, 1, 40)
    prices = 10 + size + random.uniform(-1, 1, 40)
    logs = 5 - 0.1 * prices + 0.5 * size + 0.1 * random.normal(size=40)
    known = start(BUILT_IN["log-linear"], RANGE, terms=("size",))
    return after(known, prices, np.exp(logs), period=Period(size[:, None])), prices, size, logs


@compiled
def ahead(known, now, later):
    return assess(known, RANGE, coming=Period(jnp.array([now])), later_regressors=jnp.array([later]))


def test_only_price_moves_that_covariates_do_not_explain_are_information(growing):
    known, prices, size, _ = growing
    assert ahead(known, 1.0, 1.0).outlook.pivot == pytest.approx(
        np.polyval(np.polyfit(size, prices, 1), 1), rel=1e-3
    )


def test_learning_is_worth_more_in_a_growing_market_and_less_if_it_decays(growing):
    known, prices, size, logs = growing
    lift = sm.OLS(logs, sm.add_constant(np.column_stack([prices, size]))).fit().params[2]
    assert ahead(known, 1.0, 2.0).effective_periods(10) == pytest.approx(10 * np.exp(lift), rel=1e-3)
    decaying = replace(ahead(known, 1.0, 1.0), decay=jnp.array(0.1))
    assert decaying.worth(10) == pytest.approx(np.exp(-0.1 * np.arange(1, 11)).sum())


def test_the_closed_form_heeds_the_pooled_prior():
    known = after(start("log-linear", RANGE), [9.0, 10.0, 11.0], [100.0, 90.0, 95.0])
    slope = np.array([1.0, 0.0])
    pooled = replace(known, shared=Shared(slope * -4.0, slope[:, None] * 1e-3, np.zeros((2, 0))))
    assert compiled(lambda one: assess(one, RANGE).outlook.slope)(pooled) == pytest.approx(-0.4, rel=1e-3)
