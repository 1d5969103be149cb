"""What every policy must do, a user's own included, bare and under both wrappers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayesprice import beliefs, policies
from bayesprice.demand import BUILT_IN
from bayesprice.demand.search import QUICK
from bayesprice.policies.catalogue import FACTORIES
from bayesprice.runtime.executables import fast_compile_options
from tests.helpers import compiled

LOW, HIGH, STEP, PRODUCTS = 0.5, 4.0, 0.2, 48


def a_little_dearer(situation, key):
    best = situation.outlook.best_price(situation.limits)
    return situation.limits.nearest(best * jax.random.uniform(key, minval=1.0, maxval=1.1))


MAKERS = {**FACTORIES, "own": lambda: jax.tree_util.Partial(a_little_dearer)}


def wrapped(policy):
    return policies.limit_step(policies.explore_randomly(policy, 0.1), STEP)


def situations(model):
    """Products with 0 to 5 periods of sales, some at one price only, and some whose sales rise with price."""
    rng = np.random.default_rng(0)
    prices = rng.uniform(LOW, HIGH, (PRODUCTS, 5))
    prices[::4] = prices[::4, :1]
    units = 1.0 + rng.poisson(np.exp(3 + rng.uniform(-2, 0.5, (PRODUCTS, 1)) * prices))
    units[np.arange(5) >= np.arange(PRODUCTS)[:, None] % 6] = np.nan

    def one(prices, units, period):
        def learn(known, seen):
            return beliefs.observe(known, beliefs.Observation(*seen)), None

        known = jax.lax.scan(learn, beliefs.start(BUILT_IN[model], (LOW, HIGH)), (prices, units))[0]
        return policies.assess(known, (LOW, HIGH), period=period, remaining=PRODUCTS - period, search=QUICK)

    return jax.vmap(one)(prices, units, np.arange(1, PRODUCTS + 1))


@pytest.fixture(scope="module")
def lines():
    return jax.jit(lambda: situations("log-linear"), compiler_options=fast_compile_options())()


@pytest.fixture(scope="module")
def keys():
    return jax.random.split(jax.random.key(0), PRODUCTS)


@pytest.mark.parametrize("name", MAKERS)
def test_policy_conforms(name, lines, keys):
    traces = []

    def both(policy, situation, key):
        traces.append(name)
        return policy(situation, key), wrapped(policy)(situation, key)

    prices = jax.jit(jax.vmap(both, (None, 0, 0)), compiler_options=fast_compile_options())
    policy = MAKERS[name]()
    bare, limited = np.asarray(prices(policy, lines, keys))

    assert ((bare >= LOW) & (bare <= HIGH) & (limited >= LOW) & (limited <= HIGH)).all()
    last = np.asarray(lines.ledger.last_price)
    assert (np.abs(limited - last) <= STEP * last * (1 + 1e-5))[last > 0].all()
    np.testing.assert_array_equal(prices(MAKERS[name](), lines, keys), (bare, limited))
    # A product's price does not depend on the others in its batch.
    backwards = jax.tree.map(lambda leaf: np.asarray(leaf)[::-1], lines)
    np.testing.assert_allclose(prices(policy, backwards, keys[::-1])[0][::-1], bare, rtol=1e-5)
    prices(jax.tree.map(lambda constant: constant / 2, policy), lines, keys)
    assert len(traces) == 1


@pytest.mark.slow
def test_every_policy_conforms_on_the_general_path(keys):
    def every(situation, key):
        return {
            name: (make()(situation, key), wrapped(make())(situation, key)) for name, make in MAKERS.items()
        }

    with jax.enable_x64(True):
        general = compiled(lambda: situations("poisson"))()
        found, grid = jax.device_get(compiled(jax.vmap(every))(general, keys)), np.linspace(LOW, HIGH, 3501)
        last, slope = (
            np.asarray(general.ledger.last_price),
            np.asarray(general.outlook.theta[:, 1] / general.outlook.curve.usual_price),
        )
    for name, (bare, limited) in found.items():
        assert ((bare >= LOW) & (bare <= HIGH) & (limited >= LOW) & (limited <= HIGH)).all(), name
        assert (np.abs(limited - last) <= STEP * last * (1 + 1e-9))[last > 0].all(), name
    best = grid[np.argmax(np.log(grid) + slope[:, None] * grid, axis=1)]
    np.testing.assert_allclose(found["myopic"][0], best, atol=0.01)


@pytest.mark.parametrize("answer", [jnp.nan, jnp.inf, -1.0])
def test_a_wild_price_is_brought_within_the_limits(answer, lines, keys):
    prices = jax.vmap(lambda situation, key: policies.choose(lambda *_: answer, situation, key))(lines, keys)
    assert ((prices >= LOW) & (prices <= HIGH)).all()
