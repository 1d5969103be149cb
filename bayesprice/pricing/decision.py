"""One product's next price, with the account of it. Pure JAX: `Pricer` and `recommend` both end here."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bayesprice.beliefs.summary import Posterior
from bayesprice.demand.search import THOROUGH
from bayesprice.findings.estimates import doubts
from bayesprice.policies.auto import auto_price, plan
from bayesprice.policies.limits import Limits
from bayesprice.policies.situation import Policy, Situation, choose, situation_from
from bayesprice.pricing.constraints import Constraints, bounds
from bayesprice.runtime.pytree import Leaf, floats, record, static

TEST_MOVE = 0.05
SMALLEST_MOVE = 0.01
_SEARCH = THOROUGH._replace(steps=0)  # nothing differentiates these prices, and Newton is slow to compile


@record
class Rules:
    """What all products share in one period."""

    policy: Policy
    max_change: Leaf | None
    period: Leaf
    remaining: Leaf
    # For a shop with a history: test moves where the sales say too little, and no trifling moves.
    cautious: bool = static()


class Decision(NamedTuple):
    price: Array
    myopic_price: Array
    low: Array
    high: Array
    is_possible: Array  # false if the limits leave no allowed price
    is_test: Array
    overruled: Array
    beyond: Array  # 1 if profit still rises at the highest allowed price, -1 if it does at the lowest
    expected_units: Array
    last_units: Array  # expected at the last price
    given_up: Array  # in money, this period, against the myopic price
    expected_back: Array  # in money, over the remaining periods; NaN if the move was not the policy's own


class _Setting(NamedTuple):
    situation: Situation
    key: Array
    is_test: Array
    overruled: Array


def next_price(
    rules: Rules,
    posterior: Posterior,
    constraints: Constraints,
    later: Array | None,
    key: Array,
) -> Array:
    """The price alone. Where no price is allowed, the last one stands."""
    setting = _setting(rules, posterior, constraints, later, key)
    price = _cautious(rules, setting, choose(rules.policy, setting.situation, setting.key))
    return jnp.where(setting.situation.limits.is_empty, posterior.ledger.last_price, price)


def decide(
    rules: Rules,
    posterior: Posterior,
    constraints: Constraints,
    later: Array | None,
    key: Array,
) -> Decision:
    """The same price, and what it is expected to earn, cost and teach."""
    setting = _setting(rules, posterior, constraints, later, key)
    situation = setting.situation
    outlook, limits, last = situation.outlook, situation.limits, posterior.ledger.last_price
    if getattr(rules.policy, "func", None) is auto_price:
        account = plan(situation)
        chosen, myopic = choose(lambda *_: account.price, situation, setting.key), account.greedy_price
    else:
        chosen, myopic = choose(rules.policy, situation, setting.key), outlook.best_price(limits)
        account = plan(situation, chosen)
    price, myopic = _cautious(rules, setting, chosen), _unless_trifling(limits, last, myopic)

    edges = jnp.stack([limits.low, limits.high])
    prices = jnp.concatenate([jnp.stack([price, myopic, last]), edges, edges * jnp.array([0.999, 1.001])])
    units = jax.vmap(outlook.expected_units)(prices)
    profits = (prices - constraints.cost) * units
    rises_past = (profits[5:] > profits[3:5]) & _same(myopic, jax.vmap(limits.nearest)(edges))
    money = jnp.abs(profits[1]) / account.greedy_share
    is_planned = (jnp.abs(price / chosen - 1) < SMALLEST_MOVE) & (account.greedy_share > 0)
    given_up = jnp.where(is_planned, account.given_up * money, jnp.maximum(profits[1] - profits[0], 0.0))
    return Decision(
        price=price,
        myopic_price=myopic,
        low=limits.low,
        high=limits.high,
        is_possible=~limits.is_empty,
        is_test=setting.is_test,
        overruled=setting.overruled,
        beyond=1 * rises_past[1] - 1 * rises_past[0],
        expected_units=units[0],
        last_units=units[2],
        given_up=jnp.where(_same(price, myopic), 0.0, given_up),
        expected_back=jnp.where(
            _same(price, myopic), 0.0, jnp.where(is_planned, account.expected_back * money, jnp.nan)
        ),
    )


def _setting(
    rules: Rules,
    posterior: Posterior,
    constraints: Constraints,
    later: Array | None,
    key: Array,
) -> _Setting:
    is_test = jnp.asarray(False)
    if rules.cautious:
        is_test = doubts(posterior).any()
        is_test = is_test if constraints.in_doubt is None else is_test | constraints.in_doubt
    step = floats(jnp.inf if rules.max_change is None else rules.max_change)
    test_step = jnp.where(is_test, TEST_MOVE, jnp.inf)
    season, now, overruled = bounds(constraints, posterior.ledger.last_price, step, test_step)
    situation = situation_from(
        posterior,
        (season.low, season.high),
        constraints.cost,
        period=rules.period,
        remaining=rules.remaining,
        later_drivers=later,
        search=_SEARCH,
        range_is_evidence=not rules.cautious,
    )
    max_change = jnp.minimum(step, test_step) if rules.cautious else rules.max_change
    key = jax.random.wrap_key_data(key, impl="threefry2x32")
    return _Setting(replace(situation, limits=now, max_change=max_change), key, is_test, overruled)


def _cautious(rules: Rules, setting: _Setting, price: Array) -> Array:
    """A test that does not move teaches nothing, and any other tiny move is not worth making."""
    if not rules.cautious:
        return price
    limits, last = setting.situation.limits, setting.situation.ledger.last_price
    lowest, highest = limits.nearest(limits.low), limits.nearest(limits.high)
    leans_up = jnp.where(
        price >= last, highest > (1 + SMALLEST_MOVE) * last, lowest > (1 - SMALLEST_MOVE) * last
    )
    must_move = setting.is_test & (rules.remaining > 0) & (jnp.abs(price - last) < SMALLEST_MOVE * last)
    return _unless_trifling(limits, last, jnp.where(must_move, jnp.where(leans_up, highest, lowest), price))


def _same(a: Array, b: Array) -> Array:
    """Compiled code may round two copies of one price differently."""
    return jnp.abs(a - b) <= 1e-9 * a


def _unless_trifling(limits: Limits, last: Array, price: Array) -> Array:
    return jnp.where(jnp.abs(price - last) < SMALLEST_MOVE * last, limits.nearest(last), price)
