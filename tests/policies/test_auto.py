"""The default policy, against dense quadrature, brute force and simpler rules on common random numbers."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bayesprice
from bayesprice import beliefs, policies
from bayesprice.demand import BUILT_IN
from bayesprice.demand.search import THOROUGH, Search
from bayesprice.policies.auto import _Stakes, plan
from bayesprice.policies.general_outlook import GeneralOutlook
from bayesprice.policies.limits import Lattice
from bayesprice.policies.wrappers import within_step
from bayesprice.simulation import sharding
from experiments.recipe import recipe

LOW, HIGH, STEP = 0.5, 4.0, 0.1
PERIODS = 40
SEARCH = Search(candidates=48, steps=8, peaks=1)
UNOPTIMISED = {"xla_backend_optimization_level": 0}


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def sales(prices, slope=-0.7, sd=0.5):
    """Prices and units, padded with periods in which the product was not on sale."""
    prices = np.array(prices, float)
    units = np.exp(5 + slope * prices + np.random.default_rng(0).normal(0, sd, prices.size))
    padding = np.full(PERIODS - prices.size, np.nan)
    return np.append(prices, np.ones_like(padding)), np.append(units, padding)


@jax.jit(compiler_options=UNOPTIMISED)
def knowing(prices, units, scale=1.0, cost=0.0):
    def learn(known, seen):
        return beliefs.observe(known, beliefs.Observation(*seen)), None

    known = beliefs.start(BUILT_IN["log-linear"], (LOW * scale, HIGH * scale), cost * scale)
    return jax.lax.scan(learn, known, (prices * scale, units))[0]


def facing(history, remaining=50, scale=1.0, cost=0.0, evidence=True, step=None):
    limits, known = (LOW * scale, HIGH * scale), knowing(*history, scale, cost)
    situation = policies.assess(
        known, limits, cost * scale, remaining=remaining, search=SEARCH, range_is_evidence=evidence
    )
    return situation if step is None else within_step(situation, step)


@jax.jit(compiler_options=UNOPTIMISED)
def curves(outlook):
    """The share and the information at eight prices."""
    scenarios, prices = outlook.scenarios(), jnp.linspace(LOW, HIGH, 8)
    return jax.vmap(scenarios.share)(prices), jax.vmap(scenarios.information)(prices)


planned = jax.jit(plan, compiler_options=UNOPTIMISED)
VARIED = sales([1.0, 1.5, 2.0] * 3)


@pytest.mark.parametrize(("cost", "evidence"), [(0.0, True), (0.3, True), (0.3, False)])
def test_shares_match_a_dense_posterior(cost, evidence):
    prices, units = (column[:9] for column in VARIED)
    thinnest, widest = LOW - cost, HIGH - cost
    margins = np.geomspace(thinnest / 3, 3 * widest if evidence else 1000, 5000)
    inside = (margins >= thinnest) & (margins <= widest)
    prior = np.where(inside, 0.9 / inside.sum(), 0.1 / (~inside).sum()) if evidence else 1 / margins
    residuals = np.log(units) + prices / margins[:, None]
    weights = prior * (prices.size * residuals.var(axis=1) + 0.5) ** (-prices.size / 2)
    best, asked = margins.clip(thinnest, widest), np.linspace(LOW, HIGH, 8)
    shares = (asked[:, None] - cost) / best * np.exp((best + cost - asked[:, None]) / margins)

    share = curves(facing(VARIED, cost=cost, evidence=evidence).outlook)[0]
    # Twelve cells, which stop at 3.5 standard deviations, are good to a point of share.
    np.testing.assert_allclose(share, shares @ weights / weights.sum(), atol=0.01)


@pytest.mark.parametrize(
    ("share", "information", "before"), [(0.89, 0.02, 0), (0.7, 0.3, 0.2), (0.2, 0.01, 0)]
)
def test_an_experiment_lasts_as_long_as_pays_best(share, information, before):
    usual, prize, delay = 0.9, 6.0, 0.04
    periods = np.linspace(1, 100, 200_000)
    learnt = before + periods * information
    gains = periods * (share - usual) - (periods - 1) * delay + prize * learnt / (1 + learnt)
    assert _Stakes(usual, prize, delay).value(share, information, before) == pytest.approx(gains.max())


@pytest.mark.parametrize("step", [None, STEP])
def test_explores_less_as_the_end_nears_and_not_in_the_last_period(step):
    history = sales([1.2, 1.7, 1.4, 1.5] * 5, sd=0.0)  # ends within one step of the greedy price
    plans = [planned(facing(history, remaining, step=step)) for remaining in (300, 50, 10, 2, 0)]
    given_up = np.array([each.given_up for each in plans])
    assert given_up[0] > 0
    assert (np.diff(given_up) <= 1e-12).all()
    assert all(each.expected_back >= each.given_up for each in plans)
    np.testing.assert_allclose(plans[-1].price, plans[-1].greedy_price, rtol=1e-9)
    assert plans[-1].expected_back == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("step", [None, STEP])
@pytest.mark.parametrize("scale", [100.0, 1e6])
def test_any_currency_gives_the_same_plan(scale, step):
    usual, scaled = (planned(facing(VARIED, scale=each, cost=0.3, step=step)) for each in (1.0, scale))
    np.testing.assert_allclose(np.divide(scaled, [scale, scale, 1, 1, 1]), usual, rtol=1e-6, atol=1e-12)


def test_with_no_sales_it_starts_inside_the_range():
    start = planned(facing(sales([])))
    assert np.isfinite(start).all()
    assert LOW < start.price < HIGH


@pytest.mark.parametrize("evidence", [True, False])
@pytest.mark.parametrize("price", [LOW, 1.5, HIGH])
def test_leaves_a_long_history_at_one_price(price, evidence):
    chosen = planned(facing(sales([price] * PERIODS), evidence=evidence)).price
    assert abs(chosen / price - 1) > 0.1


def test_under_a_step_limit_it_walks_out_to_learn():
    """Here one small step teaches too little to pay for itself, but several do."""
    prices, units = sales([1.3, 1.5, 1.7, 1.6] * 5)
    path = [prices[19]]
    for period in range(20, 24):
        path.append(float(planned(facing((prices, units), 500, step=STEP)).price))
        prices[period], units[period] = path[-1], np.exp(5 - 0.7 * path[-1])
    moves = np.diff(path) / path[:-1]
    np.testing.assert_allclose(moves, np.sign(moves[0]) * STEP)


def test_keeps_to_a_lattice_and_accounts_for_a_price_chosen_otherwise():
    situation = facing(VARIED, evidence=False)
    limits = replace(situation.limits, lattice=Lattice(jnp.array(0.5), jnp.array([0.49])))
    outlook = replace(situation.outlook, problem=replace(situation.outlook.problem, search=THOROUGH))
    situation = replace(situation, outlook=outlook, limits=limits)
    accounts = {price: planned(situation, price) for price in np.arange(0.99, HIGH, 0.5)}
    best = max(accounts, key=lambda price: accounts[price].expected_back - accounts[price].given_up)
    assert planned(situation).price == pytest.approx(best)


def test_the_general_path_agrees_with_the_closed_form():
    known = knowing(*VARIED)
    known = replace(known, state=replace(known.state, noise_known=True))
    line = policies.assess(known, (LOW, HIGH), remaining=50, search=SEARCH, range_is_evidence=False)
    held = beliefs.estimate(known.state)
    theta, cov = known.curve.theta(held.mean, jnp.zeros(0), held.noise), jnp.pad(held.cov, (0, 1))
    general = GeneralOutlook(known.curve, theta, cov, jnp.array(1.0), {}, line.outlook.problem)

    (share, information), (line_share, line_information) = curves(general), curves(line.outlook)
    np.testing.assert_allclose(share, line_share, atol=0.01)
    np.testing.assert_allclose(information, line_information, rtol=0.05, atol=1e-12)


def lead(played, rival):
    """How many standard errors less regret `auto` has, on the same runs."""
    gaps = played[rival].season_regrets - played["auto"].season_regrets
    return gaps.mean() / gaps.std(ddof=1) * np.sqrt(gaps.size)


@pytest.mark.parametrize("market", ["0.167..3,noise=5", "0.167..3,noise=0.05", "0.08..8,noise=1"])
def test_is_no_worse_than_the_recipe(market):
    with jax.enable_x64(False):
        played = bayesprice.simulate(
            f"log-linear:best_price={market}", ["auto", recipe], runs=1024, periods=60
        )
    assert lead(played, "recipe") > -2


@pytest.mark.slow
def test_beats_myopic_on_counts(monkeypatch):
    monkeypatch.setattr(sharding, "_CPU_OPTIONS", UNOPTIMISED)
    market = "poisson:best_price=0.167..3,intercept=2..4"
    assert lead(bayesprice.simulate(market, ["auto", "myopic"], runs=256, periods=40), "myopic") > 2
