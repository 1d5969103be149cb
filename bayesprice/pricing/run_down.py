"""How limited stock runs down if the planned prices are kept, and what they gain on the regular one."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import special

from bayesprice.beliefs.linalg import product
from bayesprice.beliefs.summary import Posterior
from bayesprice.policies.limits import Lattice
from bayesprice.policies.situation import MOST_GROWTH
from bayesprice.policies.stock import WIDEST_LEVEL, Stock, sharpness, sold
from bayesprice.runtime.batching import in_order
from bayesprice.runtime.pytree import Leaf
from bayesprice.sales.table import Floats
from bayesprice.shop.groups import Group, map_groups

_STAGES = 16  # into which a season is cut; a shorter one has a stage for each period
LONGEST_PATH = 400  # periods of planned prices that are listed
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


class Plan(NamedTuple):
    """Each product's prices over its season: today's, and then in allowed steps to `later`."""

    price: Floats
    later: Floats
    step: float  # the step limit
    lattice: Lattice | None

    def path(self, periods: int) -> Floats:
        """[product, period]"""
        found = [self.price]
        while len(found) < periods and (len(found) < 2 or np.any(found[-1] != found[-2])):
            last = found[-1]
            wanted: Any = np.clip(self.later, last * (1 - self.step), last * (1 + self.step))
            if self.lattice is not None:
                toward: Any = np.where(wanted < last, self.lattice.above(wanted), self.lattice.below(wanted))
                wanted = toward.clip(np.minimum(wanted, last), np.maximum(wanted, last))
            found.append(np.where(np.abs(wanted / last - 1) < 0.01, last, wanted))
        return np.stack(found, axis=1)


class RunDown(NamedTuple):
    """Arrays are [product, stage], unless they say otherwise."""

    path: Floats  # [product, period]: the planned prices, until all have settled
    ends: Floats  # the periods that have passed at the end of each stage
    left: Floats  # units expected then
    left_low: Floats  # and their 90% interval
    left_high: Floats
    sells_out: Floats  # [product]: the chance of it, by the date
    gain: Floats  # [product]: over the season on keeping the regular price, for each of its periods
    gain_variance: Floats  # [product]


class _Demand(NamedTuple):
    """Up to the end of each stage, as [path, stage]: under the plan, and at the regular price."""

    total: Leaf  # at the posterior mean
    doubt: Leaf  # the variance of its log
    luck: Leaf  # its squared coefficient of variation, were the curve known
    alike: Leaf  # the correlation of the two logs, for the whole season


def run_down(
    groups: Sequence[Group],
    stock: Stock,
    plan: Plan,
    regular: Floats,
    salvage: Floats,
    regressors_in: Callable[[Floats, Floats], Floats],
) -> RunDown:
    """`drivers_in(first, periods)` gives the mean drivers of a stage. Demand so far is taken to be gamma."""
    periods, left = np.maximum(stock.periods, 1.0)[:, None], np.clip(stock.left, 1e-9, 1e15)[:, None]
    places = np.arange(_STAGES + 1)
    edges = np.where(periods <= _STAGES, np.minimum(places, periods), np.ceil(periods * places / _STAGES))
    first, lengths, path = edges[:, :-1], np.diff(edges), plan.path(int(min(periods.max(), LONGEST_PATH)))
    middle = (first + lengths // 2).astype(int).clip(max=path.shape[1] - 1)
    prices = np.take_along_axis(path, middle, axis=1)
    both = np.stack([prices, np.where(regular > 0, regular, plan.price)[:, None] + 0 * prices], axis=1)
    regressors = np.stack([regressors_in(*stage) for stage in zip(first.T, lengths.T, strict=True)], axis=1)
    demand = in_order(map_groups(_demand, groups, both, regressors, lengths))

    mean = np.maximum(demand.total[:, 0] * np.exp(demand.doubt[:, 0] / 2), 1e-12)
    shape = 1 / np.maximum(np.expm1(demand.doubt[:, 0]) + demand.luck[:, 0], 1e-8)
    scale = mean / shape
    expected = left * special.gammainc(shape, left / scale) - mean * special.gammainc(shape + 1, left / scale)
    low, high = (np.maximum(left - scale * special.gammaincinv(shape, share), 0.0) for share in (0.95, 0.05))
    last_unit = np.where(left % 1 == 0, left - 0.5, left)[:, 0]
    chance = special.gammaincc(shape[:, -1], last_unit / scale[:, -1])
    sales = -np.diff(expected, axis=1, prepend=left) + 1e-300
    margins = (
        np.stack([np.average(prices, axis=1, weights=sales.clip(min=1e-300)), both[:, 1, 0]], 1)
        - salvage[:, None]
    )
    gain, variance = _gain(demand, margins / periods, left)
    return RunDown(path, edges[:, 1:], expected.clip(min=0.0), low, high, chance, gain, variance)


def _demand(_: None, posterior: Posterior, prices: Array, regressors: Array, lengths: Array) -> _Demand:
    held, curve, period = posterior.estimate, posterior.curve, posterior.period

    def stage(price: Array, regressors: Array, is_now: Array) -> tuple[Array, Array, Array]:
        own = replace(period, regressors=jnp.where(is_now, period.regressors, regressors))
        log_units, row = jax.value_and_grad(posterior.log_units)(held.mean, price, own)
        now = posterior.log_units(held.mean, price)
        theta = curve.theta(held.mean, curve.priced(own, price).regressors, held.noise)
        if curve.model.regressor is None:
            units = curve.distribution(theta, price, period.context)
            luck = held.noise * units.variance / jnp.maximum(units.mean, 1e-30) ** 2
        else:
            luck = jnp.expm1(jnp.exp(theta[2]))
        return (
            jnp.exp(now + jnp.clip(log_units - now, -np.log(MOST_GROWTH), np.log(MOST_GROWTH))),
            jnp.nan_to_num(row),
            luck,
        )

    is_now = (jnp.arange(_STAGES) == 0) & (lengths == 1)
    units, rows, luck = jax.vmap(jax.vmap(stage), (0, None, None))(prices, regressors, is_now)
    total = jnp.cumsum(lengths * units, axis=1) + 1e-30
    gradients = jnp.cumsum((lengths * units)[..., None] * rows, axis=1) / total[..., None]
    doubt = jnp.einsum("psi,ij,psj->ps", gradients, held.cov, gradients)
    drift = jnp.cumsum(lengths) * posterior.drift[0] ** 2 / 3
    whole = product(gradients[:, -1], product(held.cov, gradients[:, -1].T)) + drift[-1] + 1e-12
    luck = jnp.nan_to_num(jnp.cumsum(lengths * luck * units**2, axis=1) / total**2)
    return _Demand(
        total,
        jnp.minimum(doubt + drift, WIDEST_LEVEL),
        luck,
        whole[0, 1] / jnp.sqrt(whole[0, 0] * whole[1, 1]),
    )


def _gain(demand: _Demand, margins: Floats, left: Floats) -> tuple[Floats, Floats]:
    """Its mean and variance, by quadrature over the two paths' log demand."""
    shocks = np.stack(np.meshgrid(_NODES, _NODES)).reshape(2, -1)
    weights, alike = (
        np.outer(_WEIGHTS, _WEIGHTS).ravel() / _WEIGHTS.sum() ** 2,
        demand.alike[:, None].clip(-1, 1),
    )
    moves = np.stack([shocks[0] + 0 * alike, alike * shocks[0] + np.sqrt(1 - alike**2) * shocks[1]], axis=1)
    logs = np.log(demand.total[..., -1:]) + np.sqrt(demand.doubt[..., -1:]) * moves
    units: Any = sold(logs, left[..., None], sharpness(demand.luck[..., -1:], np), np)
    gains = margins[:, :1] * units[:, 0] - margins[:, 1:] * units[:, 1]
    mean = gains @ weights
    return mean, (gains - mean[:, None]) ** 2 @ weights
