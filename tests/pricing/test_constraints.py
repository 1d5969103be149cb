import jax
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from bayesprice.policies.limits import Lattice
from bayesprice.pricing.constraints import Constraints, bounds
from tests.helpers import compiled

prices = st.integers(20, 3000).map(lambda cents: cents / 100)
SLACK = 1 + 1e-9


@compiled
def allowed(constraints, last, step, test_step):
    now = bounds(constraints, last, step, test_step).now
    return now.nearest(now.low), now.nearest(now.high), now.is_empty


@settings(max_examples=400)
@given(
    last=prices,
    cost=prices,
    floor=st.just(0.0) | prices,
    room=st.just(np.inf) | prices,
    step=st.sampled_from([0.1, 0.25, np.inf]),
    test_step=st.sampled_from([0.05, np.inf]),
    lattice=st.sampled_from([(0.01, 0.0), (1.0, 0.99)]),
)
def test_a_limit_gives_way_only_to_a_stronger_one(last, cost, floor, room, step, test_step, lattice):
    constraints = Constraints(
        cost, floor, floor + room, last, last, Lattice(lattice[0], np.array(lattice[1:]))
    )
    with jax.enable_x64(True):
        *ends, is_empty = jax.device_get(allowed(constraints, last, step, test_step))
    menu = np.arange(0 if lattice[1] else 1, 70 / lattice[0]) * lattice[0] + lattice[1]
    given_ok = (menu * SLACK >= floor) & (menu <= (floor + room) * SLACK)
    step_ok = given_ok & (np.abs(menu / last - 1) <= step * SLACK)
    cost_ok = step_ok & (menu * SLACK >= cost) & (np.abs(menu / last - 1) <= test_step * SLACK)
    assert not (is_empty and step_ok.any())
    for end in [] if is_empty else ends:
        for ok in (given_ok, step_ok, cost_ok):
            assert not ok.any() or np.isclose(menu[ok], end, rtol=1e-9).any()
