from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm

from bayesprice.beliefs import Period, flat_prior, posterior
from bayesprice.demand import BUILT_IN
from bayesprice.demand.curve import bind
from bayesprice.policies import assess, choose, look_ahead, look_ahead_objective
from bayesprice.policies.general_outlook import GeneralOutlook
from bayesprice.policies.outlook import Problem
from tests.helpers import after, compiled, textbook

pytestmark = pytest.mark.usefixtures("x64")
RANGE, GRID = (0.167, 3.0), np.linspace(0.167, 3.0, 20001)


def history(seed):
    random = np.random.default_rng(seed)
    prices = random.uniform(0.4, 1.6, 8)
    units = np.exp(8 - 1.5 * prices + random.normal(size=8))
    return (
        prices,
        units,
        after(textbook(flat_prior(1), unit=0.7), prices, units),
    )


def equation_10(prices, units, cost, weight):
    """As the paper writes it, with P from a dense inverse."""
    design = sm.add_constant(prices)
    ols = sm.OLS(np.log(units), design).fit()
    alpha, beta, m = ols.params[0], min(ols.params[1], -1 / (RANGE[1] - cost)), np.exp(ols.scale / 2)
    rows = sm.add_constant(GRID)
    variance = ols.scale * np.linalg.inv(design.T @ design + rows[:, :, None] * rows[:, None])[:, 1, 1]
    return (GRID - cost) * m * np.exp(alpha + beta * GRID) + weight / 2 * m * np.exp(
        alpha + beta * cost - 1
    ) / beta**3 * variance


@compiled
def price_of(policy, known, cost):
    return choose(policy, assess(known, RANGE, cost, period=3, remaining=4), jax.random.key(0))


@pytest.mark.parametrize("cost", [0.0, 0.15])
@pytest.mark.parametrize(
    ("policy", "weight"),
    [
        (look_ahead(tc=9, discount=0.5), 3.0),
        (look_ahead(tc=2), 0.0),
        (look_ahead(k=10, rho=0.3), 10 * (np.exp(-0.9) - np.exp(-3))),
        (look_ahead(), 4.0),
    ],
)
def test_it_maximises_equation_10(policy, weight, cost):
    for seed in range(8):
        prices, units, known = history(seed)
        best = GRID[np.argmax(equation_10(prices, units, cost, weight))]
        assert price_of(policy, known, cost) == pytest.approx(best, abs=2e-4)


def test_the_objective_is_equation_10_up_to_a_factor_and_is_differentiable():
    prices, units, known = history(0)
    objective = jax.value_and_grad(lambda price: look_ahead_objective(assess(known, RANGE, 0.1), price, 5.0))
    values, slopes = compiled(jax.vmap(objective))(GRID)
    assert np.corrcoef(values, equation_10(prices, units, 0.1, 5.0))[0, 1] == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(slopes[1:-1], np.gradient(values, GRID)[1:-1], atol=1e-4)


def test_the_general_objective_chooses_the_same_prices_on_log_linear_demand():
    @compiled
    def both(known):
        situation, held = assess(known, RANGE, 0.1, remaining=4), posterior(known, Period())
        theta, cov = known.curve.theta(held.mean, jnp.zeros(0), held.noise), jnp.pad(held.cov, (0, 1))
        general = GeneralOutlook(
            replace(known.curve, conjugate=False), theta, cov, 1.0, {}, situation.outlook.problem
        )
        return [look_ahead()(one, None) for one in (situation, replace(situation, outlook=general))]

    prices = np.array([both(history(seed)[2]) for seed in range(20)])
    assert len(np.unique(prices[:, 0].round(3))) > 8
    np.testing.assert_allclose(prices[:, 0], prices[:, 1], rtol=1e-5)


def test_the_policies_hessian_is_the_models_own():
    model, cost, weight = BUILT_IN["logistic"], 1.0, 3.0
    theta, cov, context = (
        jnp.array([2.0, -0.4]),
        jnp.array([[0.3, -0.04], [-0.04, 0.01]]),
        {"visitors": 100.0},
    )
    outlook = GeneralOutlook(
        bind(model, 1.0), theta, cov, 1.0, context, Problem(*jnp.array([cost, 2.0, 15.0]))
    )

    @compiled
    def both(price):
        params = model.constrain(theta)
        matrices = (
            model.value_hessian(params, (2.0, 15.0), cost, context),
            model.fisher_information(params, price, context),
        )
        hessian, information = (jnp.array([[one[a][b] for b in params] for a in params]) for one in matrices)
        best = model.expected_profit(
            params, model.best_price(params, (2.0, 15.0), cost, context), cost, context
        )
        removed = cov - jnp.linalg.inv(jnp.linalg.inv(cov) + information)
        lesson = outlook.look_ahead(weight)(price) - outlook.look_ahead(0.0)(price)
        return lesson, -weight / 2 * jnp.trace(removed @ hessian) / best

    np.testing.assert_allclose(*zip(*map(both, (3.0, 6.0, 11.0)), strict=True), rtol=1e-5)
