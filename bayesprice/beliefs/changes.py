"""Step changes and outliers: a rival belief that starts afresh, and takes over if it predicts better."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from bayesprice.beliefs.belief import Posterior
from bayesprice.beliefs.linalg import Matrix, Vector, inner, outer, times
from bayesprice.beliefs.reading import Reading
from bayesprice.demand.curve import Curve
from bayesprice.pytree import floats, record, select, take

HAZARD = 0.004  # the chance of a step change in any one period
_OUTLIER_CHANCE = 0.01
_OUTLIER_SDS = 3.0  # a period counts for no more than one that is this far off
_LEAST_TRUST = 1e-3
_CONVINCING_ODDS = 5.0
_CONVINCING_PERIODS = 3  # so that one or two odd periods are never a change
_LEVEL_JUMP = 2.0  # the variance of a step in log demand, besides four times the noise


@record
class Rival:
    """The belief that demand changed `age` periods before the latest one."""

    mean: Vector
    cov: Matrix
    odds: Array  # of a recent change against none
    count: Array  # observations since the change
    age: Array
    before: Posterior  # what was believed just before it


class Verdict(NamedTuple):
    rival: Rival
    has_won: Array
    inflation: Array  # what to add to the observation's variance, for an outlier
    off_sale: Array  # the chance that the period was an outage


def start(before: Posterior) -> Rival:
    zero = floats(0.0)
    return Rival(before.mean, before.cov, zero, zero, zero, before)


def after_jump(curve: Curve, held: Posterior, row: Vector, typical: Array, slope_spread: Array) -> Matrix:
    """The covariance after a step in the level, and in the slope about today's price."""
    level, tilt = curve.as_state(curve.level), curve.as_state(curve.tilt)
    turn = slope_spread * (tilt - inner(row, tilt) * level)
    return held.cov + (_LEVEL_JUMP + 4 * held.noise * jnp.minimum(typical, 1.0)) * outer(level) + outer(turn)


def judge(
    rival: Rival,
    held: Posterior,
    fresh: Matrix,
    readings: Reading,
    hazard: Array,
    outage: tuple[Array, Array] | None,
) -> Verdict:
    """Weigh one period. `readings` are under the held belief, the rival, and a jump just now.

    `outage` is as from `Outage.explains`.
    """
    misfit = jnp.maximum(readings.misfit - jnp.min(readings.best_fit), 0.0)
    log_chance = -jnp.log1p(readings.vagueness) / 2 - (held.dof + 1) / 2 * jnp.log1p(misfit / held.dof)
    scale, absent = jnp.max(log_chance), floats(0.0)
    chance = jnp.exp(log_chance - scale)
    if outage is not None:
        chance, absent = (1 - outage[0]) * chance, outage[0] * outage[1] * jnp.exp(jnp.minimum(-scale, 60.0))
    # An outlier is a jump that lasts one period, and can happen under either belief.
    usual, continued = (1 - _OUTLIER_CHANCE) * chance[:2] + _OUTLIER_CHANCE * chance[2] + absent + 1e-30
    old_odds, new_odds = rival.odds * continued / usual, hazard * chance[2] / usual
    restart = new_odds > old_odds
    newcomer = replace(start(held), cov=fresh)
    leader = _learn(select(restart, newcomer, rival), take(readings, jnp.where(restart, 2, 1)), held.noise)
    leader = replace(leader, odds=jnp.minimum(old_odds + new_odds, 1e12))
    has_won = (leader.odds > _CONVINCING_ODDS) & (leader.count >= _CONVINCING_PERIODS)
    inflation, off_sale = _inflation(misfit[0], take(readings, 0), held.dof), absent / usual * ~has_won
    doubt = readings.variance[0] * off_sale / jnp.maximum(1 - off_sale, _LEAST_TRUST)
    return Verdict(leader, has_won, jnp.maximum(inflation, doubt), off_sale)


def _learn(rival: Rival, reading: Reading, noise: Array) -> Rival:
    pull = times(rival.cov, reading.row)
    predicted = inner(pull, reading.row)
    variance = predicted + noise * reading.variance
    mean = (
        rival.mean + pull * reading.surprise(inner(reading.row, rival.mean), predicted / variance) / variance
    )
    return replace(rival, mean=mean, cov=rival.cov - outer(pull) / variance, count=rival.count + 1)


def _inflation(misfit: Array, reading: Reading, dof: Array) -> Float[Array, ""]:
    """Widen an outlier until it is just `_OUTLIER_SDS` off; further, while the noise is poorly known."""
    excess = jnp.maximum(misfit / (_OUTLIER_SDS**2 * (1 + 6 / dof)) - 1, 0.0)
    return excess * reading.variance * (1 + reading.vagueness)
