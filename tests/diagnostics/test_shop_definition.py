"""The model's definition, and the pieces that NUTS relies on, each against a direct calculation."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from numpyro.infer.util import log_density
from scipy import special, stats

from bayesprice.beliefs.pooling import Message
from bayesprice.diagnostics.shop import likelihood
from bayesprice.diagnostics.shop.check import Compared, judged
from bayesprice.diagnostics.shop.target import ShopTarget
from bayesprice.diagnostics.shop.whitening import branch_for, frame_for, placed
from bayesprice.runtime.pytree import take
from bayesprice.shop.definition import PriorTable, ShopData, draw_shop, product_sales
from bayesprice.shop.model import TAILS, Hierarchy
from bayesprice.shop.priors import SLOPE, Parameter, Prior, Spread

PERIODS = 9
PRIORS = PriorTable.of(
    Hierarchy(
        [
            Prior([Parameter("elasticity", {SLOPE: 1.0}, Spread(0.3))], [(1.0, -2.0, 0.5)]),
            Prior(
                [Parameter("fair", {"\tfair": 1.0}, Spread(0.1, 0.5))], [(0.7, 0.0, 0.02), (0.3, 1.0, 0.2)]
            ),
        ],
        ("\tfair",),
        np.array([0, 0, -1]),
        Spread(0.2, 0.4),
    )
)


def history(is_count=False):
    """One product, with gaps, a deal, an outlier, an unused period and two rates of drift."""
    random, ones = np.random.default_rng(0), np.ones(PERIODS)
    pooled = np.column_stack([random.normal(0, 0.2, PERIODS), np.arange(PERIODS) % 3 == 0, 0 * ones])
    data = ShopData(
        units=np.round(30 * np.exp(pooled @ [-2.0, 0.4, 0.0] + random.normal(0, 0.2, PERIODS))),
        weight=np.array([1, 1, 0.3, 1, 0, 1, 1, 1, 1]),
        pooled=pooled,
        own=random.normal(size=(PERIODS, 1)),
        own_sd=np.array([0.1]),
        offset=np.log(30) * ones,
        ahead=np.array([1, 1, 3, 1, 1, 2, 1, 1, 1.0]),
        deal_noise=1 + pooled[:, 1],
        rates=np.array([[0.0, 0.0], [0.02, 0.05]]),
        rate_chances=np.array([0.6, 0.4]),
        noise_guess=0.05,
        noise_weight=1.0,
        is_count=is_count,
        dispersions=np.array([0.05, 0.02]),
    )
    return jax.tree.map(lambda leaf: np.asarray(leaf)[None], data)


@pytest.mark.parametrize("is_count", [False, True], ids=["log-normal", "counts"])
def test_the_closed_form_is_the_definition_with_a_products_own_unknowns_integrated_out(is_count, x64):
    """The reference integrates the definition's own density: by Laplace's method given σ² and the rate, which
    is exact for log units, and then on a grid."""
    data, near = history(is_count), np.array([-2.0, 0.4, 0.0])

    def energy(unknowns, coefficients, noise, rate):
        sites = {"level": unknowns[:1], "term_score": unknowns[None, 1:2], "noise": noise[None]}
        sites |= {"step_score": unknowns[2:].reshape(1, PERIODS, 2), "rate": rate[None]}
        return -log_density(product_sales, (coefficients[None], data), {}, sites)[0]

    def integral(*given):
        def newton(at, _):
            curvature = jax.hessian(energy)(at, *given)
            found = -energy(at, *given) - jax.numpy.linalg.slogdet(curvature)[1] / 2
            return at - jax.numpy.linalg.solve(curvature, jax.grad(energy)(at, *given)), found

        return jax.lax.scan(newton, np.zeros(2 + 2 * PERIODS), None, length=8)[1][-1]

    noises, rates = (one.ravel() for one in np.meshgrid(np.geomspace(1e-3, 10, 40), [0, 1]))
    on_grid = jax.jit(jax.vmap(integral, (None, 0, 0)))
    tried = near + np.array([[0, 0, 0], [0.4, 0, 0], [-0.3, 0.15, 5.0]])
    expected = np.array([special.logsumexp(on_grid(one, noises, rates), b=noises) for one in tried])
    closed = take(jax.tree.map(np.asarray, likelihood.of_sales(take(data, 0), near)), None)
    found = np.array([likelihood.log_likelihood(closed, one[None])[0] for one in tried])
    assert np.ptp(expected) > 0.2
    np.testing.assert_allclose(found - found[0], expected - expected[0], atol=0.03 if is_count else 0.001)


def test_drawn_shops_follow_the_priors(x64):
    data = take(history(), np.zeros(3, int))._replace(is_count=np.array([False, False, True]))
    keys = jax.random.split(jax.random.key(0), 4000)
    drawn = jax.jit(jax.vmap(lambda key: draw_shop(PRIORS, data, key, noise=np.full(3, 0.04))))(keys)
    drawn = jax.device_get(drawn)
    own = drawn["coefficients"][..., 0] - drawn["mean"][:, :1] - drawn["category"] * [1, 1, 0]
    laws = [
        (drawn["mean"][:, 1], lambda x: 0.7 * stats.norm.cdf(x, 0, 0.02) + 0.3 * stats.norm.cdf(x, 1, 0.2)),
        (drawn["spread"][:, 1], stats.lognorm(0.5, scale=0.1).cdf),
        (own.ravel(), stats.t(TAILS, scale=0.3).cdf),
    ]
    assert min(stats.kstest(*law).pvalue for law in laws) > 0.001
    assert (drawn["units"][:, 2] % 1 == 0).all()
    assert (drawn["units"][:, 0] % 1 != 0).all()


def test_the_change_of_variables_states_its_own_jacobian(x64):
    random = np.random.default_rng(0)
    roots = random.normal(0, 4, (3, 3, 3))
    target = ShopTarget(PRIORS, None, Message(np.zeros((3, 3)), np.zeros(3), None))
    normal = Message(roots @ roots.mT, random.normal(size=(3, 3)), None)
    frame = frame_for(target, normal, np.array([0.3, 0.2, 0.1]), np.array([0.0, 0.1, 0.05]))

    @jax.jit
    def error(component, standard):
        branch = branch_for(jax.device_put(PRIORS), frame, component)

        def moved(at):
            sites = placed(PRIORS, frame, branch, at)[0]
            return jax.numpy.hstack([value.ravel() for name, value in sites.items() if name != "component"])

        return (
            jax.numpy.linalg.slogdet(jax.jacfwd(moved)(standard))[1]
            - placed(PRIORS, frame, branch, standard)[1]
        )

    assert np.ptp([error(np.array([0, i % 2]), random.normal(size=frame.size)) for i in range(4)]) < 1e-9


@pytest.mark.parametrize(
    ("mean", "sd", "outcome"),
    [
        (0, 1, "exact"),
        (0.2, 1.15, "close"),
        (0.45, 1, "different"),
        (0, 1.4, "different"),
        (0, 0.65, "different"),
    ],
)
def test_a_difference_counts_once_it_is_past_the_tolerance(mean, sd, outcome):
    draws = np.random.default_rng(0).normal(size=(2, 4, 1000))
    found = judged({"right": Compared(0.0, 1.0, draws[0]), "tried": Compared(mean, sd, draws[1])})
    assert (found[0], found[2]) == (outcome, ["tried"] * (outcome == "different"))


def test_setting_prices_does_not_import_numpyro():
    script = "import sys, bayesprice.api.recommend, bayesprice.cli; assert 'numpyro' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
