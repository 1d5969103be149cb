"""The step from one period to the next. It is pure, so that corrected periods can be learnt again."""

from dataclasses import replace

import numpy as np

from bayesprice.demand.period import Observation, Period
from bayesprice.messages import InputError
from bayesprice.pricing.live.catalogue import Catalogue, Recount, Setup
from bayesprice.pricing.live.clock import DAY
from bayesprice.pricing.live.filter_state import Context, FilterState, ShopObservation
from bayesprice.pricing.live.filtering import check, filtered
from bayesprice.pricing.live.history import COST, DATE, STOCK, WEIGHT, Rows, advice_columns
from bayesprice.pricing.live.models import prepared, tallied, with_covariates
from bayesprice.pricing.live.regressors import (
    has_path_terms,
    latest_terms,
    period_of,
    require_context,
    substitutes_of,
)
from bayesprice.runtime.pytree import take
from bayesprice.sales.table import Floats
from bayesprice.shop.substitutes import MEMORY

_ROUNDING = 1e-9  # of a stock, within which all of it has sold


def after(
    state: FilterState, history: Rows, observation: ShopObservation, catalogue: Catalogue, setup: Setup
) -> tuple[FilterState, Rows]:
    """Learn from one more period. A pricer that refits its panel only checks the period and records it.

    Args:
        state: before the period.
        history: the rows before it.
        observation: the period.
        catalogue: the products.
        setup: the pricer's.

    Returns:
        The state after the period, and the history with the period's rows.
    """
    clock, units, on_sale = (
        state.clock.after(observation.stamp),
        observation.units,
        ~np.isnan(observation.units),
    )
    state = state.recounted(observation.recount).waited(clock.passed - state.clock.passed - 1)
    stock, left = _drawn_down(state.tally.stock, observation, catalogue)
    sold_out, seller, price = on_sale & (left <= 0), state.seller, observation.price
    state = replace(state, tally=tallied(state.tally, units, sold_out))
    state = with_covariates(state, setup, observation.context)
    if seller.is_open:
        advised = None if observation.advice is None else observation.advice.price
        seller = seller.after(price, state.last_prices, advised)

    if state.refits(setup):
        values = state.values(observation.context)
        require_context(setup, values)
        check(
            Observation(price, units, Period(np.zeros((len(units), 0)), values, state.gap)), catalogue, setup
        )
        rows = _rows(
            state, observation, catalogue, values | {STOCK: left} | advice_columns(observation.advice)
        )
    else:
        state, rows = _learnt_online(state, history, observation, catalogue, setup, left)
        values = state.values(observation.context)

    tally, periods = state.tally, np.minimum(state.tally.takings_periods + on_sale, MEMORY)
    tally = replace(
        tally,
        takings=tally.takings + np.nan_to_num(price * units - tally.takings) / np.maximum(periods, 1),
        takings_periods=periods,
        lowest=np.where(price > 0, np.minimum(tally.lowest, price), tally.lowest),
        highest=np.fmax(tally.highest, price),
        stock=stock,
    )
    # A covariate that looked like a switch is none, once it has been anything but 0 or 1.
    switches = tuple(
        name for name in state.switches if not setup.is_blank or np.isin(values[name], (0, 1)).all()
    )
    assumed = {
        name: values[name] * (np.nan if name == "visitors" else name not in switches)
        for name in state.assumed
    }
    state = FilterState(
        state.groups, state.design, np.ones(len(units)), assumed, tally, switches, clock, seller
    )
    return replace(state, groups=()) if state.refits(setup) else state, history.then(rows)


def _learnt_online(
    state: FilterState,
    history: Rows,
    observation: ShopObservation,
    catalogue: Catalogue,
    setup: Setup,
    left: Floats,
) -> tuple[FilterState, Rows]:
    """Update each product's belief. `left` is its stock at the period's end."""
    on_sale, substitutes = ~np.isnan(observation.units), substitutes_of(state, catalogue, observation.nest)
    state = prepared(state, catalogue, setup, observation.context, on_sale, substitutes)
    values, last = state.values(observation.context), state.last_prices
    price = np.where(on_sale, observation.price, np.where(last > 0, last, catalogue.usual))
    columns = values | {STOCK: left} | ({} if setup.is_blank else advice_columns(observation.advice))
    if has_path_terms(state):
        rows = history.then(_rows(state, observation, catalogue, columns))
        values = values | latest_terms(rows, state, catalogue, setup, substitutes)
    # In a file, a substitute with no row counts as at its usual price. A blank pricer's is only a guess.
    on_shelf = np.where(on_sale | setup.is_blank, price, np.nan)
    period = period_of(state, catalogue, setup, values, substitutes, on_shelf, (last > 0) * (last - price))
    groups, weight = filtered(
        state.groups, Observation(price, observation.units, period, on_sale & (left <= 0)), catalogue
    )
    return replace(state, groups=groups), _rows(state, observation, catalogue, columns | {WEIGHT: weight})


def _rows(state: FilterState, observation: ShopObservation, catalogue: Catalogue, columns: Context) -> Rows:
    stamp, time = observation.stamp, state.time(catalogue)
    day = np.full(len(time), stamp.value if stamp and stamp.kind == DAY else np.nan)
    columns = columns | {DATE: day, COST: observation.cost}
    whole = np.arange(len(time)), time, observation.price, observation.units, columns
    return Rows.of(*take(whole, ~np.isnan(observation.units)))


def _drawn_down(stock: Recount, observation: ShopObservation, catalogue: Catalogue) -> tuple[Recount, Floats]:
    """The stock after the period, and every product's units left, where known. A count beats our own sum."""
    units, is_limited = observation.units, np.isfinite(stock.left)
    counted, left = (
        observation.context.get("stock", np.full(len(units), np.nan)),
        stock.left - np.nan_to_num(units),
    )
    left = np.where(is_limited & (np.abs(left) <= _ROUNDING * stock.left), 0.0, left)
    left = np.where(is_limited & np.isfinite(counted), counted, left)
    for place in np.flatnonzero(left < 0):
        fault = (
            f"its stock is {counted[place]:g}, which is negative"
            if np.isfinite(counted[place])
            else f"it sold {units[place]:g} units, and had only {stock.left[place]:g} in stock"
        )
        raise InputError(
            f"{catalogue.named(place)}: {fault}. Correct that; or after a delivery, set(stock=) first."
        )
    return Recount(left, stock.periods - is_limited), np.where(is_limited, left, counted)
