"""Every filter and likelihood wrapper, online and on a whole history, against one dense posterior."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import special, stats

from bayesprice.beliefs import Observation, Period, observe, posterior, start
from bayesprice.beliefs.belief import initial, learn
from tests.helpers import compiled

pytestmark = pytest.mark.usefixtures("x64")
PERIODS, RANGE, UNIT = 64, (5.0, 20.0), 10.0
WEEK = np.arange(PERIODS)
slow = pytest.mark.slow


def market(model, trouble):
    """Prices, units and stock-outs as the seller saw them, and the periods that tell of today's demand."""
    random = np.random.default_rng(0)
    price = random.uniform(7, 13, PERIODS)
    mean = 40 * np.exp(-2 * (price / UNIT - 1))
    units = (
        mean * np.exp(0.2 * random.normal(size=PERIODS)) if model == "log-linear" else random.poisson(mean)
    )
    is_true = {"wild": WEEK != 40, "outage": (WEEK < 30) | (WEEK > 35), "step": WEEK >= 20}.get(
        trouble, WEEK >= 0
    )
    units = np.where(is_true, units, units * {"wild": 30, "outage": 0, "step": 8}.get(trouble, 1))
    sold_out = units >= 55 if trouble == "stock" else None
    return price, 1.0 * np.where(sold_out, 55, units), sold_out, is_true


def dense(model, price, units, sold_out):
    """Means and standard deviations of the level at `UNIT` and of the slope, on a grid under a flat prior."""
    grid = np.meshgrid(np.linspace(3.4, 4.0, 61), np.linspace(-3.2, -0.8, 61), np.geomspace(0.1, 0.4, 25))
    level, slope, sd = (axis[..., None] for axis in grid)
    line = level + slope * (price / UNIT - 1)
    if model == "log-linear":
        exact, beyond = stats.norm.logpdf(np.log(units), line, sd), stats.norm.logsf(np.log(units), line, sd)
    else:
        rate = np.exp(line[:, :, :1])
        exact, beyond = stats.poisson.logpmf(units, rate), stats.poisson.logsf(units - 1, rate)
    weights = special.softmax(np.where(sold_out, beyond, exact).sum(axis=-1) + 0 * grid[0])
    means = [np.sum(weights * axis) for axis in grid[:2]]
    return np.array(means), np.sqrt(
        [np.sum(weights * (a - m) ** 2) for a, m in zip(grid, means, strict=False)]
    )


@pytest.mark.parametrize(
    ("model", "drifting", "trouble"),
    [
        ("log-linear", False, None),  # centred sums
        ("log-linear", False, "wild"),  # robust
        ("log-linear", False, "stock"),  # censored, over the Gaussian likelihood
        ("log-linear", True, None),  # Kalman filters in a bank
        ("log-linear", True, "wild"),
        ("log-linear", True, "step"),  # change points
        ("poisson", False, None),  # Laplace
        ("poisson", False, "wild"),
        pytest.param("poisson", False, "stock", marks=slow),
        pytest.param("poisson", True, "stock", marks=slow),  # censored, over the Laplace likelihood
        pytest.param("poisson", True, None, marks=slow),  # the bank, tied to the refit
        pytest.param("poisson", True, "outage", marks=slow),
        pytest.param("poisson", True, "step", marks=slow),
        pytest.param("mixture", False, None, marks=slow),  # layouts
    ],
)
def test_the_filter_gives_the_dense_posterior(model, drifting, trouble):
    price, units, sold_out, is_true = market(model, trouble)
    rows = Observation(price, units, Period(np.zeros((PERIODS, 0)), {}, np.ones(PERIODS)), sold_out)
    spec = start(model, RANGE, drifting=drifting, example=jax.tree.map(lambda leaf: leaf[0], rows)).spec
    assert spec.curve.usual_price == UNIT
    # The grid's prior on σ² is flat, which a guess near the truth stands for.
    guess = 0.04 if model == "log-linear" else 1 / np.median(units)
    found = both_ways(replace(spec, noise_guess=np.float64(guess)), rows)

    means, sds = dense(model, price[is_true], units[is_true], False if sold_out is None else sold_out)
    # The slope from before a step is remembered, so it may be anything up to what it would be with no step.
    unbroken, surest = dense(model, *market(model, None)[:2], False) if trouble == "step" else (means, sds)
    rows_of_interest = np.array([[1.0, 1.0], [0.0, 1.0]])
    for held in found:
        mean, cov = rows_of_interest @ held.mean[:2], rows_of_interest @ held.cov[:2, :2] @ rows_of_interest.T
        # A belief that allows for drift or for more noise is right to be less sure, of the level most.
        widest = [2.0, 1.5] if drifting else [1.4, 1.4] if model == "mixture" else [1.15, 1.15]
        widest[0] += 0.5 * (trouble == "step")  # until it is proved, a step is evidence of drift
        ratio = np.sqrt(np.diag(cov)) / sds
        assert np.all((ratio > 0.85 * np.array([1, surest[1] / sds[1]])) & (ratio < widest))
        nearest = np.array([means[0], np.clip(mean[1], *sorted([means[1], unbroken[1]]))])
        assert np.all(np.abs(mean - nearest) < (0.5 if drifting else 0.25) * sds * ratio)


@compiled
def both_ways(spec, rows):
    online = jax.lax.scan(lambda belief, seen: (observe(belief, seen), None), initial(spec), rows)[0]
    return [posterior(belief, Period()) for belief in (online, learn(spec, rows).belief)]


def test_the_default_belief_is_calibrated_in_markets_drawn_from_its_own_prior():
    random, markets = np.random.default_rng(1), 1000
    blank = start("log-linear", RANGE, drifting=True)
    rates = np.asarray(blank.spec.rates)[random.choice(7, markets, p=np.asarray(blank.spec.chances))]
    sd = np.sqrt(0.5 / random.chisquare(8, (markets, 1)) * 8)
    level, slope = (
        np.cumsum(random.normal(size=(markets, PERIODS)), 1) * sd * rates[:, [k]] ** 0.5 for k in (0, 1)
    )
    price = random.uniform(5, 15, (markets, PERIODS))
    units = np.exp(5 + level + (slope - 2) * (price / UNIT - 1) + sd * random.normal(size=price.shape))

    def slope_after(price, units):
        belief = jax.lax.scan(
            lambda one, seen: (observe(one, Observation(*seen)), None), blank, (price, units)
        )[0]
        held = posterior(belief, Period(gap=0.0))
        return held.mean[1], held.cov[1, 1] ** 0.5, held.dof

    mean, scale, dof = compiled(jax.vmap(slope_after))(price, units)
    ranks = stats.t.cdf((slope[:, -1] - 2 - mean) / scale, dof)
    assert np.mean((ranks > 0.05) & (ranks < 0.95)) == pytest.approx(0.9, abs=0.03)
    assert stats.kstest(ranks, "uniform").pvalue > 0.001
