"""From sales and flags to all that pricing needs. `recommend` and `Pricer.from_sales` both start here."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesprice.fitting.loading import Request, request
from bayesprice.fitting.shop import Shop
from bayesprice.policies.situation import Policy
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.rounds import Round, occasions
from bayesprice.pricing.schedule import Schedule
from bayesprice.pricing.seasons import is_dated
from bayesprice.pricing.settings import LOOK_AHEAD, MONEY, Settings, shop_constraints
from bayesprice.pricing.shop_rules import shop_rules


@dataclass(frozen=True)
class Opening:
    """A fitted shop, ready to be priced."""

    request: Request
    shop: Shop
    settings: Settings
    constraints: Constraints
    faults: dict[int, str]  # why a product cannot be priced
    schedule: Schedule
    is_held: np.ndarray | None = None  # the products that keep their regular prices, for comparison

    @property
    def takes_part(self) -> np.ndarray:
        """Which products can be priced."""
        return ~np.isin(np.arange(len(self.shop.sales.products)), list(self.faults))

    @cached_property
    def round(self) -> Round:
        shop, sales = self.shop, self.shop.sales
        switches = {name: 0.0 for name, covariate in sales.covariates.items() if covariate.is_switch}
        later = {**shop.resting, **switches}
        each = occasions(
            sales.products, self.constraints, shop.design, sales.next_time, later, self.schedule, 0
        )
        return Round(
            sales.products,
            shop.groups,
            each if self.is_held is None else replace(each, is_held=self.is_held),
            self.schedule,
            0,
            shop.design.period_numbers(sales.next_time),
            self.takes_part,
            shop.rivals,
            shop_rules(sales, self.settings.max_moves),
            partial(shop.design.stage_drivers, sales.next_time, later),
        )


def open_shop(
    source: Any,
    *,
    policy: str | Policy = "auto",
    max_change: Any = 0.25,
    horizon: int | None = LOOK_AHEAD,
    seed: int = 0,
    goes_on: bool = False,
    exact_terms: bool = False,
    **flags: Any,
) -> Opening:
    """Check the flags, and only then read and fit."""
    schedule = Schedule.checked(policy, max_change, horizon, seed, cautious=True)
    settings = Settings.checked(**{name: flags.pop(name, None) for name in MONEY})
    asked = request(source, flags, settings.columns)
    asked = replace(
        asked,
        method=replace(
            asked.method,
            seed=schedule.seed,
            costs=settings.costs,
            goes_on=goes_on,
            lasting=is_dated(asked.sales) & settings.markdown_only,
            exact_terms=exact_terms,
        ),
    )
    shop = asked.fitted()
    return Opening(asked, shop, settings, *shop_constraints(shop, settings), schedule)
