"""One product's next price, with the account of it. Pure JAX: `Pricer` and `recommend` both end here."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.beliefs import pooling
from bayesprice.beliefs.linalg import product, times
from bayesprice.beliefs.summary import Posterior
from bayesprice.demand.search import THOROUGH
from bayesprice.findings.estimates import doubts
from bayesprice.policies.auto import auto_price, plan
from bayesprice.policies.limits import Limits
from bayesprice.policies.situation import Policy, Situation, choose, situation_from
from bayesprice.pricing.constraints import Constraints, bounds
from bayesprice.pricing.gains import Gain, gain
from bayesprice.runtime.pytree import Leaf, floats, record, static

TEST_MOVE = 0.05
SMALLEST_MOVE = 0.01
_SEARCH = THOROUGH._replace(steps=0)  # nothing differentiates these prices, and Newton is slow to compile
_LIKELY, _SURE = 0.15, 0.85  # a gain's mean over its standard deviation, for a 56% and an 80% chance of it
_WORTH_TEACHING = 0.1  # of a period's profit: the least that a move made only to learn must return, net
_OWN_RANDOM = 0.02  # the random part of a move that explores
_SIZES = np.array([0.04, 0.06, 0.08, 0.1])  # of the random parts that the shop's experiment may ask for
_FRESH = 0.75  # of a period's information, which is left for the slope once the level has drifted


@record
class Rules:
    """What all products share in one period."""

    policy: Policy
    max_change: Leaf | None
    period: Leaf
    remaining: Leaf
    own_share: Leaf  # of the doubt that the shop shares, which each product explores for by itself
    lean: Leaf  # how many standard deviations of that doubt to add to each elasticity: see `experiment.lean`
    # For a shop with a history: test moves where the sales say too little, and no idle moves.
    cautious: bool = static()


class Decision(NamedTuple):
    """All but the toss of the coin."""

    prices: (
        Leaf  # [size, 2]: for each size of random part, if the coin says down and up. First the product's own
    )
    gains: Gain  # for each of those
    information: Leaf  # [size]: what each would teach the shop, as a share of the precision that it has
    shared_loss: Leaf  # what the shop's doubt costs this product, in money each period
    profit: Leaf  # at the myopic price
    myopic_price: Leaf
    low: Leaf
    high: Leaf
    is_possible: Leaf  # false if the limits leave no allowed price
    is_test: Leaf
    explores: Leaf
    is_unsure: Leaf  # whether it holds because a move is too little likely to pay
    overruled: Leaf
    beyond: Leaf  # 1 if profit still rises at the highest allowed price, -1 if it does at the lowest
    regular_units: Leaf
    given_up: Leaf  # in money, this period, against the myopic price
    expected_back: Leaf  # in money, over the remaining periods; NaN if the move was not the policy's own


class _Setting(NamedTuple):
    posterior: Posterior  # as the product acts on it
    situation: Situation
    key: Array
    is_test: Array
    overruled: Array


def next_price(
    rules: Rules, posterior: Posterior, constraints: Constraints, later: Array | None, key: Array
) -> Array:
    """The policy's price alone. Where no price is allowed, the last one stands."""
    setting = _setting(rules, posterior, constraints, later, key)
    price = _cautious(rules, setting, choose(rules.policy, setting.situation, setting.key))
    return jnp.where(setting.situation.limits.is_empty, posterior.ledger.last_price, price)


