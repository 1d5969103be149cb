"""The step from one period to the next. It is pure, so that corrected periods can be learnt again."""

from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from bayesprice.beliefs.belief import Belief, step
from bayesprice.demand.period import Observation, Period
from bayesprice.demand.terms import DEAL
from bayesprice.messages import InputError
from bayesprice.pricing.live.catalogue import Catalogue, Recount, Setup
from bayesprice.pricing.live.clock import DAY
from bayesprice.pricing.live.learnt import ALONE, ON_DEAL, Context, Learnt, Seen, Told
from bayesprice.pricing.live.models import prepared, tallied, with_covariates
from bayesprice.runtime.batching import map_products
from bayesprice.runtime.pytree import Leaf, take
from bayesprice.sales.table import Floats
from bayesprice.shop.observations import period_for
from bayesprice.shop.prices.tracks import promotion
from bayesprice.shop.state import Group
from bayesprice.shop.substitutes import Substitutes

_ROUNDING = 1e-9  # of a stock, within which all of it has sold


def after(learnt: Learnt, told: Told, catalogue: Catalogue, setup: Setup) -> tuple[Learnt, Seen]:
    """What is known once this period has been told, and the period as it was read."""
    clock, units, on_sale = learnt.clock.after(told.stamp), told.units, ~np.isnan(told.units)
    learnt = learnt.recounted(told.recount).waited(clock.passed - learnt.clock.passed - 1)
    stock, left = _drawn_down(learnt.tally.stock, told, catalogue)
    sold_out = on_sale & (left <= 0)
    learnt = with_covariates(
        replace(learnt, tally=tallied(learnt.tally, units, sold_out)), setup, told.context
    )
    substitutes = substitutes_of(learnt, catalogue, told.shelf)
    learnt = prepared(learnt, catalogue, setup, told.context, on_sale, substitutes)

    values, last, tracks, tally = (
        assuming(learnt, told.context),
        learnt.last_prices,
        learnt.tracks,
        learnt.tally,
    )
    price = np.where(on_sale, told.price, np.where(last > 0, last, catalogue.usual))
    level, on_show = np.ones(len(price)), np.zeros(len(price))
    if tracks is not None:
        level, promoted = tracks.level, promotion(values, setup.promotions, len(price))
        tracks, path = tracks.after(np.where(on_sale, price, np.nan), learnt.gap, promoted, told.advice)
        values, on_show = (
            values | path | {ON_DEAL: (tracks.run > 0).astype(float)},
            np.maximum(path[DEAL], promoted),
        )
    real, takings = price / level, tally.takings
    if substitutes is not None:
        # In a file, a rival with no row counts as at its usual price. A blank pricer's is only a guess.
        values |= substitutes.at(np.where(on_sale | setup.is_blank, real, np.nan), on_show)
    period = period_of(learnt, catalogue, setup, values, cut=(last > 0) * (last - price) / level)
    seen, weight, groups = Observation(real, units, period, sold_out), np.zeros(len(price)), []
    for group in learnt.groups:
        belief, weight[group.products] = _taught(group, seen, catalogue)
        groups.append(Group(group.products, belief))

    shares = Substitutes(
        catalogue.category, catalogue.zone, takings, tally.takings_periods, level, level
    ).after(real * units)
    tally = replace(
        tally,
        takings=shares.takings,
        takings_periods=shares.periods,
        lowest=np.where(on_sale & (price > 0), np.minimum(tally.lowest, price), tally.lowest),
        highest=np.where(on_sale, np.maximum(tally.highest, price), tally.highest),
        stock=stock,
    )
    # A covariate that looked like a switch is none, once it has been anything but 0 or 1.
    switches = tuple(
        name for name in learnt.switches if not setup.is_blank or np.isin(values[name], (0, 1)).all()
    )
    assumed = {
        name: values[name] * (np.nan if name == "visitors" else name not in switches)
        for name in learnt.assumed
    }
    time, design = learnt.time(catalogue), learnt.design
    day = (
        np.round(design.first_day + time * design.period_days)
        if design.period_days
        else np.full(len(time), np.nan)
    )
    day = np.full(len(time), told.stamp.value) if told.stamp and told.stamp.kind == DAY else day
    return (
        Learnt(tuple(groups), design, np.ones(len(price)), assumed, tally, tracks, switches, clock),
        Seen(told.price, units, time, day, level, weight, left, values),
    )


def assuming(learnt: Learnt, context: Context) -> Context:
    """The covariates and visitors, as told or else as assumed."""
    return {
        name: np.where(np.isnan(context[name]), usual, context[name]) if name in context else usual
        for name, usual in learnt.assumed.items()
    }


