"""The default policy: today's profit against the worth of learning, over the whole posterior."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array

from bayesprice.policies.outlook import Scenarios
from bayesprice.policies.situation import Policy, Situation
from bayesprice.search import Objective

# Later periods would teach part of today's lesson anyway, so only this share of its worth is today's.
_OWN_SHARE = 0.5


class Plan(NamedTuple):
    """A price with its reasons, in shares of the best profit for one period."""

    price: Array
    greedy_price: Array  # the best for this period alone
    greedy_share: Array
    given_up: Array  # this period, against the greedy price
    expected_back: Array  # over the remaining periods, net of any further steps


def auto() -> Policy:
    """Needs only the limits and the periods left. Deterministic, and greedy in the last period."""
    return Partial(auto_price)


def auto_price(situation: Situation, key: Array) -> Array:
    return plan(situation).price


def plan(situation: Situation, price: Array | None = None) -> Plan:
    """The best plan; or, given a price that was chosen otherwise, the account of that."""
    scenarios, limits, trade = situation.outlook.scenarios(), situation.limits, situation.outlook.trade
    # What doubt costs each period, and so what knowing the curve would be worth from now on.
    loss = jnp.maximum(1 - scenarios.share(scenarios.centre), 0.0)
    stake = _OWN_SHARE * situation.worth(situation.remaining) * loss

    def one_period(price: Array) -> Array:
        information = scenarios.information(price)
        return scenarios.share(price) + stake * information / (1 + information)

    value = one_period
    if price is not None:
        target = price
    elif situation.max_change is None:
        price = target = limits.maximise(one_period, trade.search)
    else:
        value = _excursion(situation, scenarios, stake)
        ahead = situation.remaining > 0
        low, high = jnp.where(ahead, trade.low, limits.low), jnp.where(ahead, trade.high, limits.high)
        target = type(limits)(low, high, limits.lattice).maximise(value, trade.search)
        price = limits.nearest(target)
    greedy = limits.maximise(scenarios.share, trade.search)
    given_up = jnp.maximum(scenarios.share(greedy) - scenarios.share(price), 0.0)
    back = jnp.where(price == greedy, 0.0, jnp.maximum(value(target) - value(greedy) + given_up, 0.0))
    return Plan(price, greedy, scenarios.share(greedy), given_up, back)


def _excursion(situation: Situation, scenarios: Scenarios, stake: Array) -> Objective:
    """The worth of stepping out to a target price, as fast as the step limit allows, and then home."""
    assert situation.max_change is not None
    remaining, home = situation.remaining, scenarios.centre
    has_last = situation.ledger.last_price > 0
    trade = situation.outlook.trade
    last = jnp.clip(situation.ledger.last_price, trade.low, trade.high)
    up = jnp.log1p(jnp.clip(situation.max_change, 1e-6, 1e6))
    down = -jnp.log1p(-jnp.clip(situation.max_change, 1e-6, 1 - 1e-6))
    best = scenarios.share(home)

    def account(price: Array) -> Array:
        return jnp.stack([scenarios.share(price) - best, scenarios.information(price)])

    def stops_between(start: Array, end: Array) -> Array:
        distance = jnp.log(end / start)
        return jnp.maximum(jnp.where(distance > 0, distance / up, -distance / down) - 1, 0.0)

    at_last, at_home = account(last), account(home)

    def value(target: Array) -> Array:
        out = jnp.minimum(has_last * stops_between(last, target), remaining)
        back = jnp.minimum(stops_between(target, home), remaining - out)
        there = account(target)
        # Simpson's rule for the mean over each leg.
        way_out = (at_last + 4 * account(jnp.sqrt(last * target)) + there) / 6
        way_back = (there + 4 * account(jnp.sqrt(target * home)) + at_home) / 6
        earned, information = there + out * way_out + back * way_back
        useful = 1 - out / jnp.maximum(remaining, 1.0)
        return best + earned + stake * useful * information / (1 + information)

    return value
