"""One product's next price, with the account of it. Pure JAX: `Pricer` and `recommend` both end here."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.beliefs.linalg import inner, times
from bayesprice.beliefs.summary import Posterior
from bayesprice.policies.auto import auto_price, plan
from bayesprice.policies.clearing import clearing
from bayesprice.policies.limits import Limits
from bayesprice.policies.situation import choose
from bayesprice.pricing.context import (
    DecisionContext,
    Rules,
    Setting,
    among_many,
    setting_for,
)
from bayesprice.pricing.gains import gain
from bayesprice.runtime.pytree import Leaf
from bayesprice.shop.hierarchy import is_shop_wide

SMALLEST_MOVE = 0.01
_LIKELY, _SURE = 0.15, 0.85  # a gain's mean over its standard deviation, for a 56% and an 80% chance of it
_WORTH_TEACHING = 0.1  # of a period's profit: the least that a move made only to learn must return, net
_OWN_RANDOM = 0.02  # the random part of a move that explores
# Of the random parts that the shop's experiment may ask for: of one price, and of a whole category's.
_SIZES, _LEVEL_SIZES = np.array([0.04, 0.06, 0.08, 0.1]), np.array([0.02, 0.035, 0.05, 0.07])
_FRESH = 0.75  # of a period's information, which is left for the slope once the level has drifted


class Decision(NamedTuple):
    """All but the toss of the coin."""

    # [size, 2]: for each size of random part, if the coin says down and up. First the product's own.
    prices: Leaf
    earned: Leaf  # [size]: what each gains, on average over the coin
    information: Leaf  # [size]: what each would teach the shop, as a share of the precision that it has
    shared_loss: Leaf  # what the shop's doubt costs this product, in money each period
    profit: Leaf  # at the myopic price
    unit_cost: Leaf  # all that selling one more unit gives up
    myopic_price: Leaf
    low: Leaf
    high: Leaf
    is_possible: Leaf  # false if the limits leave no allowed price
    clears: Leaf  # whether limited stock set the price
    later_price: Leaf  # the one planned for its later periods
    is_test: Leaf
    explores: Leaf
    is_unsure: Leaf  # whether it holds because a move is too little likely to pay
    overruled: Leaf
    beyond: Leaf  # 1 if profit still rises at the highest allowed price, -1 if it does at the lowest
    given_up: Leaf  # in money, this period, against the myopic price
    expected_back: Leaf  # in money, over the remaining periods; NaN if the move was not the policy's own


def next_price(rules: Rules, posterior: Posterior, occasion: DecisionContext) -> Array:
    """The policy's price alone. Where no price is allowed, the last one stands."""
    setting = setting_for(rules, posterior, occasion)
    price = _cautious(rules, setting, choose(rules.policy, setting.situation, setting.key))
    return jnp.where(setting.situation.limits.is_empty, posterior.ledger.last_price, price)


def decide(rules: Rules, posterior: Posterior, occasion: DecisionContext) -> Decision:
    """The prices that it may come to, and what each is expected to earn, cost and teach."""
    setting, last = setting_for(rules, posterior, occasion), posterior.ledger.last_price
    situation, cost = setting.situation, occasion.constraints.cost + occasion.shadow
    limits, is_auto = situation.limits, getattr(rules.policy, "func", None) is auto_price
    if is_auto:
        account = plan(situation)
        chosen, best = choose(lambda *_: account.price, situation, setting.key), account.greedy_price
    else:
        chosen, best = choose(rules.policy, situation, setting.key), situation.outlook.best_price(limits)
        account = plan(situation, chosen)
    edges = jnp.stack([limits.low, limits.high])
    marks = jnp.concatenate([edges, edges * jnp.array([0.999, 1.001])])
    own = gain(setting.posterior, cost, best)
    promise = own.mean / jnp.sqrt(own.variance + 1e-300)
    is_doubtful = (promise < _LIKELY) | _only_leans(rules, posterior, occasion, best)
    is_unsure = (is_auto and rules.cautious) & is_doubtful & (last > cost)
    myopic = _unless_trifling(rules, limits, last, jnp.where(is_unsure, limits.nearest(last), best))
    explores = jnp.abs(chosen / best - 1) >= SMALLEST_MOVE
    if is_auto and rules.cautious:
        explores &= account.expected_back - account.given_up > _WORTH_TEACHING
        chosen = jnp.where(explores, chosen, myopic)
    clears, later = jnp.asarray(setting.clears), best
    if situation.supply is not None:
        cleared, later = clearing(situation) if is_auto else (chosen, chosen)
        chosen = jnp.where(clears, choose(lambda *_: cleared, situation, setting.key), chosen)
        myopic = jnp.where(clears, _unless_trifling(rules, limits, last, chosen), myopic)
        explores, is_unsure = explores & ~clears, is_unsure & ~clears
    price = _cautious(rules, setting, chosen)

    # Only `auto` adds chance: any other policy is played as it is written.
    tosses = (is_auto and rules.cautious) & (situation.remaining > 0) & ~clears
    sizes = jnp.append(_OWN_RANDOM * explores, jnp.where(occasion.others > 0, _LEVEL_SIZES, _SIZES)) * tosses
    wanted = price * (1 + sizes[:, None] * jnp.array([-1.0, 1.0]))
    test = jnp.where(promise > _SURE, jnp.stack([best, (best + last) / 2]).sort(), edges)
    wanted = jnp.where(setting.is_test & tosses, test, wanted)
    prices = jax.vmap(lambda one: _unless_trifling(rules, limits, last, limits.nearest(one)))(wanted.ravel())
    prices = jnp.where(setting.is_test & tosses & jnp.any(_same(prices[:2], last)), price, prices)
    tried = jnp.concatenate([prices, marks, myopic[None]])
    gains = jax.vmap(gain, (None, None, 0))(posterior, cost, tried)
    earned, profits = (
        gains.mean[: prices.size].reshape(-1, 2).mean(axis=1),
        ((tried - cost) * gains.units)[-5:],
    )

    money = jnp.abs(profits[-1]) / account.greedy_share
    is_planned = (jnp.abs(price / chosen - 1) < SMALLEST_MOVE) & (account.greedy_share > 0) & ~setting.is_test
    given_up = jnp.where(is_planned, account.given_up * money, jnp.maximum(gains.mean[-1] - earned[0], 0.0))
    rises_past = (profits[2:4] > profits[:2]) | clears
    rises_past &= _same(myopic, jax.vmap(limits.nearest)(edges))
    is_myopic = jnp.all(_same(prices[:2], myopic))
    information, loss, damping = _shared_lesson(posterior, prices.reshape(-1, 2), occasion.others)
    profit = (myopic - occasion.constraints.cost) * gains.units[-1]
    return Decision(
        prices=prices.reshape(-1, 2),
        earned=damping * earned,
        information=information,
        shared_loss=loss * profit,
        profit=profit,
        unit_cost=jnp.where(clears, jnp.maximum(cost, implied_cost(price, posterior.elasticity.mean)), cost),
        clears=clears,
        later_price=jnp.where(clears, later, myopic),
        myopic_price=myopic,
        low=limits.low,
        high=limits.high,
        is_possible=~limits.is_empty,
        is_test=setting.is_test,
        explores=explores & ~is_myopic,
        is_unsure=is_unsure & (jnp.abs(best / last - 1) >= SMALLEST_MOVE),
        overruled=setting.limits.overruled,
        beyond=1 * rises_past[1] - 1 * rises_past[0],
        given_up=jnp.where(is_myopic, 0.0, given_up),
        expected_back=jnp.where(
            is_myopic, 0.0, jnp.where(is_planned, account.expected_back * money, jnp.nan)
        ),
    )


