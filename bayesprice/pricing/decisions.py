"""Each product's price before the coin is tossed and the rules apply, and how a policy chooses it."""

from typing import NamedTuple

import numpy as np

from bayesprice.pricing.constraints import SMALLEST_MOVE, unless_trifling
from bayesprice.pricing.experiment import Experiment
from bayesprice.pricing.policy import DecisionContext, PolicyChoice, policy_choice
from bayesprice.pricing.problem import PricingProblem
from bayesprice.runtime.batching import in_order
from bayesprice.sales.table import Floats
from bayesprice.shop.groups import map_groups


class Decisions(NamedTuple):
    """Every array is [product]."""

    experiment: Experiment
    myopic_price: Floats  # the best if nothing were to be learnt
    later_price: Floats  # the one planned for later periods
    beyond: Floats  # 1 if profit still rises at the highest allowed price, -1 if it does at the lowest

    def replaced(self, products: np.ndarray, other: "Decisions") -> "Decisions":
        """Return these decisions, with the `other`'s for the `products` that a mask marks."""
        tests = (np.where(products, *both) for both in zip(other.experiment, self.experiment, strict=True))
        rest = (np.where(products, *both) for both in zip(other[1:], self[1:], strict=True))
        return Decisions(Experiment._make(tests), *rest)


def policy_decisions(
    problem: PricingProblem, context: DecisionContext, in_doubt: np.ndarray, clears: np.ndarray
) -> Decisions:
    """Let the one-product policy choose every price.

    Args:
        problem: gives the policy and the posteriors.
        context: what the policy is told of each product.
        in_doubt: the products whose sales cannot say which way to go. Shape [product].
        clears: those whose price is set by limited stock, likewise.
    """
    now, posterior, rules = context.now, problem.posterior, problem.schedule.rules(problem.observed)
    found: PolicyChoice = in_order(map_groups(policy_choice, problem.shop.groups, context, common=rules))
    price, myopic = found.price, found.myopic_price
    if problem.schedule.cautious:
        price, myopic = (unless_trifling(now, problem.regular, one) for one in (price, myopic))
    tried = myopic[:, None] * np.array([1.0, 0.999, 1.001])
    units = posterior.regular_units[:, None] * np.exp(posterior.log_ratio(tried))
    profits = (tried - context.cost[:, None]) * units
    ends = np.column_stack([now.nearest(now.low), now.nearest(now.high)])
    is_stuck = np.isclose(ends, myopic[:, None], rtol=1e-9, atol=0)
    is_stuck &= (profits[:, 1:] > profits[:, :1]) | clears[:, None]
    explores, money = np.abs(price / myopic - 1) >= SMALLEST_MOVE, np.abs(profits[:, 0])
    is_tested = explores | (in_doubt & (np.abs(price / posterior.regular - 1) >= SMALLEST_MOVE))
    tests = Experiment(np.stack([price, price]), is_tested, *(explores * money * one for one in found[3:]))
    return Decisions(tests, myopic, found.later_price, 1.0 * is_stuck[:, 1] - 1.0 * is_stuck[:, 0])
