"""Gives each product the model and the terms that its sales now call for, and keeps what it has learnt."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesprice.beliefs.belief import Belief, grown, initial, start, stocked
from bayesprice.beliefs.constants import DEFAULTS
from bayesprice.beliefs.conversion import converted
from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.period import Observation, Period
from bayesprice.demand.terms import SHAPES, SUBSTITUTES
from bayesprice.messages import InputError
from bayesprice.pricing.live.catalogue import Catalogue, Setup
from bayesprice.pricing.live.filter_state import Context, FilterState, Tally
from bayesprice.runtime.batching import Indices, in_order, map_products
from bayesprice.runtime.pytree import Leaf, record, static, take
from bayesprice.sales.table import Floats
from bayesprice.shop.design import Design
from bayesprice.shop.groups import SMALL_SALES, Group
from bayesprice.shop.substitutes import Substitutes

# The shares of periods with small sales at which a product takes a model of counts, and drops it. They differ
# so that one on the edge does not change to and fro.
_TAKES_COUNTS, _DROPS_COUNTS = 0.5, 0.4
_CALENDAR_VARIANCE = 0.3**2  # of a season's or a trend's effect on a new product's log demand


@record
class _Kind:
    """A form of belief, as an argument of compiled code."""

    model: DemandModel = static()
    censored: bool = static()
    terms: tuple[str, ...] = static(default=())
    context: tuple[str, ...] = static(default=())
    drifting: bool = static(default=False)


@record
class _Term:
    name: str = static()
    place: int = static()


def tallied(tally: Tally, units: Floats, sold_out: np.ndarray) -> Tally:
    """Count one more period. As in `recommend`, a model of counts is for products that sold nothing or few.

    Args:
        tally: before the period.
        units: NaN for a product that was not on sale. Shape [product].
        sold_out: whether each product's stock ran out.
    """
    counts = ~np.isnan(units) & ~(sold_out & (units == 0))
    periods, small = tally.periods + counts, tally.small + (counts & (units < SMALL_SALES))
    has_zero = tally.has_zero | (counts & (units == 0))
    has_fraction = tally.has_fraction | (np.abs(units - np.round(units)) > 1e-6)
    is_small = small > periods * np.where(tally.is_counted, _DROPS_COUNTS, _TAKES_COUNTS)
    return replace(
        tally,
        periods=periods,
        small=small,
        has_zero=has_zero,
        has_fraction=has_fraction,
        has_sold_out=tally.has_sold_out | (counts & sold_out),
        is_counted=np.where(counts, has_zero | (is_small & ~has_fraction), tally.is_counted),
    )


def prepared(
    state: FilterState,
    catalogue: Catalogue,
    setup: Setup,
    context: Context,
    wanted: np.ndarray,
    substitutes: Substitutes | None,
) -> FilterState:
    """Give each product the model and the terms that a period calls for.

    Args:
        state: before the period.
        catalogue: the products.
        setup: says whether their sales choose their models.
        context: the period's.
        wanted: the products that need a belief, even if they have had no sales. Shape [product].
        substitutes: which products compete, if any do.
    """
    design = replace(state.design, usual_price=catalogue.usual)
    state = _reading(replace(state, design=design), setup, context)
    if substitutes is not None and SUBSTITUTES not in design.pooled:
        state = _with_term(state, _with_pooled(design, (SUBSTITUTES, *design.pooled)), SUBSTITUTES)
    state = state if substitutes is None else _among(state, substitutes)
    if setup.model is None and "visitors" in state.assumed and SHAPES[0] in design.pooled:
        pooled = tuple(term for term in state.design.pooled if term not in SHAPES)
        state = replace(state, design=_with_pooled(state.design, pooled))

    kinds, choice = _choices(state, setup)
    may_sell_out = "stock" in context or bool(np.isfinite(state.tally.stock.left).any())
    groups = [part for group in state.groups for part in _moved(group, kinds, choice, state, context)]
    if (is_starting := wanted & ~state.has_belief).any():
        state, like = _centred(state, context, is_starting), groups[0].belief if groups else None
        for index in np.unique(choice[is_starting]):
            own, kind = np.flatnonzero(is_starting & (choice == index)), kinds[index]
            groups.append(Group(own, _started(kind, own, state, catalogue, like)))
    return replace(state, groups=_merged(groups, may_sell_out))


def with_covariates(state: FilterState, setup: Setup, context: Context) -> FilterState:
    """Add the covariates that are new. Until now a switch was off, and any other was as it is now.

    Args:
        state: before the period.
        setup: gives the model, whose own function may read some.
        context: the period's.
    """
    state = _reading(state, setup, context)
    for name in sorted(context.keys() - {"visitors", "stock", *state.assumed}):
        values, design = np.nan_to_num(context[name]), state.design
        is_switch = bool(np.isin(values, (0, 1)).all())
        design = replace(
            design,
            centre=np.column_stack([design.centre, values * (not is_switch)]),
            factor=np.column_stack([design.factor, 1 / np.maximum(np.abs(values), 1.0)]),
            named=(*design.named, name),
        )
        assumed, switches = (
            {**state.assumed, name: values * (not is_switch)},
            state.switches + (name,) * is_switch,
        )
        state = _with_term(replace(state, assumed=assumed, switches=switches), design, name)
    return state


def _reading(state: FilterState, setup: Setup, context: Context) -> FilterState:
    """Take up the names that the model's own function reads: visitors at any time, and others at first."""
    model, names = setup.model, []
    for name in ("visitors",) if model is None else model.traits.reads:
        is_needed = name == "visitors" and model is not None and name in model.traits.requires
        if name not in state.assumed and (name in context or is_needed):
            if not state.groups or (
                name == "visitors" and not setup.plain and (not model or model.is_linear)
            ):
                names.append(name)
            elif name == "visitors":
                raise InputError(
                    f"This pricer began without visitors, and its model, {state.groups[0].model.name}, "
                    "cannot take them up later. Leave them out, or start a new one."
                )
    assumed = {name: np.full(len(state.gap), np.nan if name == "visitors" else 0.0) for name in names}
    switches = tuple(name for name in names if name != "visitors")  # until their values say otherwise
    return replace(state, assumed=state.assumed | assumed, switches=state.switches + switches)


