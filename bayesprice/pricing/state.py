"""A pricer's whole state, as an immutable record, and the steps from one state to the next.

What is known is a fold over the periods told. To correct one, the fold is run again from an earlier state:

    now = after(… after(base, told[0]) …, told[-1])
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import Any

import jax
import numpy as np

from bayesprice.messages import InputError
from bayesprice.pricing.live import starting
from bayesprice.pricing.live.catalogue import (
    IN_USE,
    Catalogue,
    Given,
    Recount,
    Setup,
    changed,
    entries,
    newcomers,
    retired,
)
from bayesprice.pricing.live.clock import CORRECTABLE, Clock, Stamp, on_the_calendar, place_of
from bayesprice.pricing.live.learning import after, shelves
from bayesprice.pricing.live.learnt import UNLISTED, Context, Learnt, Seen, Told, blank_tally, with_absent
from bayesprice.pricing.live.next_period import NextPeriod
from bayesprice.pricing.live.recent import Recent
from bayesprice.pricing.problem import PricingProblem
from bayesprice.runtime.batching import Indices, joined
from bayesprice.runtime.pytree import take
from bayesprice.sales.table import Floats
from bayesprice.shop.design import blank_design
from bayesprice.shop.prices.advice import Advice

KEPT = 52  # periods, for plots and for `diagnose`
_LONGEST_FOLD = 2 * CORRECTABLE  # periods since the base. It then moves up by half, so that it seldom has to


@dataclass(frozen=True)
class PricerState:
    """Arrays have every product in the catalogue, hidden ones too."""

    setup: Setup
    catalogue: Catalogue
    base: Learnt
    told: tuple[Told, ...]
    now: Learnt
    log: tuple[Seen, ...]  # the latest periods. It ends with one for each of `told`
    advice: Advice | None = (
        None  # for the coming period, once it has been asked for: the pricer's own journal
    )
    midway: Learnt | None = None  # the next base, if it is at hand. It is not saved

    @cached_property
    def places(self) -> dict[str, int]:
        """Of the products that the user sees, by id."""
        shown = np.flatnonzero(self.catalogue.shown)
        return dict(zip(self.catalogue.ids[shown].tolist(), shown.tolist(), strict=True))

    @property
    def horizon(self) -> int | None:
        horizon = self.setup.schedule.horizon
        return None if horizon is None else max(horizon - self.now.clock.passed, 0)


def blank_state(setup: Setup) -> PricerState:
    """With no products. Its curves are lines: over a whole range, hedging between shapes costs far more."""
    learnt = Learnt((), blank_design(0), np.zeros(0), {}, blank_tally(0), None, (), Clock())
    return PricerState(setup, entries([], setup), learnt, (), learnt, ())


def state_from(problem: PricingProblem) -> PricerState:
    setup, learnt = starting.setup_of(problem), starting.learnt_of(problem.shop)
    log = starting.latest_periods(problem.shop, KEPT)
    return PricerState(setup, starting.catalogue_of(problem, setup), learnt, (), learnt, log)


def added(state: PricerState, ids: list[str], terms: Mapping[str, Given]) -> PricerState:
    count, old = len(ids), state.catalogue
    time = state.setup.first_time + state.now.clock.passed - 1
    base, now, midway = (one and one.with_more(count, time) for one in (state.base, state.now, state.midway))
    assert base is not None
    assert now is not None
    told, log, advice = with_absent((state.told, state.log, state.advice), count)
    catalogue = joined([old, newcomers(ids, state.setup, old)])
    state = PricerState(state.setup, catalogue, base, told, now, log, advice, midway)
    return with_terms(state, len(old.ids) + np.arange(count), terms)


def with_terms(state: PricerState, places: Indices, terms: Mapping[str, Given]) -> PricerState:
    stock = state.now.recounted(state.catalogue.recount).tally.stock
    return replace(state, catalogue=changed(state.catalogue, places, terms, stock, state.horizon))


def removed(state: PricerState, places: Indices) -> PricerState:
    return _purged(replace(state, catalogue=retired(state.catalogue, places)))


def priced(state: PricerState, context: Context, stamp: Stamp | None) -> tuple[PricerState, Floats]:
    """The next prices of the products shown, and the state that remembers having advised them."""
    if not state.places:
        return state, np.zeros(0)
    next_period = _coming(state, context, stamp)
    return _advising(state, next_period), next_period.prices[next_period.catalogue.shown]


def recent(state: PricerState, context: Context, stamp: Stamp | None) -> tuple[PricerState, Recent]:
    """As `priced`, with the latest periods."""
    if not state.places:
        raise InputError("This pricer has no products. Add some first.")
    next_period = _coming(state, context, stamp)
    return _advising(state, next_period), Recent(
        next_period, take(state.log, state.catalogue.removed_for == IN_USE)
    )


def observed(
    state: PricerState, price: Floats, units: Floats, context: Context, stamp: Stamp | None
) -> tuple[PricerState, Seen]:
    """The state with this period added or corrected, and the period as it was read."""
    stamp = stamp and on_the_calendar(stamp, state.now.design, state.setup.first_time)
    clocks = list(accumulate((told.stamp for told in state.told), Clock.after, initial=state.base.clock))
    (place, is_there), count, catalogue = place_of(stamp, clocks), len(state.told), state.catalogue
    unset = np.full(len(units), np.nan)
    told = Told(
        np.where(np.isnan(units), np.nan, price),
        units,
        context,
        shelves(catalogue),
        Recount(unset, unset),
        None,
        stamp,
    )
    if place == count:
        if state.now.tracks is not None and state.advice is None:
            state = priced(state, context, stamp)[0]
        shelf = np.where(catalogue.removed_for == IN_USE, told.shelf, UNLISTED).astype(np.int32)
        told = replace(told, shelf=shelf, recount=catalogue.recount, advice=state.advice)
        catalogue = replace(catalogue, recount=Recount(unset, unset), is_new=np.zeros(len(units), bool))
        state = replace(state, catalogue=catalogue, advice=None)
    else:
        told = _in_hindsight(told, state.told[place], catalogue, is_there)
        if not is_there and clocks[place].passed == 0:  # the first stock was there before the first period
            told, second = (
                replace(told, recount=state.told[0].recount),
                replace(state.told[0], recount=told.recount),
            )
            state = replace(state, told=(second, *state.told[1:]))
        state = replace(state, catalogue=replace(catalogue, is_new=catalogue.is_new & np.isnan(units)))
    told = replace(told, context=_of_the_listed(told))
    if is_there and _is_same(told, state.told[place]):
        return state, state.log[place - count]
    state = _refolded(state, (*state.told[:place], told, *state.told[place + is_there :]), place)
    seen = state.log[place - len(state.told)]
    return (state if is_there else _aged(state)), seen


def _coming(state: PricerState, context: Context, stamp: Stamp | None) -> NextPeriod:
    clock = state.now.clock
    stamp = stamp and on_the_calendar(stamp, state.now.design, state.setup.first_time)
    if stamp is not None and not clock.is_before(stamp):
        raise InputError(f"The period {stamp.text} has been told already, or is past. Ask for a later one.")
    return NextPeriod.of(
        state.setup, state.catalogue, state.now, context, clock.after(stamp).passed - clock.passed - 1
    )


def _advising(state: PricerState, next_period: NextPeriod) -> PricerState:
    def widened(values: Floats) -> Floats:
        whole = np.full(len(state.catalogue.ids), np.nan)
        whole[state.catalogue.removed_for == IN_USE] = values
        return whole

    return (
        state
        if next_period.advice is None
        else replace(state, advice=jax.tree.map(widened, next_period.advice))
    )


def _in_hindsight(told: Told, old: Told, catalogue: Catalogue, is_there: bool) -> Told:
    """A past period, under the terms of the one that it replaces or comes before."""
    shelf = np.where((old.shelf == UNLISTED) & ~np.isnan(told.units), _joining(told, old), old.shelf)
    if not is_there:
        return replace(told, shelf=shelf)

    def kept(new: Floats, before: Floats) -> Floats:
        """A removed product can no longer be named, so what was told of it stands."""
        return np.where(catalogue.shown, new, before)

    unset = np.full(len(shelf), np.nan)
    context = {
        name: kept(told.context.get(name, unset), old.context.get(name, unset))
        for name in told.context | old.context
    }
    context = {
        name: values for name, values in context.items() if name in told.context or not np.isnan(values).all()
    }
    return Told(
        kept(told.price, old.price),
        kept(told.units, old.units),
        context,
        shelf,
        old.recount,
        old.advice,
        told.stamp,
    )


def _joining(told: Told, old: Told) -> np.ndarray:
    """Each product's shelf now, by the number that it had in an earlier period."""
    numbers = old.shelf.max(initial=0) + 1 + np.arange(told.shelf.max(initial=0) + 1, dtype=np.int32)
    both = (told.shelf >= 0) & (old.shelf >= 0)
    numbers[told.shelf[both]] = old.shelf[both]
    return np.where(told.shelf >= 0, numbers[told.shelf], told.shelf)


