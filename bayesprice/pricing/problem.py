"""From sales and flags to all that pricing needs. `recommend` and `Pricer.from_sales` both start here."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesprice.policies.situation import Policy
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.schedule import Schedule
from bayesprice.pricing.seasons import is_dated
from bayesprice.pricing.settings import LOOK_AHEAD, MONEY, Settings, shop_constraints
from bayesprice.pricing.shop_rules import shop_rules
from bayesprice.pricing.step import PricingStep, occasions
from bayesprice.runtime.batching import in_order
from bayesprice.shop.loading import Request, request
from bayesprice.shop.state import ShopState


@dataclass(frozen=True)
class PricingProblem:
    """A fitted shop, ready to be priced."""

    request: Request
    shop: ShopState
    settings: Settings
    constraints: Constraints
    faults: dict[int, str]  # why a product cannot be priced
    schedule: Schedule
    held_at: np.ndarray | None = None  # the price that each product keeps, for comparison; 0 if it is advised

    @property
    def takes_part(self) -> np.ndarray:
        """Which products can be priced."""
        return ~np.isin(np.arange(len(self.shop.sales.products)), list(self.faults))

    @property
    def regular(self) -> np.ndarray:
        """Each product's regular price; 0 if it has none."""
        return in_order([(group.products, group.posterior.ledger.last_price) for group in self.shop.groups])

    @cached_property
    def step(self) -> PricingStep:
        shop, sales = self.shop, self.shop.sales
        switches = {name: 0.0 for name, covariate in sales.covariates.items() if covariate.is_switch}
        later = {**shop.resting, **switches}
        each = occasions(
            sales.products, self.constraints, shop.design, sales.next_time, later, self.schedule, 0
        )
        return PricingStep(
            sales.products,
            shop.groups,
            each if self.held_at is None else replace(each, is_held=self.held_at > 0, held_at=self.held_at),
            self.schedule,
            0,
            shop.design.period_numbers(sales.next_time),
            self.takes_part,
            shop.substitutes,
            shop_rules(sales, self.settings.max_moves),
            partial(shop.design.stage_regressors, sales.next_time, later),
            float(shop.past.tracks.reaction[0]) if shop.past else 0.0,
        )


def open_shop(
    source: Any,
    *,
    policy: str | Policy = "auto",
    max_change: Any = 0.25,
    horizon: int | None = LOOK_AHEAD,
    seed: int = 0,
    goes_on: bool = False,
    **flags: Any,
) -> PricingProblem:
    """Check the flags, and only then read and fit."""
    schedule = Schedule.checked(policy, max_change, horizon, seed, cautious=True)
    settings = Settings.checked(**{name: flags.pop(name, None) for name in MONEY})
    return open_request(request(source, flags, settings.columns), settings, schedule, goes_on)


def open_request(
    asked: Request, settings: Settings, schedule: Schedule, goes_on: bool = False
) -> PricingProblem:
    asked = replace(
        asked,
        method=replace(
            asked.method,
            seed=schedule.seed,
            costs=settings.costs,
            goes_on=goes_on,
            lasting=is_dated(asked.sales) & settings.markdown_only,
        ),
    )
    shop = asked.fitted()
    return PricingProblem(asked, shop, settings, *shop_constraints(shop, settings), schedule)
