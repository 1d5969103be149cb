"""All that follows from the periods told so far, and the records of one period."""

from dataclasses import fields, replace
from typing import Any

import jax
import numpy as np

from bayesprice.pricing.live.catalogue import Catalogue, Recount
from bayesprice.pricing.live.clock import Clock, Stamp
from bayesprice.runtime.batching import joined
from bayesprice.runtime.pytree import record, static, take
from bayesprice.sales.table import Floats
from bayesprice.shop.design import Design
from bayesprice.shop.prices.advice import Advice
from bayesprice.shop.prices.tracks import Tracks
from bayesprice.shop.state import Group

Context = dict[str, Floats]  # one value for each product, by name
UNLISTED, ALONE = -2, -1  # for `Told.shelf`
ON_DEAL = "\ton-deal"  # for `Seen.values`


@record
class Told:
    """One period as it was told, with the terms then in force: all that is needed to learn from it again."""

    price: Floats
    units: Floats  # NaN if the product was not on sale
    context: Context  # NaN where nothing was said
    shelf: np.ndarray  # a number that rivals share
    recount: Recount
    advice: Advice | None  # what the pricer had asked for, if it keeps its own journal
    stamp: Stamp | None = static()


@record
class Seen:
    """One period as it was read, for explaining."""

    price: Floats
    units: Floats
    time: Floats
    day: Floats  # since 1970; NaN without dates
    level: Floats  # of prices in general: see `Tracks`
    weight: Floats  # 0 if it was no evidence, and under 1 for an outlier
    stock: Floats  # left at its end; NaN where that is not known
    values: Context  # the covariates, the visitors, and the drivers that prices make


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
class Learnt:
    """A product joins a group when it is first on sale. Beliefs here have no prior from the shop."""

    groups: tuple[Group, ...]
    design: Design
    gap: Floats  # since each product's last period
    assumed: Context  # covariates and visitors in the next period, unless told
    tally: Tally
    tracks: Tracks | None  # None if it started blank, or from the textbook fit
    switches: tuple[str, ...] = static()  # the covariates that are off unless told
    clock: Clock = static()

    @property
    def has_belief(self) -> np.ndarray:
        found = np.zeros(len(self.gap), bool)
        for group in self.groups:
            found[group.products] = True
        return found

    @property
    def last_prices(self) -> Floats:
        """0 before the first."""
        if self.tracks is not None:
            return self.tracks.last
        found = np.zeros(len(self.gap))
        for group in self.groups:
            found[group.products] = group.belief.ledger.last_price
        return found

    def time(self, catalogue: Catalogue) -> Floats:
        """Of the next period."""
        return catalogue.first_time + self.clock.passed

    def recounted(self, recount: Recount) -> "Learnt":
        stock = jax.tree.map(lambda new, old: np.where(np.isnan(new), old, new), recount, self.tally.stock)
        return replace(self, tally=replace(self.tally, stock=stock))

    def waited(self, periods: int) -> "Learnt":
        """After periods of which nothing was told."""
        stock = self.tally.stock
        stock = replace(stock, periods=stock.periods - periods * np.isfinite(stock.left))
        clock = replace(self.clock, passed=self.clock.passed + periods)
        return replace(self, gap=self.gap + periods, tally=replace(self.tally, stock=stock), clock=clock)

    def keeping(self, is_kept: np.ndarray) -> "Learnt":
        places, groups = np.cumsum(is_kept) - 1, []
        for group in self.groups:
            if (own := is_kept[group.products]).any():
                belief = group.belief if own.all() else take(group.belief, own)
                groups.append(Group(places[group.products[own]], belief))
        return replace(take(replace(self, groups=()), is_kept), groups=tuple(groups))

    def with_more(self, count: int, time: float) -> "Learnt":
        """With products that have no past, and whose trends start at this time."""
        none, design, tracks = np.zeros(count), self.design, self.tracks
        design = replace(
            design,
            centre=np.zeros((count, len(design.terms))),
            factor=np.tile(design.factor.max(axis=0, initial=0.0) if len(self.gap) else 1.0, (count, 1))
            * np.ones(len(design.terms)),
            usual_price=none + 1,
            last_time=none + time,
        )
        if tracks is not None:
            usual: dict[str, Any] = {
                one.name: none + np.median(getattr(tracks, one.name)) for one in fields(tracks)
            }
            tracks = Tracks(
                **usual | dict.fromkeys(("last", "regular", "run", "carry_over", "own", "random"), none)
            )
        assumed = {name: none + (np.nan if name == "visitors" else 0.0) for name in self.assumed}
        more = Learnt((), design, none + 1, assumed, blank_tally(count), tracks, self.switches, self.clock)
        return replace(joined([replace(self, groups=()), more]), groups=self.groups)


def blank_tally(count: int) -> Tally:
    none, no = np.zeros(count), np.zeros(count, bool)
    return Tally(
        none, none, no, no, no, no, no, none, none, none + np.inf, none, Recount(none + np.inf, none)
    )


def with_absent(period: Any, count: int) -> Any:
    """A record of one period, with more products that had no part in it."""

    def longer(column: np.ndarray) -> np.ndarray:
        return np.append(
            column, np.full(count, {"b": False, "i": UNLISTED}.get(column.dtype.kind, np.nan), column.dtype)
        )

    return jax.tree.map(longer, period)
