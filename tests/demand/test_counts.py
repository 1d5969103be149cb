"""The built-in counts, against SciPy."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from bayesprice.demand.counts import Binomial, NegativeBinomial, Poisson
from bayesprice.demand.outcomes import log_at_least
from bayesprice.runtime.pytree import take
from tests.helpers import compiled

pytestmark = pytest.mark.usefixtures("x64")

MEANS = np.array([0.05, 1.0, 7.0, 15.9, 16.1, 40.0, 300.0, 1e6])[:, None]
LOGITS, TRIALS = (
    np.array(one)[:, None] for one in ([-6, -1, 0, 0.1, 2, 5, -3, 0.5], [9, 80, 63, 66, 160, 500, 4e3, 1e6])
)
LAWS = {
    "poisson": (Poisson(np.log(MEANS)), stats.poisson(MEANS)),
    "binomial": (Binomial(LOGITS, TRIALS), stats.binom(TRIALS.astype(int), special.expit(LOGITS))),
    "negative-binomial": (NegativeBinomial(np.log(MEANS), 4.0 + 0 * MEANS), stats.nbinom(4, 4 / (4 + MEANS))),
}


@pytest.mark.parametrize("name", LAWS)
def test_moments_densities_and_tails(name):
    law, exact = LAWS[name]
    units = exact.ppf([0.02, 0.5, 0.9, 0.9999])
    mean, variance, density = compiled(lambda law: (law.mean, law.variance, law.log_prob(units)))(law)
    np.testing.assert_allclose([mean, variance], [exact.mean(), exact.var()], rtol=1e-9)
    np.testing.assert_allclose(density, exact.logpmf(units), atol=1e-7)
    tails = compiled(jax.vmap(jax.vmap(lambda own, at: log_at_least(take(own, 0), at), (None, 0))))(
        law, units
    )
    np.testing.assert_allclose(tails, exact.logsf(units - 1), atol=0.01)


@pytest.mark.parametrize("name", ["poisson", "binomial"])
def test_quantiles(name):
    (law, exact), shares = LAWS[name], (np.arange(4000) + 0.5) / 4000
    units = compiled(lambda law: law.quantile(shares))(law)
    assert np.all((exact.cdf(units - 1) - 2e-4 < shares) & (shares < exact.cdf(units) + 2e-4))
