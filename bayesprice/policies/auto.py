"""The default policy: today's profit against the value of information, over the whole posterior.

Each price is valued as an experiment: go there, stay while that pays, and then use what was learnt. Only the
first period of the best experiment is played, and the next period plans afresh.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike

from bayesprice.demand.search import Objective
from bayesprice.policies.clearing import clearing
from bayesprice.policies.outlook import Scenarios
from bayesprice.policies.situation import Policy, Situation

# Later periods would bring part of the information anyway, so only this share of its value counts.
_OWN_SHARE = 0.8
# Each further period of an experiment delays its information, which costs this share of the doubt's loss.
_DELAY = 0.4


class Plan(NamedTuple):
    """A price with its reasons, in shares of the best profit for one period."""

    price: Array
    greedy_price: Array  # the best for this period alone
    greedy_share: Array
    given_up: Array  # this period, against the greedy price
    expected_back: Array  # over the remaining periods, net of any further steps


class _Stakes(NamedTuple):
    """What an experiment is measured against, in shares of the best profit for one period."""

    usual: Array  # earned each period without one
    prize: Array  # for removing all doubt
    delay: Array  # lost for each period that the information is late

    def value(self, share: Array, information: Array, gathered_on_the_way: ArrayLike = 0.0) -> Array:
        """Return the gain from charging a price for as many periods as pays best, and at least one."""
        information = jnp.maximum(information, 1e-12)
        rent = jnp.maximum(self.usual - share, 0.0) + self.delay
        # The marginal value, prize · g / (1 + gathered)², falls to the rent once this much is gathered.
        enough = jnp.sqrt(self.prize * information / rent + 1e-12) - 1
        further = jnp.maximum(enough - gathered_on_the_way - information, 0.0)
        gathered = gathered_on_the_way + information + further
        return share - self.usual - further / information * rent + self.prize * gathered / (1 + gathered)


def auto() -> Policy:
    """Make the default policy. It needs no tuning, draws nothing, and is myopic in the last period."""
    return Partial(auto_price)


def auto_price(situation: Situation, key: Array) -> Array:
    """Return the price that clears limited stock where that binds, and otherwise the best plan's."""
    if situation.supply is None:
        return plan(situation).price
    return jnp.where(situation.supply.binds, clearing(situation).price, plan(situation).price)


def plan(situation: Situation, price: Array | None = None) -> Plan:
    """Find the best experiment, and account for its first price.

    Args:
        situation: one product's.
        price: a price that was chosen otherwise, to account for in its place.
    """
    scenarios, limits, problem = situation.outlook.scenarios(), situation.limits, situation.outlook.problem
    usual = scenarios.share(scenarios.centre)
    loss = jnp.maximum(1 - usual, 1e-7)  # what doubt costs each period
    prize = _OWN_SHARE * loss * situation.effective_periods(situation.remaining) * scenarios.readiness
    stakes = _Stakes(usual, prize, _DELAY * loss)

    def on_the_spot(price: Array) -> Array:
        return stakes.value(scenarios.share(price), scenarios.information(price))

    value: Objective = on_the_spot
    targets = limits
    if price is None and situation.max_change is not None:
        value, ahead = _excursion(situation, scenarios, stakes), situation.remaining > 0
        low, high = jnp.where(ahead, problem.low, limits.low), jnp.where(ahead, problem.high, limits.high)
        targets = replace(limits, low=low, high=high)
    target = targets.maximise(value, problem.search) if price is None else price
    price = limits.nearest(target) if price is None else price
    greedy = limits.maximise(scenarios.share, problem.search)
    shares = jax.vmap(scenarios.share)(jnp.stack([price, greedy]))
    values = jax.vmap(value)(jnp.stack([target, greedy]))
    given_up = jnp.maximum(shares[1] - shares[0], 0.0)
    back = jnp.where(price == greedy, 0.0, jnp.maximum(values[0] - values[1] + given_up, 0.0))
    return Plan(price, greedy, shares[1], given_up, back)


def _excursion(situation: Situation, scenarios: Scenarios, stakes: _Stakes) -> Objective:
    """Value stepping out to a target as fast as the step limit allows, staying, and returning."""
    assert situation.max_change is not None
    remaining, home, problem = situation.remaining, scenarios.centre, situation.outlook.problem
    has_last = situation.ledger.last_price > 0
    last = jnp.clip(situation.ledger.last_price, problem.low, problem.high)
    up = jnp.log1p(jnp.clip(situation.max_change, 1e-6, 1e6))
    down = -jnp.log1p(-jnp.clip(situation.max_change, 1e-6, 1 - 1e-6))

    def stops_between(start: Array, end: Array) -> Array:
        distance = jnp.log(end / start)
        return jnp.maximum(jnp.where(distance > 0, distance / up, -distance / down) - 1, 0.0)

    share_at_last = scenarios.share(last)
    information_at_last, information_at_home = scenarios.information(last), scenarios.information(home)

    def value(target: Array) -> Array:
        out = jnp.minimum(has_last * stops_between(last, target), remaining)
        back = jnp.minimum(stops_between(target, home), remaining - out)
        going, returning = jnp.sqrt(last * target), jnp.sqrt(target * home)

        def on_the_way(curve: Objective, at_last: Array, there: Array, at_home: Array) -> Array:
            """The sum over the stops, by Simpson's rule on each leg."""
            way_out, way_back = at_last + 4 * curve(going) + there, there + 4 * curve(returning) + at_home
            return (out * way_out + back * way_back) / 6

        share, information = scenarios.share(target), scenarios.information(target)
        earned = on_the_way(scenarios.share, share_at_last, share, stakes.usual)
        gathered = on_the_way(scenarios.information, information_at_last, information, information_at_home)
        late = stakes._replace(prize=stakes.prize * (1 - out / jnp.maximum(remaining, 1.0)))
        return earned - (out + back) * stakes.usual + late.value(share, information, gathered)

    return value