def _only_leans(rules: Rules, posterior: Posterior, occasion: DecisionContext, price: Array) -> Array:
    """Whether the sales say that a move will lose. The lean overrules them only if they are suspect."""
    elasticity, shift = posterior.elasticity.mean, jnp.sum(posterior.response.common[0] * rules.lean)
    ratio = (elasticity + shift) / jnp.minimum(elasticity + rules.reaction * shift, -0.5)
    trusted = among_many(replace(rules, lean=rules.reaction * rules.lean), posterior)
    return gain(trusted, occasion.constraints.cost + occasion.shadow * ratio.clip(0.5, 2.0), price).mean < 0


def implied_cost(price: Leaf, elasticity: Leaf) -> Leaf:
    """The cost at which this price would be best: what a unit of scarce stock is worth if it is kept."""
    return price * (1 + 1 / elasticity.clip(max=-1.0))


def _shared_lesson(posterior: Posterior, pairs: Array, others: Array) -> tuple[Array, Array, Array]:
    """What tossing between each pair teaches the shop, and the share of profit that the shop's doubt costs.

    With s and v the shared and own variance of the elasticity e, h half the pair's gap, and I a period's
    information about the level, those are s / (v + 1 / I h²) and s / 2e². Rivals share a coin, so e is the
    elasticity for all of them together. Third is e over the product's own, which scales what a toss costs.
    """
    curve, held, period, response = posterior.curve, posterior.estimate, posterior.period, posterior.response
    together = jnp.stack([jnp.ones_like(others), others])
    elasticity, variance = inner(together, response.mean), inner(together, times(response.cov, together))
    shared = jnp.sum(is_shop_wide(response.common.shape[1]) * times(response.common.T, together) ** 2)
    theta = curve.theta(held.mean, period.regressors, held.noise)
    mean = curve.mean(theta, curve.usual_price, period.context)
    noise = (
        held.noise
        if curve.conjugate
        else held.noise * curve.distribution(theta, curve.usual_price, period.context).variance / mean**2
    )
    precision = _FRESH * ((pairs[:, 1] - pairs[:, 0]) / (2 * curve.usual_price)) ** 2 / noise
    information = shared * precision / (1 + jnp.maximum(variance - shared, 0.0) * precision)
    damping = jnp.where(others > 0, jnp.clip(elasticity / jnp.minimum(response.mean[0], -0.1), 0.1, 1.0), 1.0)
    return information, shared / (2 * jnp.maximum(elasticity**2, 1.0)), damping


def _cautious(rules: Rules, setting: Setting, price: Array) -> Array:
    """A test that does not move teaches nothing, and any other tiny move is not worth making."""
    if not rules.cautious:
        return price
    limits, last = setting.situation.limits, setting.situation.ledger.last_price
    lowest, highest = limits.nearest(limits.low), limits.nearest(limits.high)
    leans_up = jnp.where(
        price >= last, highest > (1 + SMALLEST_MOVE) * last, lowest > (1 - SMALLEST_MOVE) * last
    )
    must_move = (
        setting.is_test & (setting.situation.remaining > 0) & (jnp.abs(price - last) < SMALLEST_MOVE * last)
    )
    return _unless_trifling(
        rules, limits, last, jnp.where(must_move, jnp.where(leans_up, highest, lowest), price)
    )


def _same(a: Array, b: Array) -> Array:
    """Compiled code may round two copies of one price differently."""
    return jnp.abs(a - b) <= 1e-9 * a


def _unless_trifling(rules: Rules, limits: Limits, last: Array, price: Array) -> Array:
    return jnp.where(
        rules.cautious & (jnp.abs(price - last) < SMALLEST_MOVE * last), limits.nearest(last), price
    )
