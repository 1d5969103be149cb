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
from bayesprice.demand.terms import DEAL, SHAPES
from bayesprice.findings.estimates import FEWEST_PERIODS
from bayesprice.fitting.design import Design, blank_design
from bayesprice.fitting.rows import period_for
from bayesprice.fitting.shop import Group, facing, pooled_groups, standing
from bayesprice.fitting.stores import Zones
from bayesprice.history.moves import Advice
from bayesprice.history.past import promotions
from bayesprice.history.rivals import Rivals
from bayesprice.history.tracks import Tracks, promotion
from bayesprice.messages import InputError
from bayesprice.pricing.advice import tidy
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.decision import Occasion, Rules, next_price
from bayesprice.pricing.opening import Opening
from bayesprice.pricing.rounds import Round, occasions
from bayesprice.pricing.schedule import Schedule
from bayesprice.pricing.shop_rules import ShopRules
from bayesprice.runtime.batching import in_order, map_products
from bayesprice.runtime.pytree import record, static, take
from bayesprice.sales.table import Floats

Context = Mapping[str, Floats]  # one value for each product, by name


@record
class Blank:
    """How to start products that have no history. A model of None is chosen by the first context."""

    model: DemandModel | None = static()
    drifting: bool = static()


@record
class History:
    """What a pricer that started from sales keeps in order to go on doubting them."""

    tracks: Tracks
    implied: Floats  # the elasticity that each margin suggests; NaN where none does
    takes_part: np.ndarray  # in experiments
    advice: Advice | None  # for the coming period, once it has been asked for: the pricer's own journal
    promotions: tuple[str, ...] = static()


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
    shown: np.ndarray  # which products the user sees. The others of a file stay, to lend their strength
    history: History | None = None  # None if it started empty, or from the textbook fit
    rivals: Rivals | None = None
    zones: Zones | None = None
    shop_rules: ShopRules | None = None

    @property
    def last_prices(self) -> Floats:
        if self.history:
            return self.history.tracks.last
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
        np.ones(count, bool),
    )


def state_from(opening: Opening) -> PricerState:
    """The shop as `recommend` sees it. What is no goods, or has stopped selling, keeps its price."""
    shop, sales, constraints = opening.shop, opening.shop.sales, opening.constraints
    everyone = np.arange(len(sales.products))
    for product in set(opening.request.shown.tolist()) & (opening.faults.keys() - sales.unpriced.keys()):
        raise InputError(
            f"{sales.source}: product {sales.products[product]!r} cannot be priced. "
            f"{opening.faults[product]} To go on without it, name the others with only=."
        )
    last = in_order([(group.products, group.belief.ledger.last_price) for group in shop.groups])
    is_kept = np.isin(everyone, list(sales.unpriced)) & (last > 0)
    floor, ceiling = np.where(is_kept, last, [constraints.floor, constraints.ceiling])
    return PricerState(
        tuple(sales.products),
        tuple(replace(group, posterior=None) for group in shop.groups),
        replace(constraints, floor=floor, ceiling=ceiling),
        shop.design,
        opening.schedule,
        observed=0,
        time=sales.next_time,
        gap=shop.coming.gap,
        assumed=shop.coming.context,
        switches=tuple(name for name, covariate in sales.covariates.items() if covariate.is_switch),
        blank=None,
        shown=np.isin(everyone, opening.request.shown),
        history=History(shop.past.tracks, shop.implied, opening.takes_part, None, tuple(promotions(sales)))
        if shop.past
        else None,
        rivals=shop.rivals,
        zones=shop.zones,
        shop_rules=opening.round.shop_rules,
    )


def priced(state: PricerState, context: Context) -> tuple[PricerState, Floats]:
    """The next prices, and the state that remembers having advised them."""
    started, history, schedule = _started(state, context), state.history, state.schedule
    values = {**started.assumed, **context, **_resting(state)}
    coming = replace(_period(started, values), regular=history and history.tracks.regular)
    later = {**values, **dict.fromkeys(started.switches, 0.0)}
    each = occasions(
        state.products, state.constraints, started.design, state.time, later, schedule, state.observed
    )
    if not schedule.cautious:
        parts, rules = [], schedule.rules(state.observed)
        for group in started.groups:
            own = take((period_for(coming, group.model), each), group.products)
            parts.append(
                (group.products, map_products(_price, group.belief, *own, common=rules, optimise=True))
            )
        return state, in_order(parts)
    level, rivals = history.tracks.level if history else 1.0, state.rivals
    played = Round(
        state.products,
        facing([_inflated(group, history) for group in started.groups], coming),
        each,
        schedule,
        state.observed,
        state.design.period_numbers(state.time),
        history.takes_part if history else state.shown,
        rivals and replace(rivals, usual=rivals.usual * level),
        state.shop_rules,
    )
    prices = tidy(np.where(played.is_priced, played.settled.price, state.last_prices))
    if history is None:
        return state, prices
    advice = Advice(history.tracks.regular, prices, played.settled.random)
    return replace(state, history=replace(history, advice=advice)), prices


