"""A pricer's whole state, as an immutable record, and the steps from one state to the next."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesprice.beliefs.belief import Belief, grown, observe, start
from bayesprice.beliefs.summary import summarise
from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.period import Observation, Period
from bayesprice.findings.estimates import FEWEST_PERIODS
from bayesprice.fitting.design import Design, blank_design
from bayesprice.fitting.history import period_for
from bayesprice.fitting.shop import Group
from bayesprice.messages import InputError
from bayesprice.pricing.advice import tidy
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.decision import Rules, next_price
from bayesprice.pricing.opening import Opening, Schedule
from bayesprice.runtime.batching import call, in_order
from bayesprice.runtime.pytree import record, static, take
from bayesprice.sales.table import Floats

Context = Mapping[str, Floats]  # one value for each product, by name


@record
class Blank:
    """How to start products that have no history. A model of None is chosen by the first context."""

    model: DemandModel | None = static()
    drifting: bool = static()


@record
class PricerState:
    """Every product's belief and constraints, and the clock."""

    products: tuple[str, ...]
    groups: tuple[Group, ...]
    constraints: Constraints
    design: Design
    schedule: Schedule
    observed: int
    time: Floats  # of the period to be priced
    gap: Floats  # since each product's last period
    assumed: dict[str, Floats]  # covariates and visitors in the next period, unless told
    switches: tuple[str, ...]  # the covariates that are off unless told
    blank: Blank | None  # None if it started from sales

    @property
    def last_prices(self) -> Floats:
        return in_order([(group.products, group.belief.ledger.last_price) for group in self.groups])


def blank_state(constraints: Constraints, blank: Blank, schedule: Schedule) -> PricerState:
    count = len(constraints.cost)
    names = tuple(map(str, range(count)))
    return PricerState(
        names,
        (),
        constraints,
        blank_design(count),
        schedule,
        0,
        np.zeros(count),
        np.ones(count),
        {},
        (),
        blank,
    )


def state_from(opening: Opening) -> PricerState:
    """The products that were asked for, as `recommend` sees them."""
    shop, shown = opening.shop, np.sort(opening.request.shown)
    sales, groups = shop.sales, []
    for product in set(shown.tolist()) & opening.faults.keys():
        raise InputError(
            f"{sales.source}: product {sales.products[product]!r} cannot be priced. "
            f"{opening.faults[product]} To go on without it, name the others with only=."
        )
    for group in shop.groups:
        if (kept := np.isin(group.products, shown)).any():
            groups.append(Group(np.searchsorted(shown, group.products[kept]), take(group.belief, kept)))
    per_product = (opening.constraints, shop.design, sales.next_time, shop.coming.gap, shop.coming.context)
    constraints, design, time, gap, assumed = take(per_product, shown)
    switches = tuple(name for name, covariate in sales.covariates.items() if covariate.is_switch)
    names = tuple(sales.products[product] for product in shown)
    return PricerState(
        names, tuple(groups), constraints, design, opening.schedule, 0, time, gap, assumed, switches, None
    )


def prices(state: PricerState, context: Context) -> Floats:
    state = _started(state, context)
    rules, values = state.schedule.rules(state.observed), {**state.assumed, **context}
    coming, parts = _period(state, values), []
    conditions = state.schedule.conditions(
        state.products, state.design, state.time, values, state.switches, state.observed
    )
    for group in state.groups:
        each = take((period_for(coming, group.model), state.constraints, *conditions), group.products)
        parts.append((group.products, call(_price, rules, group.belief, *each)))
    return in_order(parts) if state.constraints.lattice is None else tidy(in_order(parts))


def observed(state: PricerState, price: Floats, units: Floats, context: Context) -> PricerState:
    """The state after one more period."""
    state = _with_covariates(_started(state, context), context)
    values, on_sale = {**state.assumed, **context}, ~np.isnan(units)
    last = state.last_prices
    price = np.where(on_sale, price, np.where(last > 0, last, 1.0))
    sold_out = context["stock"] <= 0 if "stock" in context else None
    seen = Observation(price, units, _period(state, values, cut=(last > 0) * (last - price)), sold_out)
    groups = tuple(_learnt(state, group, seen) for group in state.groups)
    constraints = replace(
        state.constraints,
        lowest_seen=np.where(
            on_sale & (price > 0),
            np.minimum(state.constraints.lowest_seen, price),
            state.constraints.lowest_seen,
        ),
        highest_seen=np.where(
            on_sale, np.maximum(state.constraints.highest_seen, price), state.constraints.highest_seen
        ),
        # After a few test moves the belief can speak for itself.
        in_doubt=jax.tree.map(
            lambda doubt: doubt & (state.observed + 1 < FEWEST_PERIODS), state.constraints.in_doubt
        ),
    )
    # A covariate that looked like a switch is none, once it has been anything but 0 or 1.
    switches = tuple(
        name for name in state.switches if state.blank is None or np.isin(values[name], (0, 1)).all()
    )
    assumed = {name: values[name] * (name not in switches) for name in state.assumed}
    if "visitors" in assumed:
        assumed["visitors"] = np.full(len(price), np.nan)
    clock: dict[str, Any] = {
        "observed": state.observed + 1,
        "time": state.time + 1,
        "gap": np.ones(len(price)),
    }
    return replace(state, groups=groups, constraints=constraints, assumed=assumed, switches=switches, **clock)


