"""Prices for limited stock: today's profit, plus the value of the stock that is kept and of information.

For a price p, each scenario k of the slope and each outcome j of the period's sales leave a stock S′ and a
belief about the level. With c the salvage, the price is chosen for

    Σ P(k, j) [(p − c) · sold + V(k, j)]

V is what the later periods earn from S′. It blends two sellers: one who then knows the scenario, and one who
must keep to one price for all that outcome j leaves likely. The second gains when p tells scenarios apart.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from bayesprice.beliefs.linalg import inner, times
from bayesprice.demand.search import Search, best_of, price_grid
from bayesprice.policies.general_outlook import GeneralOutlook
from bayesprice.policies.situation import Policy, Situation
from bayesprice.policies.stock import WIDEST_LEVEL, sharpness, sold
from bayesprice.runtime.pytree import select

_OUTCOMES = np.linspace(-2.4, 2.4, 7)  # of a period's sales, in standard deviations
_SEARCH = Search(candidates=8, steps=0, zooms=3)
_FAR = 17  # prices among which each scenario's best is sought, to touch its curve there
_NEWTON_STEPS = 3
# Periods in which later sales settle half of what is still in doubt: of the slope, and of level and luck.
_SLOPE_SETTLES, _LEVEL_SETTLES = 1.5, 2.0
# How far a price may be from the scenarios' mean best one. Further out, a normal posterior misreads no sales.
_BOLDEST = 1.45
_CRUMB = 1e-3  # of the stock, which is always left, so that logs are finite


class Clearing(NamedTuple):
    price: Array
    later_price: Array  # the one price that would be best for the periods after this, as expected now


class _Later(NamedTuple):
    """Log demand in the later periods together, as a line in price, for each scenario."""

    intercept: Array
    steepness: Array


def clearing(situation: Situation) -> Clearing:
    """Find the price for limited stock in this `situation`, and the one planned for later periods."""
    assert situation.supply is not None
    outlook, stock, limits = situation.supply.outlook, situation.supply.stock, situation.limits
    curve, problem, context = outlook.curve, outlook.problem, outlook.context
    cost, remaining, left = problem.cost, situation.remaining, _left(situation)
    market = jnp.maximum(_later_market(situation), 1e-6)

    def log_units(theta: Array, price: Array) -> Array:
        return jnp.log(jnp.maximum(curve.mean(theta, price, context), 1e-30))

    def own_best(theta: Array) -> Array:
        def earned(price: Array) -> Array:
            return (price - cost) * sold(log_units(theta, price) + jnp.log1p(market), left, 4.0)

        return best_of(earned, price_grid(problem.low, problem.high, _FAR))

    def line(theta: Array) -> tuple[_Later, Array]:
        near = own_best(theta)
        value, slope = jax.jvp(lambda price: log_units(theta, price), (near,), (jnp.ones_like(near),))
        steepness = jnp.maximum(-slope, 0.05 / problem.high)
        return _Later(value + steepness * near + jnp.log(market), steepness), near

    thetas, weights, heading = outlook.slopes(own_best(outlook.theta))
    (later, bests), typical = jax.vmap(line)(thetas), times(thetas.T, weights)
    stuck, unsettled = (
        half / (half + jnp.maximum(remaining - 1, 0.0)) for half in (_SLOPE_SETTLES, _LEVEL_SETTLES)
    )
    reach = (1 + (jnp.inf if situation.max_change is None else situation.max_change)) ** ((remaining + 1) / 2)

    def season(price: Array) -> tuple[Array, Array]:
        """What the price earns over the season, and the mean later price. Arrays are [scenario, outcome]."""
        logs = jax.vmap(log_units, (0, None))(thetas, price)[:, None]
        doubt, lumps, noise = _variances(outlook, typical, heading, price)
        chances, luck = _outcomes(weights, jnp.exp(logs), lumps, doubt + noise)
        variance = doubt + noise + lumps / jnp.exp(logs)
        trust, swing = doubt / variance, jnp.sqrt(jnp.log1p(jnp.minimum(variance, 20.0))) * luck

        def unbiased(logs: Array) -> Array:
            return logs - jnp.log(jnp.sum(chances * jnp.exp(logs), axis=1, keepdims=True))

        now = sold(logs + unbiased(swing), left, sharpness(0.03 * jnp.minimum(variance, 1.0)))
        kept = jnp.maximum(left - now, _CRUMB * left)
        level = later.intercept[:, None] + unbiased(jnp.sqrt(trust * jnp.log1p(doubt)) * luck)
        sharp = sharpness(
            unsettled
            * (doubt * (1 - trust) + noise / jnp.maximum(remaining, 1.0) + lumps / jnp.maximum(kept, 1.0))
        )
        steepness, joint = later.steepness[:, None], weights[:, None] * chances
        low = jnp.maximum(problem.low, price / reach)
        high = jnp.where(stock.never_rises, price, jnp.minimum(problem.high, price * reach))
        informed = _best_later(level - jnp.log(kept), steepness, sharp, cost).clip(low, high)

        def earned(prices: Array) -> Array:
            return (prices - cost) * sold(level - steepness * prices, kept, sharp)

        most = earned(informed)
        stakes = joint * jnp.maximum(most, 1e-30) / informed
        common = jnp.exp(jnp.sum(stakes * jnp.log(informed), axis=0) / (jnp.sum(stakes, axis=0) + 1e-300))
        after = most + stuck * (earned(common.clip(low, high)) - most)
        today = (price - cost) * sold(logs, left, sharpness(doubt + noise + lumps / left))
        total = jnp.sum(joint * ((price - cost) * now + after))
        later_price = jnp.sum(joint * kept * common.clip(low, high)) / jnp.sum(joint * kept)
        return jnp.where(remaining > 0, total, inner(weights, today[:, 0])), later_price

    usual = jnp.exp(inner(weights, jnp.log(bests)))
    limits = limits.narrowed(usual / _BOLDEST, jnp.where(stock.never_rises, jnp.inf, usual * _BOLDEST))
    limits = select(limits.is_empty, situation.limits, limits)
    price = limits.maximise(lambda price: season(price)[0], _SEARCH)
    return Clearing(price, season(price)[1])


def run_out() -> Policy:
    """Charge the best price, or the higher one that would just sell the stock (Besbes and Zeevi, 2009)."""
    return Partial(_run_out)


def thompson_run_out() -> Policy:
    """Charge the run-out price for one posterior draw (Ferreira, Simchi-Levi and Wang, 2018)."""
    return Partial(_thompson_run_out)


def _run_out(situation: Situation, key: Array) -> Array:
    if situation.supply is None:
        return situation.outlook.best_price(situation.limits)
    outlook = situation.supply.outlook
    thetas, weights, _ = outlook.slopes(jnp.sqrt(outlook.problem.low * outlook.problem.high))
    return _just_selling(situation, replace(outlook, theta=times(thetas.T, weights)))


def _thompson_run_out(situation: Situation, key: Array) -> Array:
    if situation.supply is None:
        return situation.outlook.draw(key).best_price(situation.limits)
    outlook, (first, second) = situation.supply.outlook, jax.random.split(key)
    thetas, weights, heading = outlook.slopes(jnp.sqrt(outlook.problem.low * outlook.problem.high))
    theta = thetas[jax.random.categorical(first, jnp.log(weights))]
    rest = replace(outlook, theta=theta, cov=outlook.cov - (1 - 1e-6) * jnp.outer(heading, heading))
    return _just_selling(situation, rest.draw(second))


def _just_selling(situation: Situation, outlook: GeneralOutlook) -> Array:
    rate, cost = _left(situation) / (1 + _later_market(situation)), outlook.problem.cost

    def earned(price: Array) -> Array:
        return (price - cost) * jnp.minimum(outlook.expected_units(price), rate)

    return situation.limits.maximise(earned, Search(candidates=16, steps=0, zooms=3))


def _left(situation: Situation) -> Array:
    assert situation.supply is not None
    return jnp.clip(situation.supply.stock.left, 1e-3, 1e15)


def _later_market(situation: Situation) -> Array:
    """The periods after this one, in periods like it."""
    return situation.remaining * (1.0 if situation.growth is None else situation.growth)


def _variances(outlook: GeneralOutlook, theta: Array, heading: Array, price: Array) -> tuple[Array, ...]:
    """Given the slope, a period's units have variance a μ + (b + v) μ². Gives v, the doubt; then a and b."""
    curve, context = outlook.curve, outlook.context
    row = jax.jacfwd(lambda at: jnp.log(curve.mean(at, price, context)))(theta)
    doubt = jnp.nan_to_num(inner(row, times(outlook.cov, row)) - inner(row, heading) ** 2)
    if curve.model.regressor is not None:
        return (
            doubt.clip(1e-6, WIDEST_LEVEL),
            jnp.full_like(price, 1e-3),
            jnp.expm1(jnp.exp(theta[2]).clip(max=3)),
        )
    units = curve.distribution(theta, price, context)
    ratio = outlook.overdispersion * units.variance / units.mean
    lumps = (
        jnp.fmin(ratio, outlook.overdispersion) if curve.model.traits.discrete else jnp.full_like(price, 1e-3)
    )
    return doubt.clip(1e-6, WIDEST_LEVEL), lumps, jnp.nan_to_num((ratio - lumps) / units.mean).clip(0.0, 20.0)


