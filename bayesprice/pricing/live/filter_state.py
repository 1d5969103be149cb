"""The filter state, which is all that follows from a pricer's observations; and one such observation."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bayesprice.pricing.live.catalogue import Catalogue, Recount, Setup
from bayesprice.pricing.live.clock import Clock, Stamp
from bayesprice.pricing.live.seller import SellerTest
from bayesprice.runtime.batching import joined
from bayesprice.runtime.pytree import record, static, take
from bayesprice.sales.table import Floats
from bayesprice.shop.design import Design
from bayesprice.shop.groups import Group
from bayesprice.shop.prices.advice import Advice

Context = dict[str, Floats]  # one value for each product, by name
UNLISTED, ALONE = -2, -1  # for `ShopObservation.nest`


@record
class ShopObservation:
    """One period as it was given, with the terms then in force: all that is needed to learn from it again."""

    price: Floats
    units: Floats  # NaN if the product was not on sale
    context: Context  # NaN where nothing was said
    nest: np.ndarray  # a number that substitutes share
    cost: Floats  # without tax; NaN where it was not known
    recount: Recount
    advice: Advice | None  # what the pricer had advised, if it was asked and has a use for the record
    stamp: Stamp | None = static()


@record
class Tally:
    """Counts and totals for each product."""

    periods: Floats  # on sale
    small: Floats  # those that sold only a few
    has_zero: np.ndarray
    has_fraction: np.ndarray
    has_sold_out: np.ndarray
    has_had_substitutes: np.ndarray
    is_counted: np.ndarray  # whether a model of counts suits it
    takings: Floats  # see `Substitutes`
    takings_periods: Floats
    lowest: Floats  # of the prices charged
    highest: Floats
    stock: Recount


@record
class FilterState:
    """The clock, the tallies and, while the pricer learns online, each product's belief.

    A product joins a group when it is first on sale. Beliefs here have no prior from the shop.
    """

    groups: tuple[Group, ...]
    design: Design
    gap: Floats  # since each product's last period
    assumed: Context  # covariates and visitors in the next period, unless they are given
    tally: Tally
    switches: tuple[str, ...] = static()  # the covariates that are off unless they are given
    clock: Clock = static()
    seller: SellerTest = static()

    @property
    def has_belief(self) -> np.ndarray:
        """Whether each product is in a group."""
        found = np.zeros(len(self.gap), bool)
        for group in self.groups:
            found[group.products] = True
        return found

    @property
    def last_prices(self) -> Floats:
        """The price that each belief last saw; 0 before the first."""
        found = np.zeros(len(self.gap))
        for group in self.groups:
            found[group.products] = group.belief.ledger.last_price
        return found

    def refits(self, setup: Setup) -> bool:
        """Tell whether a pricer with this `setup` now refits its panel, and so keeps no beliefs here."""
        return self.seller.is_found or (
            setup.refits_from is not None and self.clock.passed >= setup.refits_from
        )

    def time(self, catalogue: Catalogue) -> Floats:
        """Return the time of the next period, for each product of the `catalogue`."""
        return catalogue.first_time + self.clock.passed

    def values(self, context: Context) -> Context:
        """Return the covariates and visitors as the `context` gives them, or else as they are assumed."""
        return {
            name: np.where(np.isnan(context[name]), usual, context[name]) if name in context else usual
            for name, usual in self.assumed.items()
        }

    def recounted(self, recount: Recount) -> "FilterState":
        """Return the state with the stock and the dates that `recount` gives."""
        stock = jax.tree.map(lambda new, old: np.where(np.isnan(new), old, new), recount, self.tally.stock)
        return replace(self, tally=replace(self.tally, stock=stock))

    def waited(self, periods: int) -> "FilterState":
        """Return the state after this many periods that were not observed."""
        stock = self.tally.stock
        stock = replace(stock, periods=stock.periods - periods * np.isfinite(stock.left))
        clock = replace(self.clock, passed=self.clock.passed + periods)
        return replace(self, gap=self.gap + periods, tally=replace(self.tally, stock=stock), clock=clock)

    def keeping(self, is_kept: np.ndarray) -> "FilterState":
        """Return the state of only the products that `is_kept` marks."""
        places, groups = np.cumsum(is_kept) - 1, []
        for group in self.groups:
            if (own := is_kept[group.products]).any():
                belief = group.belief if own.all() else take(group.belief, own)
                groups.append(Group(places[group.products[own]], belief))
        return replace(take(replace(self, groups=()), is_kept), groups=tuple(groups))

    def with_more(self, count: int, time: float) -> "FilterState":
        """Add products that have no past. Each covariate starts at the other products' median.

        Args:
            count: how many.
            time: from which their trends are measured.
        """
        none, design, is_first = np.zeros(count), self.design, len(self.gap) == 0
        design = replace(
            design,
            centre=np.zeros((count, len(design.terms))),
            factor=np.tile(1.0 if is_first else design.factor.max(axis=0), (count, 1))
            * np.ones(len(design.terms)),
            usual_price=none + 1,
            last_time=none + time,
        )
        assumed = {
            name: none + (0.0 if is_first or name in self.switches else np.median(values))
            for name, values in self.assumed.items()
        } | ({"visitors": none + np.nan} if "visitors" in self.assumed else {})
        more = replace(
            self, groups=(), design=design, gap=none + 1, assumed=assumed, tally=blank_tally(count)
        )
        return replace(joined([replace(self, groups=()), more]), groups=self.groups)


def blank_tally(count: int) -> Tally:
    """Return the tallies of `count` products that have not been on sale, and are restocked."""
    none, no = np.zeros(count), np.zeros(count, bool)
    return Tally(
        none, none, no, no, no, no, no, none, none, none + np.inf, none, Recount(none + np.inf, none)
    )


def with_absent(period: Any, count: int) -> Any:
    """Return a record of one `period` with `count` more products, which had no part in it."""

    def longer(column: np.ndarray) -> np.ndarray:
        return np.append(
            column, np.full(count, {"b": False, "i": UNLISTED}.get(column.dtype.kind, np.nan), column.dtype)
        )

    return jax.tree.map(longer, period)
