"""One product's price by a one-product policy, in JAX: for a blank pricer, stock, or a named policy."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bayesprice.beliefs.summary import Posterior
from bayesprice.demand.search import THOROUGH
from bayesprice.policies.auto import auto_price, plan
from bayesprice.policies.clearing import clearing
from bayesprice.policies.limits import Limits
from bayesprice.policies.situation import Policy, Situation, choose, later_market, situation_from
from bayesprice.policies.stock import Stock, is_binding
from bayesprice.pricing.constraints import SMALLEST_MOVE
from bayesprice.runtime.pytree import Leaf, record, static

_SEARCH = THOROUGH._replace(steps=0)  # nothing differentiates these prices, and Newton is slow to compile


@record
class Rules:
    """What all products share in one period."""

    policy: Policy
    period: Leaf
    remaining: Leaf
    range_is_evidence: bool = static()  # whether someone chose the range with the best price in mind


@record
class DecisionContext:
    """What one product brings to one period, besides its posterior."""

    cost: Leaf  # with what a sale takes from the substitutes' profit
    season: Limits
    now: Limits
    max_change: Leaf | None
    stock: Stock | None
    later: Leaf | None  # the mean regressors of later periods
    key: Leaf


class PolicyChoice(NamedTuple):
    """A policy's price, with the account of it."""

    price: Leaf
    myopic_price: Leaf
    later_price: Leaf  # the one planned for limited stock's later periods
    given_up: Leaf  # this period, as a share of the myopic price's profit
    expected_back: Leaf  # over the remaining periods, likewise


def next_price(rules: Rules, posterior: Posterior, context: DecisionContext) -> Array:
    """Return the policy's price alone. Where no price is allowed, the last one stands."""
    price = choose(rules.policy, _situation(rules, posterior, context), _key(context))
    return jnp.where(context.now.is_empty, posterior.ledger.last_price, price)


def policy_choice(rules: Rules, posterior: Posterior, context: DecisionContext) -> PolicyChoice:
    """Return the policy's price, and what it is expected to give up and to bring back."""
    situation, key = _situation(rules, posterior, context), _key(context)
    is_auto = getattr(rules.policy, "func", None) is auto_price
    if is_auto:
        account = plan(situation)
        price, myopic = choose(lambda *_: account.price, situation, key), account.greedy_price
    else:
        price, myopic = choose(rules.policy, situation, key), situation.outlook.best_price(situation.limits)
        account = plan(situation, price)
    later = myopic
    if situation.supply is not None:
        cleared, planned = clearing(situation) if is_auto else (price, price)
        price = jnp.where(situation.supply.binds, choose(lambda *_: cleared, situation, key), price)
        myopic, later = (jnp.where(situation.supply.binds, one, myopic) for one in (price, planned))
    explores = (jnp.abs(price / myopic - 1) >= SMALLEST_MOVE) & (account.greedy_share > 0)
    shares = (
        jnp.where(explores, one / account.greedy_share, 0.0)
        for one in (account.given_up, account.expected_back)
    )
    return PolicyChoice(price, myopic, later, *shares)


def stock_binds(
    _: None, posterior: Posterior, stock: Stock, cost: Array, season: Limits, later: Leaf
) -> Array:
    """Tell whether limited stock bears on the product's price, as its policy will find."""
    cost = jnp.minimum(cost, 0.999 * season.high)
    return is_binding(posterior, stock, cost, season.low, season.high, later_market(posterior, later))


def _situation(rules: Rules, posterior: Posterior, context: DecisionContext) -> Situation:
    situation = situation_from(
        posterior,
        (context.season.low, context.season.high),
        context.cost,
        period=rules.period,
        remaining=rules.remaining,
        later_regressors=context.later,
        search=_SEARCH,
        range_is_evidence=rules.range_is_evidence,
        stock=context.stock,
    )
    return replace(situation, limits=context.now, max_change=context.max_change)


def _key(context: DecisionContext) -> Array:
    return jax.random.wrap_key_data(context.key, impl="threefry2x32")
