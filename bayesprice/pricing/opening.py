"""From sales and flags to all that pricing needs. `recommend` and `Pricer.from_sales` both start here."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesprice.fitting.loading import Request, request
from bayesprice.fitting.shop import Shop
from bayesprice.policies.catalogue import resolve
from bayesprice.policies.situation import Policy
from bayesprice.pricing.decision import Rules
from bayesprice.pricing.settings import LOOK_AHEAD, Settings, checked_max_change, shop_terms, whole_number
from bayesprice.pricing.terms import Terms
from bayesprice.pytree import record

_MONEY = ("cost", "margin", "min_price", "max_price", "ending")


@record
class Season:
    """How prices are to be set, from the first period on."""

    policy: str | Policy
    max_change: float | None
    horizon: int | None
    seed: int
    cautious: bool

    @classmethod
    def checked(
        cls, policy: str | Policy, max_change: Any, horizon: Any, seed: Any, cautious: bool
    ) -> "Season":
        step = resolve(policy, checked_max_change(max_change))[1]
        horizon = None if horizon is None else whole_number(horizon, "--horizon", 1)
        return cls(policy, step, horizon, whole_number(seed, "--seed", 0), cautious)

    def rules(self, observed: int) -> Rules:
        """The rules once this many periods have passed. Past the horizon they are myopic."""
        left = LOOK_AHEAD if self.horizon is None else self.horizon - observed
        policy = resolve(self.policy if left > 0 else "myopic", None)[0]
        step = None if self.max_change is None else np.float64(self.max_change)
        period, remaining, seed = np.array([observed + 1, max(left - 1, 0), self.seed])
        return Rules(policy, step, period, remaining, seed, self.cautious)


@dataclass(frozen=True)
class Opening:
    """A fitted shop, ready to be priced."""

    request: Request
    shop: Shop
    settings: Settings
    terms: Terms
    faults: dict[int, str]  # why a product cannot be priced
    season: Season


def open_shop(
    source: Any,
    *,
    policy: str | Policy = "auto",
    max_change: Any = 0.25,
    horizon: int | None = LOOK_AHEAD,
    seed: int = 0,
    **flags: Any,
) -> Opening:
    """Check the flags, and only then read and fit."""
    season = Season.checked(policy, max_change, horizon, seed, cautious=True)
    settings = Settings.checked(**{name: flags.pop(name, None) for name in _MONEY})
    asked = request(source, flags, settings.columns)
    shop = asked.fitted()
    return Opening(asked, shop, settings, *shop_terms(shop, settings), season)
