from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayesprice.beliefs import Observation, Period, start
from bayesprice.beliefs.constants import DEFAULTS
from bayesprice.beliefs.filters import Bank, Kalman
from bayesprice.beliefs.gaussian import Gaussian
from bayesprice.beliefs.likelihoods import censored, gaussian, laplace, project
from bayesprice.beliefs.summary import summarise
from bayesprice.demand import BUILT_IN
from bayesprice.demand.curve import bind
from tests.helpers import after, compiled

pytestmark = pytest.mark.usefixtures("x64")


def test_each_filter_and_its_weight_equal_the_dense_posterior():
    random, curve = np.random.default_rng(0), bind(BUILT_IN["log-linear"], 1.0)
    price, gap, y = (
        random.uniform(0.7, 1.3, 25),
        random.integers(1, 4, 25) * 1.0,
        random.normal(size=25).cumsum(),
    )
    rates, mean, scale = np.array([[0, 0], [0.3, 0], [0.1, 0.2]]), np.array([1.0, -1.0]), np.diag([2.0, 3.0])

    made = Bank(curve, partial(Kalman, curve, constants=DEFAULTS), jnp.array(rates), jnp.full(3, 1 / 3), 0.0)

    def step(state, period):
        price, gap, y = period
        return made.update(made.predict(state, gap), Observation(price, jnp.exp(y)), gaussian)[0], None

    first = made.init(Gaussian(mean, 0.5 * scale, jnp.array(0.5), jnp.array(2.0)))
    bank = compiled(lambda: jax.lax.scan(step, first, (price, gap, y))[0])()

    design, time, evidence = np.column_stack([np.ones(25), price]), gap.cumsum(), []
    for i, (level, slope) in enumerate(rates):
        walk = level * np.outer([1, 0], [1, 0]) + slope * np.outer([-1, 1], [-1, 1])
        marginal = (
            design @ scale @ design.T + np.minimum.outer(time, time) * (design @ walk @ design.T) + np.eye(25)
        )
        cross = scale @ design.T + walk @ design.T * time
        gain = cross @ np.linalg.inv(marginal)
        np.testing.assert_allclose(bank.members.mean[i], mean + gain @ (y - design @ mean), rtol=1e-8)
        np.testing.assert_allclose(bank.members.scale[i], scale + time[-1] * walk - gain @ cross.T, rtol=1e-8)
        evidence.append(stats.multivariate_t(design @ mean, 0.5 * marginal, df=2).pdf(y))
    np.testing.assert_allclose(bank.weights, np.array(evidence) / sum(evidence), rtol=1e-7)


@pytest.mark.parametrize("units", [40.0, 0.0])
def test_a_bound_moves_the_belief_as_the_exact_posterior_does(units):
    mean, variance, noise = (3.5 if units else 0.0), 0.2, 0.3
    seen = Observation(jnp.array(0.0), jnp.array(units), sold_out=jnp.array(units > 0))
    held = Gaussian(jnp.array([mean, 0.0]), variance * jnp.eye(2), noise, 10.0)
    found = censored(gaussian)(project(bind(BUILT_IN["log-linear"], 1.0), held, seen), seen)
    gain = variance / (variance + noise * found.variance)

    level = np.linspace(-5, 9, 20001)
    outcome = stats.norm(level, noise**0.5)
    weights = stats.norm(mean, variance**0.5).pdf(level) * (
        outcome.sf(np.log(40)) if units else outcome.cdf(np.log(0.5))
    )
    exact = np.average(level, weights=weights)
    assert mean + gain * (found.value - mean) == pytest.approx(exact, abs=1e-6)
    assert (1 - gain) * variance == pytest.approx(np.average((level - exact) ** 2, weights=weights), rel=1e-5)


def tracked(name, prices, units):
    known = after(start(BUILT_IN[name], (5.0, 20.0), drifting=True), prices, units)
    found, unit = compiled(summarise)(known, Period()), known.curve.usual_price
    return found, found.estimate.mean[1] / unit, np.sqrt(found.estimate.cov[1, 1]) / unit


@pytest.mark.parametrize("name", ["log-linear", "poisson"])
def test_a_step_change_is_dated_and_learnt_and_one_odd_period_is_not_one(name):
    random = np.random.default_rng(1)
    prices, changed = random.uniform(8, 12, 120), np.arange(120) >= 80
    units = random.poisson(np.where(changed, np.exp(8.5 - 0.3 * prices), np.exp(5.5 - 0.1 * prices)))
    known, slope, sd = tracked(name, prices, units)
    assert known.since_change == 39
    assert abs(slope + 0.3) < 3 * sd < 0.08

    steady = random.poisson(np.exp(5.5 - 0.1 * prices))
    _, before, sd = tracked(name, prices, steady)
    known, slope, _ = tracked(name, prices, steady * np.where(np.arange(120) == 119, 20, 1))
    assert known.since_change == -1
    assert abs(slope - before) < sd


@pytest.mark.parametrize(("dispersion", "bound"), [(1.0, 2), (1.0, 60), (0.1, 15), (0.1, 35), (0.01, 24)])
def test_a_bound_on_a_count_moves_the_belief_nearly_as_the_exact_posterior_does(dispersion, bound):
    mean, variance, curve = np.log(20), 0.04, bind(BUILT_IN["negative-binomial"], 1.0)
    seen = Observation(np.float64(0), np.float64(bound), sold_out=np.True_)
    held = Gaussian(np.array([mean, 0, np.log(dispersion)]), np.diag([variance, 1, 0]), 1.0, 100.0)
    found = read_bound(curve, held, seen)
    gain = variance / (variance + found.variance)

    level = np.linspace(1, 5, 2001)
    beyond = stats.nbinom.sf(bound - 1, 1 / dispersion, 1 / (1 + dispersion * np.exp(level)))
    exact = np.average(level, weights=stats.norm(mean, variance**0.5).pdf(level) * beyond)
    assert float(gain * (found.value - mean)) == pytest.approx(exact - mean, abs=0.1 * variance**0.5)


@compiled
def read_bound(curve, held, seen):
    return censored(laplace)(project(curve, held, seen), seen)