def period_of(learnt: Learnt, catalogue: Catalogue, setup: Setup, values: Context, cut: Any = 0.0) -> Period:
    for name in setup.model.traits.requires if setup.model else ():
        if name not in values:
            raise InputError(f"The model {setup.model and setup.model.name} needs context={{{name!r}: ...}}.")
    regressors = learnt.design.regressors(np.arange(len(learnt.gap)), learnt.time(catalogue), values, cut)
    return Period(regressors, {name: values[name] for name in learnt.assumed}, learnt.gap)


def shelves(catalogue: Catalogue) -> np.ndarray:
    """A number for each product's category in its zone."""
    if np.all(catalogue.category == ""):
        return np.full(len(catalogue.ids), ALONE, np.int32)
    names = np.char.add(np.char.add(catalogue.category, "\t"), catalogue.zone)
    return np.where(catalogue.category == "", ALONE, np.unique(names, return_inverse=True)[1]).astype(
        np.int32
    )


def substitutes_of(learnt: Learnt, catalogue: Catalogue, shelf: np.ndarray) -> Substitutes | None:
    """None if no two products share a shelf."""
    if np.bincount(shelf[shelf >= 0]).max(initial=0) < 2:
        return None
    tally, category = learnt.tally, np.where(shelf >= 0, shelf.astype(str), "")
    return Substitutes(
        category, catalogue.zone, tally.takings, tally.takings_periods, catalogue.steepness, catalogue.usual
    )


def _drawn_down(stock: Recount, told: Told, catalogue: Catalogue) -> tuple[Recount, Floats]:
    """The stock after the period, and every product's units left, where known. A count beats our own sum."""
    counted, is_limited = told.context.get("stock", np.full(len(told.units), np.nan)), np.isfinite(stock.left)
    left = stock.left - np.nan_to_num(told.units)
    left = np.where(is_limited & (np.abs(left) <= _ROUNDING * stock.left), 0.0, left)
    left = np.where(is_limited & np.isfinite(counted), counted, left)
    for place in np.flatnonzero(left < 0):
        fault = (
            f"its stock is {counted[place]:g}, which is negative"
            if np.isfinite(counted[place])
            else f"it sold {told.units[place]:g} units, and had only {stock.left[place]:g} in stock"
        )
        raise InputError(
            f"{_named(catalogue, place)}: {fault}. Correct that; or after a delivery, set(stock=) first."
        )
    return Recount(left, stock.periods - is_limited), np.where(is_limited, left, counted)


def _taught(group: Group, seen: Observation, catalogue: Catalogue) -> tuple[Belief, Floats]:
    """The group's beliefs, and the weight that each product gave the period."""
    model = group.model
    seen = take(replace(seen, period=period_for(seen.period, model)), group.products)
    on_sale, visitors = ~np.isnan(seen.units), seen.period.context.get("visitors")

    def refuse(where: np.ndarray, fault: Any) -> None:
        for place in np.flatnonzero(where):
            raise InputError(f"{_named(catalogue, group.products[place])}: {fault(place)}")

    if visitors is None:
        free = "a price of 0 is an offer only with visitors. For a product not on sale, give NaN units."
        refuse(on_sale & (seen.price == 0), lambda _: free)
    else:
        missing = f"the model {model.name} needs each period's visitors: context={{'visitors': ...}}."
        refuse(on_sale & np.isnan(visitors), lambda _: missing)
        # A product that was not on sale has no visitors, and must not spread NaN.
        context = {**seen.period.context, "visitors": np.nan_to_num(visitors)}
        seen = replace(seen, period=replace(seen.period, context=context))
    if not model.traits.takes_zero and model.regressor is None:
        seen = replace(seen, units=np.where(seen.units == 0, np.nan, seen.units))
    # Without censoring it has only met empty shelves, which are no evidence.
    if seen.sold_out is not None and not group.belief.spec.censored:
        seen = replace(seen, units=np.where(seen.sold_out, np.nan, seen.units), sold_out=None)
    belief, weight, is_possible = map_products(_observe, group.belief, seen)
    refuse(
        ~is_possible,
        lambda place: (
            f"the model {model.name} cannot sell {seen.units[place]:g} units at {seen.price[place]:g}. "
            "Check the units and the context."
        ),
    )
    return belief, weight


def _named(catalogue: Catalogue, place: Any) -> str:
    return f"Product {str(catalogue.ids[place])!r}" if catalogue.shown[place] else "A product since removed"


def _observe(_: None, belief: Belief, seen: Observation) -> tuple[Belief, Leaf, Leaf]:
    curve, is_possible = belief.curve, jnp.asarray(True)
    if curve.model.regressor is None:
        theta = belief.spec.prior().mean[: curve.own_size]
        support = curve.distribution(theta, seen.price, seen.period.context).support
        is_possible = ~seen.is_evidence | (seen.units <= getattr(support, "upper_bound", jnp.inf))
    belief, info = step(belief, seen)
    return belief, jnp.where(seen.is_evidence, info.site.weight, 0.0), is_possible
