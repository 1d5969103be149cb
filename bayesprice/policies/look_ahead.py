"""The paper's rule: today's profit plus the value of what the price teaches (equations 10, 20 and 23)."""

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
    """Make the paper's rule, which weighs the value of information by G(t). G is never negative.

    Args:
        tc: makes G(t) = Tc - t. With no constant given, Tc is the horizon.
        k: with `rho`, makes G(t) = K·exp(-ρt) - K·exp(-ρK).
        rho: the rate at which that G decays.
        discount: γ, which multiplies G.
    """
    discount = constant("discount", discount, high=1.0)
    if (k is None) != (rho is None) or (tc is not None and k is not None):
        raise InputError("look-ahead takes either tc, or both k and rho, such as look-ahead:k=200,rho=0.05.")
    if k is not None and rho is not None:
        return Partial(_exponential, constant("k", k), constant("rho", rho), discount)
    if tc is not None:
        return Partial(_linear, constant("tc", tc), discount)
    return Partial(_to_horizon, discount)


def look_ahead_objective(situation: Situation, price: ArrayLike, weight: ArrayLike) -> Array:
    """Return what the rule maximises, as a share of the best profit and up to a constant.

    Args:
        situation: one product's.
        price: at which to evaluate it.
        weight: G(t)·γ.
    """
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
            outlook.look_ahead(discount * situation.effective_periods(periods)), outlook.problem.search
        ),
        lambda: outlook.best_price(limits),
    )
