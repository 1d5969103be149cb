"""The period to be priced: every product's belief with the shop's prior, its limits, and its price."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bayesprice.beliefs.belief import Belief
from bayesprice.beliefs.summary import summarise
from bayesprice.demand.period import Period
from bayesprice.demand.search import Search
from bayesprice.demand.terms import SUBSTITUTES
from bayesprice.policies.situation import Situation
from bayesprice.policies.stock import Stock
from bayesprice.pricing.advice import tidy
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.context import DecisionContext, Rules
from bayesprice.pricing.decision import Decision, next_price
from bayesprice.pricing.live.catalogue import IN_USE, Catalogue, Setup
from bayesprice.pricing.live.learning import assuming, period_of, shelves, substitutes_of
from bayesprice.pricing.live.learnt import ALONE, Context, Learnt
from bayesprice.pricing.live.models import prepared
from bayesprice.pricing.live.peers import shared_prior
from bayesprice.pricing.seasons import DEEPEST_CUT
from bayesprice.pricing.step import PricingStep, occasions
from bayesprice.runtime.batching import FEW, in_order, map_products
from bayesprice.runtime.pytree import Leaf, take
from bayesprice.sales.table import Floats
from bayesprice.shop.hierarchy import Pooled
from bayesprice.shop.observations import period_for
from bayesprice.shop.prices.advice import Advice
from bayesprice.shop.state import Group, facing, pooled_groups, sharing, standing
from bayesprice.shop.substitutes import Substitutes
from bayesprice.shop.summaries.estimates import FEWEST_PERIODS

# For many products, where running costs more than compiling. It is five times as fast as the thorough search,
# and for about 1 price in 100 it settles on another peak.
_BRISK = Search(candidates=16, steps=3)


@dataclass(frozen=True)
class NextPeriod:
    """It has the products that have not been removed."""

    setup: Setup
    catalogue: Catalogue
    learnt: Learnt  # its beliefs have the shop's prior, and are in the period's money
    context: Context
    pooled: Pooled | None

    @classmethod
    def of(
        cls, setup: Setup, catalogue: Catalogue, learnt: Learnt, context: Context, wait: int
    ) -> "NextPeriod":
        """`wait` is the number of periods before it that will not be told."""
        learnt, in_use = learnt.recounted(catalogue.recount).waited(wait), catalogue.removed_for == IN_USE
        substitutes = _substitutes(learnt, catalogue)
        learnt = prepared(learnt, catalogue, setup, context, np.ones_like(in_use), substitutes)
        # Removed products still lend what they have learnt.
        groups, pooled = cls(setup, catalogue, learnt, context, None)._pooled()
        learnt = replace(learnt, groups=tuple(_inflated(group, learnt) for group in groups))
        if not in_use.all():
            learnt, (catalogue, context) = learnt.keeping(in_use), take((catalogue, context), in_use)
        return cls(setup, catalogue, learnt, context, pooled)

    @cached_property
    def prices(self) -> Floats:
        if self._is_quick:
            return self._quick_prices
        last = self.learnt.last_prices
        last = np.where(last > 0, last, self.catalogue.usual)
        return tidy(np.where(self.step.is_priced, self.step.settled.price, last))

    @property
    def advice(self) -> Advice | None:
        """What a pricer that started from sales must remember, to tell its own moves from the seller's."""
        if (tracks := self.learnt.tracks) is None:
            return None
        return Advice(
            np.where(tracks.regular > 0, tracks.regular, self.prices), self.prices, self.step.settled.random
        )

    @cached_property
    def step(self) -> PricingStep:
        if not self._is_quick:
            return self._round
        return _Settled(
            **{one.name: getattr(self._round, one.name) for one in fields(PricingStep)},
            chosen=self._quick_prices,
        )

    @cached_property
    def period(self) -> Period:
        period = period_of(self.learnt, self.catalogue, self.setup, self.values)
        return replace(period, regular=self.learnt.tracks and self.learnt.tracks.regular)

    @cached_property
    def values(self) -> Context:
        """The covariates, and the drivers that prices make once the regular ones have lasted."""
        tracks, substitutes = self.learnt.tracks, _substitutes(self.learnt, self.catalogue)
        values = assuming(self.learnt, self.context) | (tracks.resting() if tracks else {})
        if substitutes is not None:
            values |= substitutes.at(tracks.regular / tracks.level if tracks else self.learnt.last_prices)
        return values

    @cached_property
    def substitutes(self) -> Substitutes | None:
        """In the period's money."""
        found = _substitutes(self.learnt, self.catalogue)
        return found and replace(found, usual=found.usual * self.level)

    @property
    def level(self) -> Floats:
        return self.learnt.tracks.level if self.learnt.tracks else np.ones(len(self.learnt.gap))

    @cached_property
    def constraints(self) -> Constraints:
        """Past its date, each period is priced as a product's last."""
        catalogue, tally = self.catalogue, self.learnt.tally
        is_limited, has_sold, stock = np.isfinite(tally.stock.left), np.isfinite(tally.lowest), tally.stock
        lowest = np.where(has_sold, tally.lowest, catalogue.usual)
        must_clear = is_limited & ~((catalogue.salvage >= catalogue.cost) & (catalogue.salvage > 0))
        limited = Stock(
            stock.left, is_limited * np.maximum(stock.periods, 1.0), is_limited & catalogue.never_rises
        )
        return Constraints(
            cost=np.where(is_limited, catalogue.salvage, catalogue.cost),
            floor=catalogue.floor,
            ceiling=catalogue.ceiling,
            lowest_seen=np.where(must_clear, DEEPEST_CUT * lowest, lowest),
            highest_seen=np.where(has_sold, tally.highest, catalogue.usual),
            lattice=catalogue.lattice,
            # After a few test moves the belief can speak for itself.
            in_doubt=catalogue.in_doubt & (self.learnt.clock.passed < FEWEST_PERIODS),
            least=np.minimum(catalogue.cost * catalogue.markup, catalogue.ceiling),
            stock=limited if is_limited.any() else None,
        )

    @property
    def _is_quick(self) -> bool:
        """Whether each price follows from its product's policy alone."""
        return self.setup.is_blank and self.catalogue.rules(None) is None

    @cached_property
    def _quick_prices(self) -> Floats:
        each = self._occasions if self.substitutes is None else self._round.among_substitutes
        rules, parts = self.setup.schedule.rules(self._passed), []
        for group in self.learnt.groups:
            own = take((period_for(self.period, group.model), each), group.products)
            function = _price if len(group.products) <= FEW else _brisk_price
            parts.append((group.products, map_products(function, group.belief, *own, common=rules)))
        return in_order(parts)

    @property
    def _passed(self) -> int:
        """Of the season, which lasts while any stock has time left to sell in."""
        passed, horizon = self.learnt.clock.passed, self.setup.schedule.horizon
        return min(passed, horizon - 1) if horizon and np.any(self.learnt.tally.stock.periods > 0) else passed

    @property
    def _later(self) -> dict[str, Any]:
        return {**self.values, **dict.fromkeys(self.learnt.switches, 0.0)}

    @cached_property
    def _occasions(self) -> DecisionContext:
        ids, time = self.catalogue.ids.tolist(), self.learnt.time(self.catalogue)
        return occasions(
            ids, self.constraints, self.learnt.design, time, self._later, self.setup.schedule, self._passed
        )

    @cached_property
    def _round(self) -> PricingStep:
        catalogue, design, time = self.catalogue, self.learnt.design, self.learnt.time(self.catalogue)
        # The first round is `recommend`'s, where `only=` changes no price. Later only those shown are told.
        takes_part = (catalogue.fault == "") & (catalogue.shown | (self.learnt.clock.passed == 0))
        return PricingStep(
            catalogue.ids.tolist(),
            facing(self.learnt.groups, self.period),
            self._occasions,
            self.setup.schedule,
            self._passed,
            design.period_numbers(time),
            takes_part,
            self.substitutes,
            catalogue.rules(self.setup.max_moves),
            partial(design.stage_regressors, time, self._later),
            float(self.learnt.tracks.reaction[0]) if self.learnt.tracks else 0.0,
        )

    def _pooled(self) -> tuple[list[Group], Pooled | None]:
        learnt, catalogue, groups = self.learnt, self.catalogue, list(self.learnt.groups)
        if learnt.tracks is not None:
            known = standing(catalogue.implied, learnt.tracks, _substitutes(learnt, catalogue))
            return pooled_groups(groups, self.period, known, catalogue.zones)
        shared = catalogue.fixed_prior
        if not self.setup.plain and (shared is None or SUBSTITUTES in learnt.design.pooled):
            shared = shared_prior(groups, self.period, catalogue)
        return groups if shared is None else sharing(groups, shared), None