def _period(state: PricerState, values: Context, cut: Any = 0.0) -> Period:
    for name in state.groups[0].model.traits.requires:
        if name not in values:
            raise InputError(f"The model {state.groups[0].model.name} needs context={{{name!r}: ...}}.")
    drivers = state.design.drivers(np.arange(len(state.time)), state.time, values, cut)
    return Period(drivers, {name: values[name] for name in state.assumed}, state.gap)


def _started(state: PricerState, context: Context) -> PricerState:
    """A blank state takes its shape from its first context."""
    if state.blank is None:
        return state
    if state.groups:
        would_read = state.blank.model is None or "visitors" in state.blank.model.traits.reads
        if would_read and "visitors" in context and "visitors" not in state.assumed:
            raise InputError("This pricer began without visitors, and cannot use them now. Start a new one.")
        return state
    model = state.blank.model or BUILT_IN["logistic" if "visitors" in context else "log-linear"]
    reads = tuple(
        name
        for name in model.traits.reads
        if name in context or (name == "visitors" and name in model.traits.requires)
    )
    period, sold_out = Period(np.zeros(0), dict.fromkeys(reads, 1.0)), False if "stock" in context else None
    known = call(
        _start,
        (replace(state.blank, model=model), Observation(1.0, 1.0, period, sold_out)),
        state.constraints,
    )
    assumed = {name: np.full(len(state.time), np.nan) for name in reads}
    switches = tuple(name for name in reads if name != "visitors")  # until their values say otherwise
    groups = (Group(np.arange(len(state.time)), known),)
    return replace(state, groups=groups, assumed=assumed, switches=switches)


def _start(shape: tuple[Blank, Observation], constraints: Constraints) -> Belief:
    blank, example = shape[0], replace(shape[1], price=constraints.ceiling)
    assert blank.model is not None
    return start(
        blank.model,
        (constraints.floor, constraints.ceiling),
        constraints.cost,
        drifting=blank.drifting,
        example=example,
    )


def _with_covariates(state: PricerState, context: Context) -> PricerState:
    """Add the covariates that are new. Until now a switch was off, and any other was as it is now."""
    for name in sorted(context.keys() - {"visitors", "stock", *state.assumed}):
        values, design = context[name], state.design
        is_switch = bool(np.isin(values, (0, 1)).all())
        design = replace(
            design,
            centre=np.column_stack([design.centre, values * (not is_switch)]),
            factor=np.column_stack([design.factor, 1 / np.maximum(np.abs(values), 1.0)]),
            named=(*design.named, name),
        )
        belief = call(_with_term, {name: None}, state.groups[0].belief)
        groups, assumed = (replace(state.groups[0], belief=belief),), {**state.assumed, name: values}
        state = replace(
            state,
            groups=groups,
            design=design,
            assumed=assumed,
            switches=state.switches + (name,) * is_switch,
        )
    return state


def _learnt(state: PricerState, group: Group, seen: Observation) -> Group:
    model = group.model
    seen = take(replace(seen, period=period_for(seen.period, model)), group.products)
    on_sale, visitors = ~np.isnan(seen.units), seen.period.context.get("visitors")
    if visitors is not None and np.any(on_sale & np.isnan(visitors)):
        raise InputError(f"The model {model.name} needs each period's visitors: context={{'visitors': ...}}.")
    if visitors is None and np.any(on_sale & (seen.price == 0)):
        raise InputError(
            "A price of 0 is an offer only with visitors. For a product not on sale, give NaN units."
        )
    sold_nothing = (seen.units == 0) & (True if seen.sold_out is None else ~seen.sold_out)
    if not model.traits.takes_zero and sold_nothing.any():
        taken = "is left out" if model.regressor is None else "counts as demand below half a unit"
        message = f"A period that sold nothing {taken}. If that is common, use model='negative-binomial'."
        warnings.warn(message, stacklevel=5)
        if model.regressor is None:
            seen = replace(seen, units=np.where(sold_nothing, np.nan, seen.units))
    spec = group.belief.spec
    belief = replace(group.belief, spec=replace(spec, censored=spec.censored or seen.sold_out is not None))
    known, is_possible = call(_observe, None, belief, seen)
    for place in np.flatnonzero(~is_possible):
        raise InputError(
            f"Product {state.products[group.products[place]]}: the model {model.name} cannot sell "
            f"{seen.units[place]:g} units at {seen.price[place]:g}. Check the units and the context."
        )
    return Group(group.products, known)


def _price(rules: Rules, belief: Belief, coming: Period, *more: Any) -> Any:
    return next_price(rules, summarise(belief, coming), *more)


def _with_term(named: dict[str, None], belief: Belief) -> Belief:
    return grown(belief, belief.spec.with_term(*named))


def _observe(_: None, belief: Belief, seen: Observation) -> tuple[Belief, Any]:
    curve, is_possible = belief.curve, jnp.asarray(True)
    if curve.model.regressor is None:
        theta = belief.spec.prior().mean[: curve.own_size]
        most = getattr(
            curve.distribution(theta, seen.price, seen.period.context).support, "upper_bound", jnp.inf
        )
        is_possible = ~seen.is_evidence | (seen.units <= most)
    return observe(belief, seen), is_possible
