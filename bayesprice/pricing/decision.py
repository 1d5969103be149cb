"""One product's next price, with the account of it. Pure JAX: `Pricer` and `recommend` both end here."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.beliefs.linalg import inner, product, times
from bayesprice.beliefs.pooling import shape_chances
from bayesprice.beliefs.summary import Posterior
from bayesprice.demand.search import THOROUGH
from bayesprice.findings.estimates import doubts
from bayesprice.fitting.pooling import is_shop_wide
from bayesprice.policies.auto import auto_price, plan
from bayesprice.policies.clearing import clearing
from bayesprice.policies.limits import Limits
from bayesprice.policies.situation import Policy, Situation, choose, later_market, situation_from
from bayesprice.policies.stock import is_binding
from bayesprice.pricing.constraints import Bounds, Constraints, bounds
from bayesprice.pricing.gains import gain
from bayesprice.runtime.pytree import Leaf, floats, record, select, static

TEST_MOVE = 0.05
SMALLEST_MOVE = 0.01
_SEARCH = THOROUGH._replace(steps=0)  # nothing differentiates these prices, and Newton is slow to compile
_LIKELY, _SURE = 0.15, 0.85  # a gain's mean over its standard deviation, for a 56% and an 80% chance of it
_WORTH_TEACHING = 0.1  # of a period's profit: the least that a move made only to learn must return, net
_OWN_RANDOM = 0.02  # the random part of a move that explores
# Of the random parts that the shop's experiment may ask for: of one price, and of a whole category's.
_SIZES, _LEVEL_SIZES = np.array([0.04, 0.06, 0.08, 0.1]), np.array([0.02, 0.035, 0.05, 0.07])
_SURVEYED, _FURTHEST = 49, 3.0  # prices in a survey, and how many times beyond the limits it may reach
_FRESH = 0.75  # of a period's information, which is left for the slope once the level has drifted


@record
class Rules:
    """What all products share in one period."""

    policy: Policy
    max_change: Leaf | None
    period: Leaf
    remaining: Leaf
    own_share: Leaf  # of the doubt that the shop shares, which each product explores for by itself
    lean: Leaf  # [common]: the standard deviations of that doubt to add to each state: see `experiment.lean`
    # For a shop with a history: test moves where the sales say too little, and no idle moves.
    cautious: bool = static()
    reaction: Leaf = 0.0  # the chance that past prices followed demand


@record
class Occasion:
    """What one product brings to one period, besides its posterior."""

    constraints: Constraints
    later: Leaf | None  # the mean drivers of later periods
    key: Leaf
    is_held: Leaf = False  # at its regular price, for comparison
    shadow: Leaf = 0.0  # what a sale takes from its rivals' profit: see `joint`
    others: Leaf = 0.0  # their share of the category, where that matters
    held_at: Leaf = 0.0  # the old price that a held product goes back to; 0 for the regular one


class Survey(NamedTuple):
    """A product's demand curve as a table, for choices that concern several products."""

    prices: Leaf  # [point], evenly spaced in logs over all that a rule could ask for
    log_units: Leaf  # [point]
    low: Leaf
    high: Leaf
    firm_low: Leaf
    firm_high: Leaf
    free_low: Leaf  # without the floor on the margin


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


class _Setting(NamedTuple):
    posterior: Posterior  # as the product acts on it
    situation: Situation
    key: Array
    is_test: Array
    clears: Leaf
    limits: Bounds


def next_price(rules: Rules, posterior: Posterior, occasion: Occasion) -> Array:
    """The policy's price alone. Where no price is allowed, the last one stands."""
    setting = _setting(rules, posterior, occasion)
    price = _cautious(rules, setting, choose(rules.policy, setting.situation, setting.key))
    return jnp.where(setting.situation.limits.is_empty, posterior.ledger.last_price, price)


def survey(rules: Rules, posterior: Posterior, occasion: Occasion) -> Survey:
    _, now, firm, _ = _limits(rules, posterior, occasion)[0]
    free = _limits(rules, posterior, replace(occasion, constraints=replace(occasion.constraints, least=0.0)))
    posterior, lowest = _among_many(rules, posterior), jnp.minimum(free[0].now.low, now.low)
    ends = jnp.maximum(firm.low, now.low / _FURTHEST), jnp.minimum(firm.high, now.high * _FURTHEST)
    prices = jnp.geomspace(jnp.minimum(ends[0], lowest) * 0.99, ends[1] * 1.01, _SURVEYED)
    log_units = jax.vmap(posterior.log_units, (None, 0))(posterior.estimate.mean, prices)
    return Survey(prices, log_units, now.low, now.high, *ends, lowest)


