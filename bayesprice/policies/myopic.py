"""Charge what looks best today."""

from jax.tree_util import Partial
from jaxtyping import Array

from bayesprice.policies.situation import Policy, Situation


def myopic() -> Policy:
    """Make the policy that charges the best price if the estimate were the truth."""
    return Partial(myopic_price)


def myopic_price(situation: Situation, key: Array) -> Array:
    """Return the allowed price that is best for this period, at the estimate."""
    return situation.outlook.best_price(situation.limits)
