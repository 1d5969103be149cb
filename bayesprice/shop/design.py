"""The covariates: those that the price path makes, named columns, and the calendar. All NumPy."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesprice.demand.terms import POOLED, SHAPES, SPARE, SUBSTITUTES, TILTING
from bayesprice.messages import InputError
from bayesprice.runtime.batching import Indices
from bayesprice.runtime.pytree import record, static
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.assignment import period_numbers, period_zero
from bayesprice.shop.ragged import first_rows, last_rows, means, owners

FRESH_CUT = (
    "fresh-cut"  # how far the price has just fallen: a cut's first week may be the one that is advertised
)
# Named and calendar terms are padded to a multiple of the first, and the effects' to the second or by the
# third.
_FEWEST_SLOTS, _FEWEST_POOLED, _MORE_POOLED = 8, 14, 4
_SPECIAL = (SUBSTITUTES, *SHAPES)  # the pooled terms that compiled code must tell apart
YEAR, _WEEK = 365.25, 7.0
# Each automatic effect's terms.
EFFECTS = {
    "trend": ("trend",),
    "trend-squared": ("trend-squared",),
    "trend-price": ("trend-price",),
    "season": ("season-sin1", "season-cos1", "season-sin2", "season-cos2"),
    "weekday": tuple(f"weekday-{wave}{n}" for n in (1, 2, 3) for wave in ("sin", "cos")),
    FRESH_CUT: (FRESH_CUT,),
}
_FEWEST_PERIODS = {"trend": 12, "trend-squared": 24, "trend-price": 24, "season": 15, "weekday": 21}
SHORTEST_SEASON = 1.25 * YEAR  # a season must have begun to repeat


@record
class Design:
    """Turns a period's conditions into regressors: `(value - centre) * factor` for each term.

    A factor of 0 turns a term off for a product whose history cannot support it.
    """

    centre: Floats  # [product, term]
    factor: Floats  # [product, term]
    usual_price: Floats
    last_time: Floats  # where trends are measured from
    first_day: float = static(default=0.0)  # the day number of time 0; with no dates, its period's number
    period_days: float = static(default=0.0)
    named: tuple[str, ...] = static(default=())
    effects: tuple[str, ...] = static(default=())
    pooled: tuple[str, ...] = static(default=())
    spare: int = static(default=0)  # terms that are always 0: see `widened`

    @property
    def terms(self) -> tuple[str, ...]:
        calendar = tuple(term for effect in self.effects for term in EFFECTS[effect])
        return self.pooled + self.named + (SPARE,) * self.spare + calendar

    @property
    def slots(self) -> tuple[str, ...]:
        """The terms as compiled code knows them, without the names that make no difference to it."""
        return tuple(
            term if term in (*_SPECIAL, TILTING) else POOLED * (term in self.pooled) for term in self.terms
        )

    @property
    def found_effects(self) -> list[str]:
        return [name for name in self.effects if self.factor[:, self.terms.index(EFFECTS[name][0])].any()]

    @property
    def stated(self) -> np.ndarray:
        """Which terms are named columns, and so are at 0 where parameters are stated."""
        return np.isin(self.terms, self.named)

    def regressors(self, product: Indices, time: Floats, named: Mapping[str, Any], cut: Any = 0.0) -> Floats:
        """One row for each entry of `product`. `cut` is how far the price has just fallen."""
        values = np.empty((len(product), len(self.terms)))
        since, day = time - self.last_time[product], self.first_day + time * self.period_days
        for i, term in enumerate(self.terms):
            if term in (*self.pooled, SPARE):
                values[:, i] = named.get(term, 0.0)
            elif term in self.named:
                values[:, i] = named[term]
            elif term == FRESH_CUT:
                values[:, i] = np.maximum(cut, 0.0) / self.usual_price[product]
            elif term.startswith("trend"):
                values[:, i] = since**2 if term == "trend-squared" else since
            else:
                angle = 2 * np.pi * int(term[-1]) * day / (YEAR if term.startswith("season") else _WEEK)
                values[:, i] = np.sin(angle) if "sin" in term else np.cos(angle)
        return (values - self.centre[product]) * self.factor[product]

    def period_numbers(self, time: Floats) -> Indices:
        """A number for each period that stays the same when the file starts on another date."""
        return period_numbers(self.first_day / (self.period_days or 1.0), time)

    def later_regressors(self, time: Floats, named: Mapping[str, Any], periods: Any) -> Floats:
        """Each product's mean regressors over the periods after `time`."""
        everyone = np.arange(len(time))
        offsets = 0.5 + np.maximum(periods, 1) * (np.arange(12)[:, None] + 0.5) / 12
        mean = np.mean([self.regressors(everyone, time + offset, named) for offset in offsets], axis=0)
        return mean * ~np.isin(self.terms, EFFECTS["weekday"])

    def stage_regressors(
        self, time: Floats, named: Mapping[str, Any], first: Floats, periods: Floats
    ) -> Floats:
        """About each product's mean regressors over these periods, which begin `first` after `time`."""
        found = self.regressors(np.arange(len(time)), time + first + (periods - 1) / 2, named)
        return found * ~(np.isin(self.terms, EFFECTS["weekday"]) & (periods[:, None] > 1))

    def keeping(self, effects: Collection[str]) -> "Design":
        kept = replace(self, effects=tuple(effect for effect in self.effects if effect in effects))
        return self._rearranged(kept)

    def widened(self) -> "Design":
        """Add terms that are always 0, so that most files come to the same `slots`."""
        special = [term for term in _SPECIAL if term == SUBSTITUTES or term in self.pooled]
        others = [term for term in self.pooled if term not in _SPECIAL]
        idle = max(_FEWEST_POOLED - len(others), (_FEWEST_POOLED - len(others)) % _MORE_POOLED)
        pooled = (*special, *others, *(f"\tidle-{place}" for place in range(idle)))
        effects = (*(effect for effect in self.effects if effect != TILTING), TILTING)
        wide = replace(self, pooled=pooled, effects=effects)
        wide = self._rearranged(replace(wide, spare=(len(pooled) - len(wide.terms)) % _FEWEST_SLOTS))
        return replace(wide, factor=np.where(np.isin(wide.terms, pooled), 1.0, wide.factor))

    def columns_for(self, other: "Design", table: Floats) -> Floats:
        """A table with a column for each of these terms, as one for the other's. New ones are 0."""
        if other.terms == self.terms:
            return table
        places = [self.terms.index(term) if term in self.terms else -1 for term in other.terms]
        return np.column_stack([table, np.zeros(len(table))])[:, places]

    def _rearranged(self, other: "Design") -> "Design":
        centre, factor = (self.columns_for(other, table) for table in (self.centre, self.factor))
        return replace(other, centre=centre, factor=factor)


