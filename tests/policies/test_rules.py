"""Each rule against its definition, worked out in NumPy from least squares."""

import functools
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bayesprice import InputError, beliefs, policies
from bayesprice.policies.catalogue import build, parse
from bayesprice.runtime.executables import fast_compile_options
from tests.helpers import textbook

LOW, HIGH, DRAWS = 0.167, 3.0, 4000
GRID = np.linspace(LOW, HIGH, 20_001)
PRICES = np.array([3.0, 0.167, 0.9, 0.6, 1.4, 0.8])
LOG_UNITS = 8 - 1.5 * PRICES + np.array([0.9, -0.7, 1.1, -1.3, 0.4, 0.2])

DESIGN = np.column_stack([np.ones_like(PRICES), PRICES])
(INTERCEPT, SLOPE), (SQUARES,), *_ = np.linalg.lstsq(DESIGN, LOG_UNITS)
NOISE, MYOPIC = SQUARES / (len(PRICES) - 2), -1 / SLOPE


@jax.jit
def situation_after(prices, log_units, cost=0.0):
    def learn(known, seen):
        return beliefs.observe(known, beliefs.Observation(seen[0], jnp.exp(seen[1]), regular=True)), None

    blank = textbook(beliefs.flat_prior(1))
    return policies.assess(jax.lax.scan(learn, blank, (prices, log_units))[0], (LOW, HIGH), cost)


@functools.partial(jax.jit, compiler_options=fast_compile_options())
def _draws(policy, situation):
    return jax.vmap(policy, (None, 0))(situation, jax.random.split(jax.random.key(0), DRAWS))


def draws(spec, period=1, remaining=50, situation=None):
    situation = situation or situation_after(PRICES, LOG_UNITS)
    situation = replace(situation, period=np.float32(period), remaining=np.float32(remaining))
    return np.asarray(_draws(build(*parse(spec)), situation), float)


def price(*args, **keywords):
    return draws(*args, **keywords)[0]


def revenue(price):
    return price * np.exp(INTERCEPT + SLOPE * price + NOISE / 2)


def best_of_equation_10(weight, grid=GRID):
    rows = np.column_stack([np.ones_like(grid), grid])
    variance = NOISE * np.linalg.inv(DESIGN.T @ DESIGN + rows[:, :, None] * rows[:, None, :])[:, 1, 1]
    return grid[
        np.argmax(revenue(grid) + weight / 2 * np.exp(NOISE / 2 + INTERCEPT - 1) / SLOPE**3 * variance)
    ]


def test_myopic():
    assert price("myopic") == pytest.approx(MYOPIC, rel=1e-5)
    assert price("myopic", situation=situation_after(PRICES, LOG_UNITS, 0.5)) == pytest.approx(
        0.5 + MYOPIC, rel=1e-5
    )
    assert price("myopic", situation=situation_after(PRICES, -LOG_UNITS)) == pytest.approx(HIGH)


def test_fixed():
    assert [price("fixed:price=1"), price("fixed:price=9"), price("fixed")] == pytest.approx(
        [1, HIGH, PRICES[-1]]
    )


def test_design():
    assert [price("design:c=3", t) for t in (1, 2, 3, 4)] == pytest.approx(
        [HIGH, LOW, HIGH, MYOPIC], rel=1e-5
    )


def test_random():
    assert stats.kstest(draws("random"), stats.uniform(LOW, HIGH - LOW).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("spec", "chance"), [("epsilon:k0=0.1,k1=0.5,k2=0.05", 0.1 + 0.5 * np.exp(-0.5)), ("myopic:eta=0.2", 0.2)]
)
def test_random_exploration(spec, chance):
    prices = draws(spec, period=10)
    random = prices[np.abs(prices - MYOPIC) > 1e-5]
    assert stats.binomtest(len(random), DRAWS, chance).pvalue > 1e-4
    assert stats.kstest(random, stats.uniform(LOW, HIGH - LOW).cdf).pvalue > 1e-4


@pytest.mark.parametrize("period", [1, 60, 150])
def test_softmax_follows_equation_24(period):
    density = np.exp((revenue(GRID) - revenue(MYOPIC)) / (3000 * np.exp(-0.05 * period)))
    below = np.cumsum(density) / density.sum()
    assert stats.kstest(draws("softmax", period), lambda at: np.interp(at, GRID, below)).pvalue > 1e-4


def test_thompson_prices_a_draw_of_the_slope():
    slope = stats.norm(SLOPE, np.sqrt(NOISE * np.linalg.inv(DESIGN.T @ DESIGN)[1, 1]))
    prices = draws("thompson")
    for level in (0.5, 0.8, 1.2, 2.9):
        assert stats.binomtest(np.sum(prices < level), DRAWS, slope.cdf(-1 / level)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("spec", "period", "weight"),
    [
        ("look-ahead:tc=170", 5, 165),
        ("look-ahead:tc=170", 165, 5),
        ("look-ahead:tc=170", 200, 0),
        ("look-ahead:tc=30,discount=0.5", 10, 10),
        ("look-ahead:k=40,rho=0.05", 20, 40 * (np.exp(-1) - np.exp(-2))),
        ("look-ahead:k=40,rho=0.05", 41, 0),
        ("look-ahead", 7, 50),
    ],
)
def test_look_ahead_maximises_equation_10(spec, period, weight):
    assert price(spec, period) == pytest.approx(best_of_equation_10(weight), abs=2e-4)


def test_look_ahead_is_myopic_once_the_slope_is_known():
    def chosen(slope):
        belief = beliefs.normal_prior(jnp.array([8.0, slope]), 1e-4 * jnp.eye(2), noise_known=True)
        known = textbook(belief)
        return policies.look_ahead(tc=100)(policies.assess(known, (LOW, HIGH)), jax.random.key(0))

    slopes = np.linspace(-3, -0.5, 4001)
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.jit(jax.vmap(chosen))(slopes), -1 / slopes, rtol=1e-4)


def test_the_step_limit_restricts_the_search_and_spares_the_first_price():
    spec, situation = "look-ahead:tc=170,max_change=0.25", situation_after(PRICES, LOG_UNITS)
    assert price(spec) == pytest.approx(best_of_equation_10(169, np.linspace(0.6, 1.0, 4001)), abs=2e-4)
    fresh = replace(situation, ledger=replace(situation.ledger, last_price=np.float32(0)))
    assert price(spec, situation=fresh) == pytest.approx(best_of_equation_10(169), abs=2e-4)


def test_cils_keeps_its_distance_from_the_mean_price():
    assert price("cils:kappa=0.1", 16) == pytest.approx(MYOPIC, rel=1e-5)
    assert price("cils:kappa=1", 16) == pytest.approx(PRICES.mean() * (1 - 16**-0.25), rel=1e-5)


def test_cvp_leaves_the_myopic_price_only_for_want_of_variance():
    assert price("cvp:c=0.1", 6) == pytest.approx(MYOPIC, rel=1e-5)
    gap = PRICES.mean() * np.sqrt(2 * (7**0.5 - 6**0.5) * 7 / 6)
    outside = GRID[np.abs(GRID - PRICES.mean()) >= gap]
    assert price("cvp:c=2", 6) == pytest.approx(outside[np.argmax(revenue(outside))], abs=2e-4)


@pytest.mark.parametrize(
    "spec",
    ["design:c=-1", "myopic:eta=2", "look-ahead:k=200", "look-ahead:tc=9,k=9,rho=1", "fixed:price=nan"],
)
def test_a_bad_constant_is_refused_at_construction(spec):
    with pytest.raises(InputError):
        build(*parse(spec))