def _outcomes(weights: Array, means: Array, lumps: Array, spread: Array) -> tuple[Array, Array]:
    """Each scenario's chance of each outcome, and how lucky that would be, in standard deviations.

    y = 2 asinh √(spread · units / lumps) / √spread has a variance of 1 under every scenario.
    """
    places = 2 * jnp.arcsinh(jnp.sqrt(spread * means / lumps)) / jnp.sqrt(spread)
    centre = inner(weights, places[:, 0])
    sd = jnp.sqrt(1 + inner(weights, (places[:, 0] - centre) ** 2))
    outcomes, blur = centre + sd * _OUTCOMES, jnp.maximum(1.0, 0.4 * sd)
    chances = jax.nn.softmax(-(((outcomes - places.clip(outcomes[0], outcomes[-1])) / blur) ** 2) / 2, axis=1)
    offsets = outcomes - jnp.sum(chances * outcomes, axis=1, keepdims=True)
    luck = offsets / jnp.sqrt(jnp.sum(chances * offsets**2, axis=1, keepdims=True))
    return chances, luck.clip(-4.0, 4.0)


def _best_later(level: Array, steepness: Array, sharp: Array, cost: Array) -> Array:
    """The price that earns most from `sold`, if log demand over stock is level − steepness · price.

    With m = steepness · margin, it solves log m = softplus(n (level − steepness · cost − m)), by Newton.
    """
    level = level - steepness * cost
    margin = jnp.maximum(level, 1.0)
    for _ in range(_NEWTON_STEPS):
        short = sharp * (level - margin)
        step = (jax.nn.softplus(short) - jnp.log(margin)) / (1 / margin + sharp * jax.nn.sigmoid(short))
        margin = jnp.maximum(margin + step, 1.0)
    return cost + margin / steepness