def _with_pooled(design: Design, pooled: tuple[str, ...]) -> Design:
    new = replace(design, pooled=pooled)
    centre, factor = (design.columns_for(new, table) for table in (design.centre, design.factor))
    return replace(new, centre=centre, factor=np.where(np.isin(new.terms, pooled), 1.0, factor))


def _with_term(state: FilterState, design: Design, name: str) -> FilterState:
    place = design.terms.index(name)
    term = _Term(design.slots[place], place)
    groups = (
        Group(group.products, map_products(_grown, group.belief, common=term)) for group in state.groups
    )
    return replace(state, groups=tuple(groups), design=design)


def _among(state: FilterState, substitutes: Substitutes) -> FilterState:
    """A product's sales from before it had substitutes are taken to have been made at their mean prices."""
    has_substitutes, tally, design = substitutes.shares < 1, state.tally, state.design
    if not (is_joining := has_substitutes & ~tally.has_had_substitutes).any():
        return state
    mean_price, centre = np.zeros(len(has_substitutes)), design.centre.copy()
    for group in state.groups:
        mean_price[group.products] = group.belief.ledger.mean_price
    centre[is_joining, design.terms.index(SUBSTITUTES)] = substitutes.index(mean_price)[is_joining]
    tally = replace(tally, has_had_substitutes=tally.has_had_substitutes | has_substitutes)
    return replace(state, design=replace(design, centre=centre), tally=tally)


def _choices(state: FilterState, setup: Setup) -> tuple[list[_Kind], Indices]:
    """The kinds of belief on offer, and each product's. A sell-out takes away the closed form."""
    model, tally = setup.model, state.tally
    chooses = model is None and "visitors" not in state.assumed
    model = model or BUILT_IN["log-linear" if chooses else "logistic"]
    kinds = [
        _Kind(one, censored, (), tuple(sorted(state.assumed.keys() & one.traits.reads)), setup.drifting)
        for one, censored in ((model, False), (model, True), (BUILT_IN["negative-binomial"], False))
    ]
    return kinds, np.where(chooses & tally.is_counted, 2, tally.has_sold_out & (model.regressor is not None))


