"""Charge what looks best today."""

from jax.tree_util import Partial
from jaxtyping import Array

from bayesprice.policies.situation import Policy, Situation


def myopic() -> Policy:
    """The best price if the estimate were the truth."""
    return Partial(myopic_price)


def myopic_price(situation: Situation, key: Array) -> Array:
    return situation.outlook.best_price(situation.limits)
