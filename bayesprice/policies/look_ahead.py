"""The paper's rule: today's profit plus the worth of what the price teaches (equations 10, 20 and 23)."""

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike

from bayesprice.messages import InputError
from bayesprice.policies.constants import constant
from bayesprice.policies.situation import Policy, Situation


def look_ahead(
    tc: ArrayLike | None = None,
    k: ArrayLike | None = None,
    rho: ArrayLike | None = None,
    discount: ArrayLike = 1.0,
) -> Policy:
    """G(t) is Tc - t, or K·exp(-ρt) - K·exp(-ρK), and never negative. With neither, Tc is the horizon."""
    discount = constant("discount", discount, high=1.0)
    if (k is None) != (rho is None) or (tc is not None and k is not None):
        raise InputError("look-ahead takes either tc, or both k and rho, such as look-ahead:k=200,rho=0.05.")
    if k is not None and rho is not None:
        return Partial(_exponential, constant("k", k), constant("rho", rho), discount)
    if tc is not None:
        return Partial(_linear, constant("tc", tc), discount)
    return Partial(_to_horizon, discount)


def look_ahead_objective(situation: Situation, price: ArrayLike, weight: ArrayLike) -> Array:
    """What the rule maximises when G(t)·γ is `weight`, as a share of the best profit, up to a constant."""
    return situation.outlook.look_ahead(weight)(jnp.asarray(price))


def _linear(tc: Array, discount: Array, situation: Situation, key: Array) -> Array:
    return _price(situation, tc - situation.period, discount)


def _exponential(k: Array, rho: Array, discount: Array, situation: Situation, key: Array) -> Array:
    return _price(situation, k * (jnp.exp(-rho * situation.period) - jnp.exp(-rho * k)), discount)


def _to_horizon(discount: Array, situation: Situation, key: Array) -> Array:
    return _price(situation, situation.remaining, discount)


def _price(situation: Situation, periods: Array, discount: Array) -> Array:
    outlook, limits = situation.outlook, situation.limits
    return jax.lax.cond(
        periods > 0,
        lambda: limits.maximise(
            outlook.look_ahead(discount * situation.worth(periods)), outlook.problem.search
        ),
        lambda: outlook.best_price(limits),
    )