def _of_the_listed(told: Told) -> Context:
    return {name: np.where(told.shelf == UNLISTED, np.nan, values) for name, values in told.context.items()}


def _is_same(one: Told, other: Told) -> bool:
    told: Any = [(period.price, period.units, period.context) for period in (one, other)]
    return (one.stamp, one.context.keys()) == (other.stamp, other.context.keys()) and jax.tree.all(
        jax.tree.map(partial(np.array_equal, equal_nan=True), *told)
    )


def _refolded(state: PricerState, told: tuple[Told, ...], changed_at: int) -> PricerState:
    """Learn again, from the latest state that the change leaves standing."""
    first, learnt, midway = 0, state.base, state.midway
    if changed_at == len(state.told):
        first, learnt = changed_at, state.now
    elif midway is not None and changed_at >= CORRECTABLE:
        first, learnt = CORRECTABLE, midway
    log = list(state.log[: len(state.log) - len(state.told) + first])
    for place, period in enumerate(told[first:], first):
        midway = learnt if place == CORRECTABLE else midway
        try:
            learnt, seen = after(learnt, period, state.catalogue, state.setup)
        except InputError as error:
            if place == changed_at:
                raise
            later = f"the period {period.stamp.text}" if period.stamp else "a later period"
            raise InputError(f"With this correction, {later} fails. {error}") from None
        log.append(seen)
    return replace(state, told=told, now=learnt, log=tuple(log[-KEPT:]), midway=midway)


def _aged(state: PricerState) -> PricerState:
    """With one more period told, let go of what no correction can need."""
    if len(state.told) >= _LONGEST_FOLD:
        base = state.midway or state.base
        for period in () if state.midway else state.told[:CORRECTABLE]:
            base = after(base, period, state.catalogue, state.setup)[0]
        state = replace(state, base=base, told=state.told[CORRECTABLE:], midway=None)
    age = state.catalogue.removed_for
    return _purged(replace(state, catalogue=replace(state.catalogue, removed_for=age + (age != IN_USE))))


def _purged(state: PricerState) -> PricerState:
    """Without the removed products that had no part in any period since the base."""
    age = state.catalogue.removed_for
    is_kept = (age == IN_USE) | ((age < _LONGEST_FOLD) & ~state.catalogue.is_new)
    is_kept[:1] |= not is_kept.any() and not state.setup.is_blank  # a new product copies the shop's habits
    if is_kept.all():
        return state
    base, now, midway = (one and one.keeping(is_kept) for one in (state.base, state.now, state.midway))
    assert base is not None
    assert now is not None
    catalogue, told, log, advice = take((state.catalogue, state.told, state.log, state.advice), is_kept)
    return PricerState(state.setup, catalogue, base, told, now, log, advice, midway)
