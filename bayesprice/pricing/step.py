"""One period's prices for a whole shop. `recommend` and `Pricer` both come through here.

The steps, in order: the lean, each shelf's joint prices, each product's decision, the shop's experiment, the
shop's rules, and the gains. Each is worked out when it is first asked for.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesprice.beliefs.summary import Response
from bayesprice.demand.terms import SUBSTITUTES
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.context import DecisionContext, DemandGrid, Rules, survey
from bayesprice.pricing.decision import Decision, decide, implied_cost
from bayesprice.pricing.experiment import Experiment, experiment, lean
from bayesprice.pricing.gains import Gain, alone_and_together, credited
from bayesprice.pricing.joint import LEVEL_STEP, MATTERS, Joint, diverted, joint
from bayesprice.pricing.run_down import Plan, RunDown, run_down
from bayesprice.pricing.schedule import Schedule
from bayesprice.pricing.shop_rules import Offers, Settled, ShopRules, settle
from bayesprice.runtime.batching import Indices, in_order
from bayesprice.runtime.pytree import take
from bayesprice.sales.table import Floats
from bayesprice.shop.assignment import coins, keys, shelf_names
from bayesprice.shop.design import Design
from bayesprice.shop.state import Group, map_groups
from bayesprice.shop.substitutes import Substitutes

_SCARCE = 0.3  # the share of its stock that a product must be on course to sell


class _Baseline(NamedTuple):
    """Each product at its regular price."""

    price: Floats
    units: Floats
    response: Response


def occasions(
    products: Sequence[str],
    constraints: Constraints,
    design: Design,
    time: Floats,
    later: Mapping[str, Any],
    schedule: Schedule,
    observed: int,
) -> DecisionContext:
    """`later` has the covariates of the periods after this one, when promotions are off."""
    remaining, none = int(schedule.rules(observed).remaining), np.zeros(len(products))
    stock = constraints.stock
    periods = remaining if stock is None else np.where(stock.periods > 0, stock.periods - 1, remaining)
    regressors = design.later_regressors(time, later, periods) if design.terms else None
    key = keys(schedule.seed, products, design.period_numbers(time))
    return DecisionContext(constraints, regressors, key, none > 0, none, none, none)


@dataclass(frozen=True)
class PricingStep:
    products: Sequence[str]
    groups: Sequence[Group]  # facing the period
    occasions: DecisionContext
    schedule: Schedule
    observed: int  # periods of the season that have passed
    periods: Indices  # each product's number for the period
    can_be_priced: np.ndarray
    substitutes: Substitutes | None = None  # in the period's money
    shop_rules: ShopRules | None = None
    regressors_in: Callable[[Floats, Floats], Floats] | None = None  # see `run_down`
    reaction: float = 0.0  # the chance that past prices followed demand

    @cached_property
    def rules(self) -> Rules:
        price, units, response = self._baseline
        margin = np.clip(1 - self._cost / np.maximum(price, 1e-300), 0.0, 1.0)
        others = np.zeros(len(price)) if self.substitutes is None else 1 - self.substitutes.shares
        leant = lean(response, price * units * self._takes_part, margin, others) * self.schedule.cautious
        return replace(
            self.schedule.rules(self.observed, len(price), leant), reaction=np.float64(self.reaction)
        )

    @cached_property
    def joint(self) -> Joint:
        found, (price, units, response) = Joint.of_none(len(self.products)), self._baseline
        if self.substitutes is None:
            return found
        elasticity, rivalry = (response.mean + response.common @ self.rules.lean).T
        own = np.flatnonzero(self.can_be_priced & np.isfinite(elasticity + rivalry + units))
        shelf = self.substitutes.shelves[own]
        takings = (units * np.where(price > 0, price, self.substitutes.usual))[own]
        rivalry, share = diverted(shelf, takings, elasticity[own], rivalry[own])
        matters = share >= MATTERS
        if matters.any():
            matters &= np.isfinite(self._survey.log_units[own]).all(axis=1)
            own, step = own[matters], LEVEL_STEP if self.schedule.cautious else np.inf
            table, kept = take(self._survey, own), implied_cost(price, elasticity)
            cost = np.where(self._is_scarce, np.fmax(self._cost, kept), self._cost)
            parts = joint(table, shelf[matters], price[own], cost[own], rivalry[matters], step)
            for whole, part in zip(found, parts, strict=True):
                whole[own] = part
        return found

    @cached_property
    def among_substitutes(self) -> DecisionContext:
        return replace(self.occasions, shadow=self.joint.shadow, others=self.joint.others)

    @cached_property
    def decisions(self) -> Decision:
        return in_order(map_groups(decide, self.groups, self.among_substitutes, common=self.rules))

    @cached_property
    def coins(self) -> Floats:
        return coins(self.schedule.seed, self._tossed_for, self.periods)

    @cached_property
    def experiment(self) -> Experiment:
        unit = np.unique(self._tossed_for, return_inverse=True)[1]
        takes_part = self._takes_part & self.decisions.is_possible
        return experiment(self.decisions, unit, int(self.rules.remaining), takes_part)

    @cached_property
    def settled(self) -> Settled:
        """The prices, once the coins are tossed and the rules obeyed."""
        decisions, constraints, everyone = (
            self.decisions,
            self.occasions.constraints,
            np.arange(len(self.coins)),
        )
        pairs = decisions.prices[everyone, self.experiment.size].T
        wanted = np.where(self.coins > 0, pairs[::-1], pairs)
        if self.shop_rules is None and not np.any(constraints.least):
            return Settled.freely(wanted, decisions.low, decisions.high)
        offers = Offers(self._survey, decisions.unit_cost, self._baseline.price, constraints.lattice)
        return settle(self.shop_rules, offers, wanted, self.can_be_priced & decisions.is_possible)

    @cached_property
    def is_priced(self) -> np.ndarray:
        in_conflict = np.isin(np.arange(len(self.products)), list(self.settled.conflicts))
        return self.can_be_priced & self.decisions.is_possible & ~in_conflict

    @cached_property
    def gains(self) -> Gain:
        regular = self._baseline.price
        found, both = self.lasting_gains(
            np.where(self.is_priced | (regular <= 0), self.settled.price, regular)
        )
        stock, ahead = self.occasions.constraints.stock, self.run_down
        if stock is None or ahead is None:
            return found
        clears, on_substitutes = self.decisions.clears, found.mean - both.mean[:, 0]
        return found._replace(
            units=np.minimum(found.units, np.where(stock.periods > 0, stock.left, np.inf)),
            mean=np.where(clears, ahead.gain + on_substitutes, found.mean),
            variance=np.where(clears, ahead.gain_variance, found.variance),
            common=found.common * ~clears[:, None],
        )

    def lasting_gains(self, price: Floats) -> tuple[Gain, Gain]:
        """At any prices, whatever the stock: as they are credited, and as `alone_and_together` has them."""
        regular, units, response = self._baseline
        regular, none = np.where(regular > 0, regular, price), np.zeros(len(price))
        substitutes, shelf, move, push = self.substitutes, np.arange(len(price)), none, none
        if substitutes is not None:
            shelf, move = (
                substitutes.shelves,
                substitutes.at(price)[SUBSTITUTES] - substitutes.at(regular)[SUBSTITUTES],
            )
            push = substitutes.shares * np.log(price / regular) * (np.abs(price / regular - 1) > 1e-9)
        both = in_order(
            map_groups(alone_and_together, self.groups, self._cost, price, move * self.can_be_priced)
        )
        profit = np.nan_to_num((regular - self._cost) * units) * self.can_be_priced
        pull = profit[:, None] * np.nan_to_num(np.column_stack([response.mean[:, 1], response.common[:, 1]]))
        return credited(both, shelf, np.nan_to_num(push), pull), both

    @cached_property
    def run_down(self) -> RunDown | None:
        """None if no stock is limited."""
        constraints, step, price = self.occasions.constraints, self.schedule.max_change, self.settled.price
        if constraints.stock is None or self.regressors_in is None:
            return None
        later = np.where(self.occasions.is_held, price, self.decisions.later_price)
        later = np.where(constraints.stock.never_rises, np.minimum(later, price), later)
        plan = Plan(
            price, np.where(later > 0, later, price), np.inf if step is None else step, constraints.lattice
        )
        return run_down(
            self.groups, constraints.stock, plan, self._baseline.price, self._cost, self.regressors_in
        )

    @property
    def _is_scarce(self) -> np.ndarray:
        """Roughly, before any decision: whether limited stock may set its price."""
        stock = self.occasions.constraints.stock
        if stock is None:
            return np.zeros(len(self.products), bool)
        return stock.never_rises | (self._baseline.units * stock.periods > _SCARCE * stock.left)

    @property
    def _cost(self) -> Floats:
        return self.occasions.constraints.cost

    @property
    def _takes_part(self) -> np.ndarray:
        """In the shop's experiment."""
        return self.can_be_priced & ~self.occasions.is_held & ~self._is_scarce

    @cached_property
    def _baseline(self) -> _Baseline:
        def of(group: Group) -> _Baseline:
            return _Baseline(
                group.posterior.ledger.last_price, group.posterior.units, group.posterior.response
            )

        return in_order([(group.products, of(group)) for group in self.groups])

    @cached_property
    def _survey(self) -> DemandGrid:
        return in_order(map_groups(survey, self.groups, self.occasions, common=self.rules))

    @cached_property
    def _tossed_for(self) -> list[str]:
        """Whose coin each product follows. Rivals share one, so as to learn their level, as does a family."""
        names = list(self.products)
        if self.substitutes is not None:
            category = np.where(self.joint.others > 0, self.substitutes.category, "")
            names = list(shelf_names(names, category, self.substitutes.zone))
        if self.shop_rules is not None:
            first: dict[int, str] = {}
            families = self.shop_rules.families.tolist()
            for family, name in zip(families, names, strict=True):
                first[family] = min(first.get(family, name), name)
            names = [first[family] for family in families]
        return names
