"""What one product faces in one period: the shop's terms, its limits, and the posterior that it acts on."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.beliefs.linalg import product
from bayesprice.beliefs.pooling import shape_chances
from bayesprice.beliefs.summary import Posterior
from bayesprice.demand.search import THOROUGH
from bayesprice.policies.situation import Policy, Situation, later_market, situation_from
from bayesprice.policies.stock import is_binding
from bayesprice.pricing.constraints import Bounds, Constraints, bounds
from bayesprice.runtime.pytree import Leaf, floats, record, select, static
from bayesprice.shop.hierarchy import is_shop_wide
from bayesprice.shop.summaries.estimates import doubts

TEST_MOVE = 0.05
_SEARCH = THOROUGH._replace(steps=0)  # nothing differentiates these prices, and Newton is slow to compile
_SURVEYED, _FURTHEST = 49, 3.0  # prices in a survey, and how many times beyond the limits it may reach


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
class DecisionContext:
    """What one product brings to one period, besides its posterior."""

    constraints: Constraints
    later: Leaf | None  # the mean drivers of later periods
    key: Leaf
    is_held: Leaf = False  # at its regular price, for comparison
    shadow: Leaf = 0.0  # what a sale takes from its rivals' profit: see `joint`
    others: Leaf = 0.0  # their share of the category, where that matters
    held_at: Leaf = 0.0  # the old price that a held product goes back to; 0 for the regular one


class DemandGrid(NamedTuple):
    """A product's demand curve as a table, for choices that concern several products."""

    prices: Leaf  # [point], evenly spaced in logs over all that a rule could ask for
    log_units: Leaf  # [point]
    low: Leaf
    high: Leaf
    firm_low: Leaf
    firm_high: Leaf
    free_low: Leaf  # without the floor on the margin


class Setting(NamedTuple):
    posterior: Posterior  # as the product acts on it
    situation: Situation
    key: Array
    is_test: Array
    clears: Leaf
    limits: Bounds


def survey(rules: Rules, posterior: Posterior, occasion: DecisionContext) -> DemandGrid:
    _, now, firm, _ = _limits(rules, posterior, occasion)[0]
    free = _limits(rules, posterior, replace(occasion, constraints=replace(occasion.constraints, least=0.0)))
    posterior, lowest = among_many(rules, posterior), jnp.minimum(free[0].now.low, now.low)
    ends = jnp.maximum(firm.low, now.low / _FURTHEST), jnp.minimum(firm.high, now.high * _FURTHEST)
    prices = jnp.geomspace(jnp.minimum(ends[0], lowest) * 0.99, ends[1] * 1.01, _SURVEYED)
    log_units = jax.vmap(posterior.log_units, (None, 0))(posterior.estimate.mean, prices)
    return DemandGrid(prices, log_units, now.low, now.high, *ends, lowest)


def _limits(rules: Rules, posterior: Posterior, occasion: DecisionContext) -> tuple[Bounds, Array, Leaf]:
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


def setting_for(rules: Rules, posterior: Posterior, occasion: DecisionContext) -> Setting:
    limits, is_test, clears = _limits(rules, posterior, occasion)
    posterior = select(clears, posterior, among_many(rules, posterior))
    situation = situation_from(
        posterior,
        (limits.season.low, limits.season.high),
        occasion.constraints.cost + occasion.shadow,
        period=rules.period,
        remaining=rules.remaining,
        later_regressors=occasion.later,
        search=_SEARCH,
        range_is_evidence=not rules.cautious,
        stock=occasion.constraints.stock,
    )
    situation = replace(situation, supply=situation.supply and replace(situation.supply, binds=clears))
    step = jnp.minimum(_step(rules), jnp.where(is_test, TEST_MOVE, jnp.inf))
    situation = replace(situation, limits=limits.now, max_change=step if rules.cautious else rules.max_change)
    key = jax.random.wrap_key_data(occasion.key, impl="threefry2x32")
    return Setting(posterior, situation, key, is_test, clears, limits)


def among_many(rules: Rules, posterior: Posterior) -> Posterior:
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
