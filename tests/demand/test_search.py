import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bayesprice.demand.search import THOROUGH, maximise
from bayesprice.policies.limits import Lattice, Limits
from bayesprice.policies.line_outlook import LineOutlook
from bayesprice.policies.outlook import Problem
from tests.helpers import compiled

pytestmark = pytest.mark.usefixtures("x64")
LOW, HIGH = 0.167, 3.0


def random_objective(key):
    """Equation 10 for a random belief, from barely any doubt to a great deal."""
    slope, pivot, precision, weight, cost = jax.random.uniform(key, (5,))
    one = jnp.ones(())
    problem = Problem(0.15 * cost, LOW * one, HIGH * one)
    outlook = LineOutlook(
        one, 1 - 6 * slope, LOW * 18**pivot, 10 ** (5 * precision - 3), 0.9 * one, one, one, problem
    )
    return outlook.look_ahead(10 ** (5 * weight - 3))


def test_it_finds_the_highest_of_several_peaks():
    def compare(key):
        objective = random_objective(key)
        dense = jax.vmap(objective)(jnp.geomspace(LOW, HIGH, 4001))
        padded = jnp.pad(dense, 1, constant_values=-jnp.inf)
        price = maximise(objective, LOW, HIGH)
        return price, dense.max() - objective(price), jnp.sum((dense > padded[2:]) & (dense > padded[:-2]))

    price, shortfall, peaks = compiled(jax.vmap(compare))(jax.random.split(jax.random.key(0), 1500))
    assert np.sum(peaks > 1) > 300
    assert np.all((price >= LOW) & (price <= HIGH))
    assert shortfall.max() < 1e-9


def test_on_a_lattice_it_finds_the_best_allowed_price():
    limits = Limits(jnp.array(LOW), jnp.array(HIGH), Lattice(jnp.array(1.0), jnp.array([0.49, 0.99])))
    allowed = jnp.array([0.49, 0.99, 1.49, 1.99, 2.49, 2.99])

    def compare(key):
        objective = random_objective(key)
        return limits.maximise(objective, THOROUGH), allowed[jnp.argmax(jax.vmap(objective)(allowed))]

    found, best = compiled(jax.vmap(compare))(jax.random.split(jax.random.key(1), 500))
    np.testing.assert_allclose(found, best)


def test_the_best_price_has_the_right_derivative():
    def best(slope):
        return maximise(lambda price: price * jnp.exp(slope * price), LOW, HIGH)

    assert compiled(jax.grad(best))(-1.5) == pytest.approx(1 / 1.5**2, rel=1e-5)
