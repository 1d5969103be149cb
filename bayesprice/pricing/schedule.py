"""The policy and the season: what all of a shop's products have in common."""

from typing import Any

import numpy as np

from bayesprice.policies.catalogue import resolve
from bayesprice.policies.situation import Policy
from bayesprice.pricing.context import Rules
from bayesprice.pricing.settings import LOOK_AHEAD, checked_max_change, whole_number
from bayesprice.runtime.pytree import record


@record
class Schedule:
    """How prices are to be set, from the first period on."""

    policy: str | Policy
    max_change: float | None
    horizon: int | None
    seed: int
    cautious: bool

    @classmethod
    def checked(
        cls, policy: str | Policy, max_change: Any, horizon: Any, seed: Any, cautious: bool
    ) -> "Schedule":
        step = resolve(policy, checked_max_change(max_change))[1]
        horizon = None if horizon is None else whole_number(horizon, "--horizon", 1)
        return cls(policy, step, horizon, whole_number(seed, "--seed", 0), cautious)

    def rules(self, observed: int, products: int = 1, lean: Any = 0.0) -> Rules:
        """The rules once this many periods have passed. Past the horizon they are myopic."""
        left = LOOK_AHEAD if self.horizon is None else self.horizon - observed
        policy = resolve(self.policy if left > 0 else "myopic", None)[0]
        step = None if self.max_change is None else np.float64(self.max_change)
        period, remaining = np.array([observed + 1, max(left - 1, 0)])
        return Rules(
            policy,
            step,
            period,
            remaining,
            np.float64(1 / products),
            np.asarray(lean * (left > 1), float),
            self.cautious,
        )