def _resting(state: PricerState) -> dict[str, Floats]:
    """The drivers that prices make, once the regular ones have lasted."""
    tracks = state.history and state.history.tracks
    values = tracks.resting() if tracks else {}
    if state.rivals:
        values |= state.rivals.at(tracks.regular / tracks.level if tracks else state.last_prices)
    return values


def observed(state: PricerState, price: Floats, units: Floats, context: Context) -> PricerState:
    """The state after one more period."""
    state = _with_covariates(_started(state, context), context)
    if state.history and state.history.advice is None:
        state = priced(state, context)[0]
    values, on_sale, history = {**state.assumed, **context}, ~np.isnan(units), state.history
    last = state.last_prices
    price = real = np.where(on_sale, price, np.where(last > 0, last, 1.0))
    if history:
        promoted, real = promotion(dict(values), history.promotions, len(price)), price / history.tracks.level
        tracks, path = history.tracks.after(
            np.where(on_sale, price, np.nan), state.gap, promoted, history.advice
        )
        history = replace(history, tracks=tracks, takes_part=history.takes_part & state.shown, advice=None)
        values |= path | {"on-show": np.maximum(path[DEAL], promoted)}
    if state.rivals:
        values |= state.rivals.at(np.where(on_sale, real, np.nan), values.pop("on-show", 0.0))
    sold_out = context["stock"] <= 0 if "stock" in context else None
    seen = Observation(real, units, _period(state, values, cut=(last > 0) * (last - price)), sold_out)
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
    state = replace(
        state,
        groups=groups,
        constraints=constraints,
        assumed=assumed,
        switches=switches,
        history=history,
        **clock,
    )
    if history is None:
        return state
    coming, known = (
        _period(state, {**assumed, **_resting(state)}),
        standing(history.implied, history.tracks, state.rivals),
    )
    return replace(state, groups=tuple(pooled_groups(groups, coming, known, state.zones)[0]))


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
    shapes = SHAPES if state.blank.model is None and not reads else ()
    shape = replace(state.blank, model=model), Observation(1.0, 1.0, period, sold_out), dict.fromkeys(shapes)
    known = map_products(_start, state.constraints, common=shape)
    assumed = {name: np.full(len(state.time), np.nan) for name in reads}
    switches = tuple(name for name in reads if name != "visitors")  # until their values say otherwise
    groups = (Group(np.arange(len(state.time)), known),)
    return replace(
        state, groups=groups, design=blank_design(len(state.time), shapes), assumed=assumed, switches=switches
    )


def _start(shape: tuple[Blank, Observation, dict[str, None]], constraints: Constraints) -> Belief:
    blank, example = shape[0], replace(shape[1], price=constraints.ceiling)
    assert blank.model is not None
    return start(
        blank.model,
        (constraints.floor, constraints.ceiling),
        constraints.cost,
        drifting=blank.drifting,
        terms=tuple(term for term in SHAPES if term in shape[2]),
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
        belief = map_products(_with_term, state.groups[0].belief)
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
    known, is_possible = map_products(_observe, belief, seen, optimise=True)
    for place in np.flatnonzero(~is_possible):
        raise InputError(
            f"Product {state.products[group.products[place]]}: the model {model.name} cannot sell "
            f"{seen.units[place]:g} units at {seen.price[place]:g}. Check the units and the context."
        )
    return Group(group.products, known)


def _inflated(group: Group, history: History | None) -> Group:
    """The group with its curves in the money of the coming period."""
    curve = group.belief.curve
    if history is None or not curve.model.relative_prices:
        return group
    usual: Any = history.tracks.level[group.products] * curve.usual_price
    curve = replace(curve, usual_price=usual)
    return replace(group, belief=replace(group.belief, spec=replace(group.belief.spec, curve=curve)))


def _price(rules: Rules, belief: Belief, coming: Period, occasion: Occasion) -> Any:
    return next_price(rules, summarise(belief, coming), occasion)


def _with_term(_: None, belief: Belief) -> Belief:
    return grown(belief, belief.spec.with_term(""))


def _observe(_: None, belief: Belief, seen: Observation) -> tuple[Belief, Any]:
    curve, is_possible = belief.curve, jnp.asarray(True)
    if curve.model.regressor is None:
        theta = belief.spec.prior().mean[: curve.own_size]
        most = getattr(
            curve.distribution(theta, seen.price, seen.period.context).support, "upper_bound", jnp.inf
        )
        is_possible = ~seen.is_evidence | (seen.units <= most)
    return observe(belief, seen), is_possible