def decide(
    rules: Rules, posterior: Posterior, constraints: Constraints, later: Array | None, key: Array
) -> Decision:
    """The prices that it may come to, and what each is expected to earn, cost and teach."""
    setting = _setting(rules, posterior, constraints, later, key)
    situation, cost, last = setting.situation, constraints.cost, posterior.ledger.last_price
    limits, is_auto = situation.limits, getattr(rules.policy, "func", None) is auto_price
    if is_auto:
        account = plan(situation)
        chosen, best = choose(lambda *_: account.price, situation, setting.key), account.greedy_price
    else:
        chosen, best = choose(rules.policy, situation, setting.key), situation.outlook.best_price(limits)
        account = plan(situation, chosen)
    edges = jnp.stack([limits.low, limits.high])
    marks = jnp.concatenate([last[None], edges, edges * jnp.array([0.999, 1.001])])
    marked = jax.vmap(gain, (None, None, 0))(posterior, cost, marks)
    own = gain(setting.posterior, cost, best)
    promise = own.mean / jnp.sqrt(own.variance + 1e-300)
    is_unsure = is_auto & (promise < _LIKELY) & (last > cost)
    myopic = _unless_trifling(limits, last, jnp.where(is_unsure, limits.nearest(last), best))
    explores = jnp.abs(chosen / best - 1) >= SMALLEST_MOVE
    if is_auto:
        explores &= account.expected_back - account.given_up > _WORTH_TEACHING
        chosen = jnp.where(explores, chosen, myopic)
    price = _cautious(rules, setting, chosen)

    # Only `auto` adds chance: any other policy is played as it is written.
    tosses = is_auto & (rules.remaining > 0)
    sizes = jnp.append(_OWN_RANDOM * explores, _SIZES) * tosses
    wanted = price * (1 + sizes[:, None] * jnp.array([-1.0, 1.0]))
    test = jnp.where(promise > _SURE, jnp.stack([best, (best + last) / 2]).sort(), edges)
    wanted = jnp.where(setting.is_test & tosses, test, wanted)
    prices = jax.vmap(lambda one: _unless_trifling(limits, last, limits.nearest(one)))(wanted.ravel())
    prices = jnp.where(setting.is_test & tosses & jnp.any(_same(prices[:2], last)), price, prices)
    gains = jax.vmap(gain, (None, None, 0))(posterior, cost, jnp.append(prices, myopic))

    profit, profits = (myopic - cost) * gains.units[-1], (marks - cost) * marked.units
    money = jnp.abs(profit) / account.greedy_share
    is_planned = (jnp.abs(price / chosen - 1) < SMALLEST_MOVE) & (account.greedy_share > 0) & ~setting.is_test
    given_up = jnp.where(
        is_planned, account.given_up * money, jnp.maximum(gains.mean[-1] - gains.mean[:2].mean(), 0.0)
    )
    rises_past = (profits[3:] > profits[1:3]) & _same(myopic, jax.vmap(limits.nearest)(edges))
    is_myopic = jnp.all(_same(prices[:2], myopic))
    information, loss = _shared_lesson(posterior, prices.reshape(-1, 2))
    return Decision(
        prices=prices.reshape(-1, 2),
        gains=jax.tree.map(lambda leaf: leaf[:-1].reshape(len(sizes), 2, *leaf.shape[1:]), gains),
        information=information,
        shared_loss=loss * profit,
        profit=profit,
        myopic_price=myopic,
        low=limits.low,
        high=limits.high,
        is_possible=~limits.is_empty,
        is_test=setting.is_test,
        explores=explores & ~is_myopic,
        is_unsure=is_unsure & (jnp.abs(best / last - 1) >= SMALLEST_MOVE),
        overruled=setting.overruled,
        beyond=1 * rises_past[1] - 1 * rises_past[0],
        regular_units=marked.units[0],
        given_up=jnp.where(is_myopic, 0.0, given_up),
        expected_back=jnp.where(
            is_myopic, 0.0, jnp.where(is_planned, account.expected_back * money, jnp.nan)
        ),
    )


def _shared_lesson(posterior: Posterior, pairs: Array) -> tuple[Array, Array]:
    """What tossing between each pair teaches the shop, and the share of profit that the shop's doubt costs.

    With s and v the shared and own variance of the elasticity e, h half the pair's gap, and I a period's
    information about the level, those are s / (v + 1 / I h²) and s / 2e².
    """
    curve, held, period = posterior.curve, posterior.estimate, posterior.period
    elasticity, gradient = pooling.elasticity(curve, held, None, period)
    shared = jnp.sum(times(posterior.common.T, gradient) ** 2)
    theta = curve.theta(held.mean, period.drivers, held.noise)
    mean = curve.mean(theta, curve.usual_price, period.context)
    noise = (
        held.noise
        if curve.conjugate
        else held.noise * curve.distribution(theta, curve.usual_price, period.context).variance / mean**2
    )
    precision = _FRESH * ((pairs[:, 1] - pairs[:, 0]) / (2 * curve.usual_price)) ** 2 / noise
    own = jnp.maximum(elasticity.variance - shared, 0.0)
    return shared * precision / (1 + own * precision), shared / (2 * jnp.maximum(elasticity.mean**2, 1.0))


def _setting(
    rules: Rules, posterior: Posterior, constraints: Constraints, later: Array | None, key: Array
) -> _Setting:
    is_test = jnp.asarray(False)
    if rules.cautious:
        is_test = doubts(posterior).call_for_test
        is_test = is_test if constraints.in_doubt is None else is_test | constraints.in_doubt
        posterior = _among_many(rules, posterior)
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
    return _Setting(posterior, replace(situation, limits=now, max_change=max_change), key, is_test, overruled)


def _among_many(rules: Rules, posterior: Posterior) -> Posterior:
    """The posterior that one product acts on. It leaves the doubt that all share to the shop."""
    held, common, last = posterior.estimate, posterior.common, posterior.ledger.last_price
    gradient = pooling.elasticity(posterior.curve, held, jnp.where(last > 0, last, 1.0), posterior.period)[1]
    mean = held.mean + rules.lean * times(common, times(common.T, gradient)) / (posterior.shared_sd + 1e-15)
    cov = held.cov - (1 - rules.own_share) * product(common, common.T)
    return replace(posterior, estimate=replace(held, mean=mean, cov=cov))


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