def _moved(
    group: Group, kinds: list[_Kind], choice: Indices, state: FilterState, context: Context
) -> list[Group]:
    """The group's products, each under the model that it should now have."""
    spec, parts, chosen = group.belief.spec, [], choice[group.products]
    if spec.plain or not group.model.is_linear:
        return [group]
    for index in np.unique(chosen):
        kind, own = kinds[index], chosen == index
        part, is_conjugate = (
            group if own.all() else take(group, own),
            kind.model.regressor is not None and not kind.censored,
        )
        if (kind.model, is_conjugate, kind.context) != (group.model, spec.curve.conjugate, spec.context):
            visitors = None
            if kind.context:
                given = context["visitors"]
                usual = np.median(given[given > 0]) if np.any(given > 0) else 1.0
                visitors = np.where(given > 0, given, usual)[part.products]
            part = Group(part.products, map_products(_converted, part.belief, visitors, common=kind))
        parts.append(part)
    return parts


def _centred(state: FilterState, context: Context, is_starting: np.ndarray) -> FilterState:
    """A product's covariates are measured from their first values, which are the others' unless told."""
    design, assumed, others = state.design, dict(state.assumed), state.has_belief
    centre, factor = design.centre.copy(), design.factor.copy()
    for name in design.named:
        place, is_switch = design.terms.index(name), name in state.switches
        usual = 0.0 if is_switch or not others.any() else np.median(assumed[name][others])
        assumed[name] = np.where(is_starting, usual, assumed[name])
        if not is_switch:
            values = context.get(name, assumed[name])[is_starting]
            centre[is_starting, place] = values = np.where(np.isnan(values), usual, values)
            factor[is_starting, place] = 1 / np.maximum(np.abs(values), 1.0)
    return replace(state, design=replace(design, centre=centre, factor=factor), assumed=assumed)


def _started(
    kind: _Kind, products: Indices, state: FilterState, catalogue: Catalogue, like: Belief | None
) -> Belief:
    """Beliefs with no sales, whose terms and rates of drift are those of the rest of the shop."""
    design, count, stock = state.design, len(products), take(state.tally.stock, products)
    kind = replace(kind, terms=like.curve.terms if like else design.slots)
    if like is None:
        rates = np.array(DEFAULTS.rates if kind.drifting else DEFAULTS.rates[:1], float)
        chances = np.array(DEFAULTS.rate_chances if kind.drifting else [1.0])
    else:
        rates, chances = like.spec.rates[0], like.spec.chances[0]
    is_calendar = np.tile(~np.isin(design.terms, (*design.pooled, *design.named)), (count, 1))
    per_period = stock.left / np.maximum(stock.periods, 1.0) if np.isfinite(stock.left).any() else None
    first = take((catalogue.first_floor, catalogue.first_ceiling, catalogue.first_cost), products)
    return map_products(_start, *first, is_calendar, per_period, common=(kind, rates, chances))


def _merged(groups: list[Group], may_sell_out: bool) -> tuple[Group, ...]:
    """One group for each form of belief. Only a closed form would lose by allowing for sell-outs."""
    may_sell_out |= any(group.belief.spec.censored for group in groups)
    alike: dict[Any, list[Group]] = {}
    for group in groups:
        spec = group.belief.spec
        if may_sell_out and (spec.plain or not spec.curve.conjugate):
            group = Group(group.products, replace(group.belief, spec=replace(spec, censored=True)))
        alike.setdefault(jax.tree.structure(group), []).append(group)
    merged = (in_order([(group.products, group) for group in parts]) for parts in alike.values())
    return tuple(sorted(merged, key=lambda group: group.products[0]))


def _start(
    shop: tuple[_Kind, Leaf, Leaf], low: Leaf, high: Leaf, cost: Leaf, is_calendar: Leaf, per_period: Leaf
) -> Belief:
    kind, rates, chances = shop
    period = Period(np.zeros(0), dict.fromkeys(kind.context, 1.0))
    example = Observation(high, 1.0, period, False if kind.censored else None)
    spec = start(
        kind.model, (low, high), cost, drifting=kind.drifting, terms=kind.terms, example=example
    ).spec
    calendar = _CALENDAR_VARIANCE / DEFAULTS.noise_guess**spec.curve.conjugate
    variance = jnp.where(is_calendar, calendar, spec.term_variance)
    belief = initial(replace(spec, term_variance=variance, rates=rates, chances=chances))
    return belief if per_period is None else stocked(belief, per_period)


def _grown(term: _Term, belief: Belief) -> Belief:
    return grown(belief, belief.spec.with_term(term.name, term.place))


def _converted(kind: _Kind, belief: Belief, visitors: Leaf) -> Belief:
    return converted(belief, kind.model, kind.censored, visitors)