def decide(rules: Rules, posterior: Posterior, occasion: Occasion) -> Decision:
    """The prices that it may come to, and what each is expected to earn, cost and teach."""
    setting, last = _setting(rules, posterior, occasion), posterior.ledger.last_price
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


def _only_leans(rules: Rules, posterior: Posterior, occasion: Occasion, price: Array) -> Array:
    """Whether the sales say that a move will lose. The lean overrules them only if they are suspect."""
    elasticity, shift = posterior.elasticity.mean, jnp.sum(posterior.response.common[0] * rules.lean)
    ratio = (elasticity + shift) / jnp.minimum(elasticity + rules.reaction * shift, -0.5)
    trusted = _among_many(replace(rules, lean=rules.reaction * rules.lean), posterior)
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
    theta = curve.theta(held.mean, period.drivers, held.noise)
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


def _limits(rules: Rules, posterior: Posterior, occasion: Occasion) -> tuple[Bounds, Array, Leaf]:
    """The move's limits; whether it is a test; and whether limited stock bears on it."""
    constraints, last, is_test = occasion.constraints, posterior.ledger.last_price, jnp.asarray(False)
    stock, is_held, unlimited = constraints.stock, occasion.is_held, floats(jnp.inf)
    clears: Leaf = False
    if stock is not None:
        season, growth = (
            bounds(constraints, last, unlimited, unlimited).season,
            later_market(posterior, occasion.later),
        )
        clears = is_binding(posterior, stock, constraints.cost, season.low, season.high, growth)
        is_held |= (stock.left <= 0) & (last > 0)
    if rules.cautious:
        is_test = doubts(posterior).call_for_test
        is_test = is_test if constraints.in_doubt is None else is_test | constraints.in_doubt
        is_test &= (last > 0) & jnp.logical_not(clears)
    is_test &= jnp.logical_not(occasion.is_held)
    found = bounds(constraints, last, _step(rules), jnp.where(is_test, TEST_MOVE, jnp.inf))
    kept = found.now.nearest(jnp.where(occasion.held_at > 0, occasion.held_at, last))
    now = select(is_held & ~found.now.is_empty, replace(found.now, low=kept, high=kept), found.now)
    return found._replace(now=now), is_test, clears


def _step(rules: Rules) -> Array:
    return floats(jnp.inf if rules.max_change is None else rules.max_change)


def _setting(rules: Rules, posterior: Posterior, occasion: Occasion) -> _Setting:
    limits, is_test, clears = _limits(rules, posterior, occasion)
    posterior = select(clears, posterior, _among_many(rules, posterior))
    situation = situation_from(
        posterior,
        (limits.season.low, limits.season.high),
        occasion.constraints.cost + occasion.shadow,
        period=rules.period,
        remaining=rules.remaining,
        later_drivers=occasion.later,
        search=_SEARCH,
        range_is_evidence=not rules.cautious,
        stock=occasion.constraints.stock,
    )
    situation = replace(situation, supply=situation.supply and replace(situation.supply, binds=clears))
    step = jnp.minimum(_step(rules), jnp.where(is_test, TEST_MOVE, jnp.inf))
    situation = replace(situation, limits=limits.now, max_change=step if rules.cautious else rules.max_change)
    key = jax.random.wrap_key_data(occasion.key, impl="threefry2x32")
    return _Setting(posterior, situation, key, is_test, clears, limits)


def _among_many(rules: Rules, posterior: Posterior) -> Posterior:
    """The posterior that one product acts on. It leaves the doubt that all share to the shop."""
    if not rules.cautious:
        return posterior
    held, common = posterior.estimate, posterior.common * is_shop_wide(posterior.common.shape[1])
    mean = held.mean + jnp.sum(common * rules.lean, axis=1)
    # The policy reads a tangent, and would chase doubt about the shape with moves that cannot end it.
    columns = np.arange(common.shape[1])
    is_shape = columns >= len(columns) - len(shape_chances(posterior.curve.terms))
    cov = held.cov - product(common * (1 - rules.own_share * ~is_shape), common.T)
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