def design_for(
    sales: Sales,
    named: tuple[str, ...],
    asked: Collection[str],
    automatic: bool,
    pooled: tuple[str, ...],
    usual: Floats,
) -> Design:
    """The named columns, the effects asked for, and if `automatic` all others that the history supports."""
    owner, lengths = owners(sales), sales.lengths
    first, last = first_rows(sales, sales.time), last_rows(sales, sales.time)
    days, longest = sales.period_days or 0.0, max(float(np.max(last - first)), 1.0)
    possible = dict.fromkeys(EFFECTS, True) | {
        "season": 0 < days <= 92,
        "weekday": days == 1,
    }
    for effect in asked:
        if not possible[effect]:
            needs = "daily dates" if effect == "weekday" else "dates"
            raise InputError(f"{sales.source}: --covariate {effect} needs {needs}. See --date and --period.")
    supported = {effect: lengths >= _FEWEST_PERIODS.get(effect, 12) for effect in EFFECTS}
    supported["season"] &= (last - first) * days >= SHORTEST_SEASON
    effects = tuple(
        effect
        for effect, terms in EFFECTS.items()
        if (effect in asked or (automatic and possible[effect] and supported[effect].any()))
        and not set(terms) & set(sales.covariates)
    )
    centres, factors = [np.zeros(len(lengths))] * len(pooled), [np.ones(len(lengths))] * len(pooled)
    for name in named:
        covariate = sales.covariates[name]
        mean = means(owner, covariate.values, len(lengths))
        sd = np.sqrt(means(owner, (covariate.values - mean[owner]) ** 2, len(lengths)))
        size = np.where(sd > 1e-9 * np.abs(mean), 2 * sd, np.maximum(np.abs(mean), 1.0))
        largest = np.max(np.abs(covariate.values), initial=0.0) or 1.0
        centres.append(mean)
        factors.append(np.full(len(lengths), 1 / largest) if covariate.is_switch else 1 / size)
    for effect in effects:
        unit = {"trend": longest, "trend-price": longest, "trend-squared": longest**2}.get(effect, 1.0)
        centres += [np.zeros(len(lengths))] * len(EFFECTS[effect])
        factors += [(supported[effect] | (effect in asked)) / unit] * len(EFFECTS[effect])
    first_day = period_zero(sales) * (days or 1.0)
    centre, factor = (np.reshape(columns, (-1, len(lengths))).T for columns in (centres, factors))
    return Design(centre, factor, usual, last, round(first_day, 6), days, named, effects, pooled)


def blank_design(products: int, pooled: tuple[str, ...] = ()) -> Design:
    """No named covariates, and no calendar."""
    shape = (products, len(pooled))
    return Design(np.zeros(shape), np.ones(shape), np.ones(products), np.zeros(products), pooled=pooled)
