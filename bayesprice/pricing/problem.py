"""The pricing problem: a fitted shop with its costs, limits, stock and rules, built once for a period."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.schedule import Schedule
from bayesprice.pricing.settings import Settings, shop_constraints
from bayesprice.pricing.shop_rules import ShopRules, shop_rules
from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats
from bayesprice.shop.posterior import ShopPosterior
from bayesprice.shop.state import ShopState

if TYPE_CHECKING:
    from bayesprice.pricing.step import PricingStep


@dataclass(frozen=True)
class PricingProblem:
    """A fitted shop, ready to be priced. `recommend`, `Pricer` and `simulate` each make one."""

    shop: ShopState
    shown: Indices  # the products asked for. All are priced, so that asking for a few changes no price
    settings: Settings
    constraints: Constraints
    faults: dict[int, str]  # why a product cannot be priced
    schedule: Schedule
    rules: ShopRules | None = None
    observed: int = 0  # periods of the season that have passed
    stores: Floats | float = 1.0  # how many shelves each price stands on
    held_at: Floats | None = None  # the price that each product keeps, for comparison; 0 if it is advised

    @classmethod
    def of(cls, shop: ShopState, shown: Indices, settings: Settings, schedule: Schedule) -> "PricingProblem":
        """State the problem for a shop that was read from a file, with the columns that `settings` names."""
        sales = shop.sales
        stores = (
            1.0
            if sales.stores is None
            else np.bincount(sales.stores.item, minlength=len(sales.products)).astype(float)
        )
        rules = shop_rules(sales, settings.max_moves)
        return cls(shop, shown, settings, *shop_constraints(shop, settings), schedule, rules, stores=stores)

    @cached_property
    def can_be_priced(self) -> np.ndarray:
        """Which products have no fault."""
        return ~np.isin(np.arange(len(self.shop.sales.products)), list(self.faults))

    @property
    def takes_part(self) -> np.ndarray:
        """Which products count in the shop's totals: those that can be priced, and whose fit is sound."""
        return self.can_be_priced & ~self.shop.failed

    @property
    def regular(self) -> Floats:
        """Each product's regular price; 0 if it has none."""
        return self.shop.regular

    @cached_property
    def posterior(self) -> ShopPosterior:
        """The shop's, under these costs: for stock that must sell by a date, the salvage."""
        return self.shop.posterior_at(self.constraints.cost)

    @cached_property
    def step(self) -> "PricingStep":
        """The problem's solution, whose parts are worked out as they are asked for."""
        from bayesprice.pricing.step import PricingStep

        return PricingStep(self)