@dataclass(frozen=True)
class _Settled(PricingStep):
    """A round that accounts for prices which a quicker way chooses."""

    chosen: Any = None

    @cached_property
    def decisions(self) -> Decision:
        found = super().decisions
        return found._replace(prices=self.chosen[:, None, None] + np.zeros_like(found.prices))


def _substitutes(learnt: Learnt, catalogue: Catalogue) -> Substitutes | None:
    in_use = catalogue.removed_for == IN_USE
    found = substitutes_of(learnt, catalogue, np.where(in_use, shelves(catalogue), ALONE))
    # A removed product keeps its category, to teach it, but has no share in its shelf.
    return found and replace(
        found, category=catalogue.category, zone=np.where(in_use, catalogue.zone, catalogue.ids)
    )


def _inflated(group: Group, learnt: Learnt) -> Group:
    curve = group.belief.curve
    if learnt.tracks is None or not curve.model.relative_prices:
        return group
    usual: Any = learnt.tracks.level[group.products] * curve.usual_price
    spec = replace(group.belief.spec, curve=replace(curve, usual_price=usual))
    return Group(group.products, replace(group.belief, spec=spec))


def _price(rules: Rules, belief: Belief, next_period: Period, occasion: DecisionContext) -> Leaf:
    return next_price(rules, summarise(belief, next_period), occasion)


def _brisk_price(rules: Rules, belief: Belief, next_period: Period, occasion: DecisionContext) -> Leaf:
    def briskly(situation: Situation, key: Leaf) -> Leaf:
        outlook: Any = situation.outlook
        outlook = replace(outlook, problem=replace(outlook.problem, search=_BRISK))
        return rules.policy(replace(situation, outlook=outlook), key)

    return _price(replace(rules, policy=briskly), belief, next_period, occasion)
