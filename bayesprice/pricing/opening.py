"""From sales and flags to all that pricing needs. `recommend` and `Pricer.from_sales` both start here."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesprice.fitting.design import Design
from bayesprice.fitting.loading import Request, request
from bayesprice.fitting.shop import Shop, map_groups
from bayesprice.history.chance import coins, keys
from bayesprice.policies.catalogue import resolve
from bayesprice.policies.situation import Policy
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.decision import Decision, Rules, decide
from bayesprice.pricing.experiment import Tossed, lean, toss
from bayesprice.pricing.settings import (
    LOOK_AHEAD,
    Settings,
    checked_max_change,
    shop_constraints,
    whole_number,
)
from bayesprice.runtime.batching import in_order
from bayesprice.runtime.pytree import record
from bayesprice.sales.table import Floats

_MONEY = ("cost", "margin", "min_price", "max_price", "ending")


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

    def rules(self, observed: int, products: int = 1, lean: float = 0.0) -> Rules:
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
            np.float64(lean * (left > 1)),
            self.cautious,
        )

    def conditions(
        self,
        products: Sequence[str],
        design: Design,
        time: Floats,
        upcoming: Mapping[str, Any],
        switches: Collection[str],
        observed: int,
    ) -> tuple[Floats | None, Any]:
        """Each product's mean drivers in later periods, when promotions are off; and its random key."""
        values = {name: 0.0 if name in switches else value for name, value in upcoming.items()}
        later = (
            design.later_drivers(time, values, int(self.rules(observed).remaining)) if design.terms else None
        )
        return later, keys(self.seed, products, design.period_numbers(time))


@dataclass(frozen=True)
class Opening:
    """A fitted shop, ready to be priced."""

    request: Request
    shop: Shop
    settings: Settings
    constraints: Constraints
    faults: dict[int, str]  # why a product cannot be priced
    schedule: Schedule

    @cached_property
    def rules(self) -> Rules:
        shop = self.shop
        return self.schedule.rules(
            0, len(shop.sales.products), lean(shop.groups, self.constraints.cost, self.takes_part)
        )

    @property
    def takes_part(self) -> np.ndarray:
        """Which products can be priced."""
        return ~np.isin(np.arange(len(self.shop.sales.products)), list(self.faults))

    @cached_property
    def coins(self) -> Floats:
        sales = self.shop.sales
        return coins(self.schedule.seed, sales.products, self.shop.design.period_numbers(sales.next_time))

    @cached_property
    def advice(self) -> tuple[Decision, Tossed]:
        decisions = in_order(map_groups(decide, self.shop.groups, *self.each, common=self.rules))
        takes_part = self.takes_part & decisions.is_possible
        return decisions, toss(decisions, self.coins, int(self.rules.remaining), takes_part)

    @property
    def each(self) -> tuple[Any, ...]:
        """What `decide` takes for each product, besides its posterior."""
        sales, design = self.shop.sales, self.shop.design
        switches = {name for name, covariate in sales.covariates.items() if covariate.is_switch}
        upcoming = {**self.shop.coming.context, **(self.shop.past.tracks.resting() if self.shop.past else {})}
        conditions = self.schedule.conditions(sales.products, design, sales.next_time, upcoming, switches, 0)
        return (self.constraints, *conditions)


def open_shop(
    source: Any,
    *,
    policy: str | Policy = "auto",
    max_change: Any = 0.25,
    horizon: int | None = LOOK_AHEAD,
    seed: int = 0,
    goes_on: bool = False,
    **flags: Any,
) -> Opening:
    """Check the flags, and only then read and fit."""
    schedule = Schedule.checked(policy, max_change, horizon, seed, cautious=True)
    settings = Settings.checked(**{name: flags.pop(name, None) for name in _MONEY})
    asked = request(source, flags, settings.columns)
    asked = replace(
        asked, method=replace(asked.method, seed=schedule.seed, costs=settings.costs, goes_on=goes_on)
    )
    shop = asked.fitted()
    return Opening(asked, shop, settings, *shop_constraints(shop, settings), schedule)
