"""Fits every product in a table: picks the models, learns each product, and pools them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesprice.beliefs.belief import Belief, FilteredHistory, learn
from bayesprice.beliefs.constants import DEFAULTS
from bayesprice.beliefs.pooling import Message, Shared
from bayesprice.beliefs.specification import Specification, term_variances
from bayesprice.beliefs.summary import Posterior, summarise, told
from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.catalogue import find_model
from bayesprice.demand.curve import Curve, bind
from bayesprice.demand.period import Observation, Period
from bayesprice.demand.regression import USUAL_ELASTICITY
from bayesprice.demand.terms import ADVISED, CARRY_OVER, POOLED, RANDOM, SHAPES, SUBSTITUTES
from bayesprice.messages import InputError
from bayesprice.runtime.batching import FEW, Indices, by_length, in_order, map_products, side_by_side
from bayesprice.runtime.progress import progress
from bayesprice.runtime.pytree import record, take
from bayesprice.sales.table import CALENDAR_TERMS, Floats, Sales
from bayesprice.shop import empirical_bayes as evidence
from bayesprice.shop.design import EFFECTS, Design, design_for, usual_prices
from bayesprice.shop.hierarchy import Pooled, Standing, pool, usable
from bayesprice.shop.instruments import second_stage
from bayesprice.shop.observations import for_model, observations, padded, period_for
from bayesprice.shop.prices.advice import Advice
from bayesprice.shop.prices.path import PricePath, read_past
from bayesprice.shop.prices.tracks import Tracks
from bayesprice.shop.ragged import last_rows, means, owners, quantiles, totals
from bayesprice.shop.stores import Zones, for_each_zone, whole_products, zones_in
from bayesprice.shop.substitutes import Substitutes, find_substitutes, substitute_regressors

SMALL_SALES = 10  # below this many units in a usual period, whole numbers matter


@record
class Group:
    """The products that share a model, and the form of its posterior."""

    products: Indices
    belief: Belief  # with products on the first axis
    posterior: Any = None  # a `Posterior` for each product's coming period, once that is known

    @property
    def model(self) -> DemandModel:
        return self.belief.curve.model

    def facing(self, next_period: Period) -> "Group":
        """The group with its posterior. `next_period` has all the shop's products."""
        own = take(period_for(next_period, self.model), self.products)
        return replace(self, posterior=map_products(_summarised, self.belief, own))


@dataclass(frozen=True)
class ShopState:
    """A table of sales, and what it says about demand."""

    sales: Sales
    design: Design
    groups: tuple[Group, ...]
    plain: bool
    drifting: bool
    rows: Observation  # the table's rows as observations, in its order
    weights: Floats  # per row, for robustness: 0 if it is no evidence, under 1 for an outlier
    converged: np.ndarray
    next_period: Period  # each product's next period; its visitors are NaN unless told
    past: PricePath | None  # None for the textbook fit, as is `pooled`
    pooled: Pooled | None
    implied: Floats  # the elasticity that each margin suggests; NaN where none does
    substitutes: Substitutes | None
    zones: Zones | None  # None without stores
    strength: Floats | None  # each product's first-stage F, if there are instruments

    @property
    def resting(self) -> dict[str, Floats]:
        """The covariates in the coming period, if the regular prices had lasted."""
        return _resting(self.sales, self.past, self.substitutes)


@dataclass(frozen=True)
class Method:
    """How a table is to be fitted."""

    model: str | DemandModel = "auto"
    drift: str = "auto"
    plain: bool = False
    asked: Collection[str] = ()  # may name calendar effects, to include them whatever the evidence
    seed: int = 0  # of earlier advice
    advice: Callable[[Sales], Advice] | None = None  # from a journal
    costs: Callable[[Sales, Floats], Floats] | None = None  # given the usual prices
    goes_on: bool = False  # whether later periods will be learnt, which may bring deals and our own moves
    lasting: np.ndarray | None = None  # the products whose cuts are never undone, and so are no deals


def fit_shop(sales: Sales, method: Method) -> ShopState:
    plain, count = method.plain, len(sales.products)
    drifting, models = checked_drift(method.drift) and not plain, _models(sales, method.model, plain)
    reads = {name for chosen in models for name in chosen.traits.reads}
    named = tuple(name for name in sales.covariates if name not in reads)
    asked = {name for name in method.asked if name in CALENDAR_TERMS and name not in sales.covariates}
    advice = method.advice(sales) if method.advice and not plain else None
    past = None if plain else _with_one_line_each(read_past(sales, advice, method.seed), sales)
    if past and method.lasting is not None:
        past = replace(past, tracks=past.tracks.without_deals(method.lasting))
    usual = past.tracks.usual if past else usual_prices(sales)
    price, on_show = (past.price, past.on_show) if past else (sales.price, np.zeros(len(sales.price)))
    rough = past.tracks.reference_elasticity if past else np.full(count, USUAL_ELASTICITY)
    substitutes = find_substitutes(sales, price, on_show, usual, rough, may_guess=not plain)
    path = (past.regressors if past else {}) | (
        substitute_regressors(sales, substitutes, price, on_show) if substitutes else {}
    )
    design = design_for(sales, named, asked, not plain, _pooled_terms(sales, method, path, False), usual)
    rows = observations(sales, design, price, path, past.tracks if past else None)
    found, noise = evidence.weigh(sales, design, rows, asked, drifting), evidence.noise_guesses(sales, design)
    tried, design = design, design.keeping({*asked, *found.effects})
    if count <= FEW and not plain:
        design = design.widened(_pooled_terms(sales, method, path, True))
    rows = replace(
        rows, period=replace(rows.period, regressors=tried.columns_for(design, rows.period.regressors))
    )
    strength = past.strength if past else None
    if plain and sales.instruments:
        rows, strength = second_stage(sales, rows, next(iter(models)))

    reference_elasticity = past.tracks.reference_elasticity if past and SHAPES[0] in design.terms else None
    weights, converged = np.zeros(len(sales.price)), np.ones(count, bool)

    def fitted(kind: tuple[DemandModel, bool, Indices]) -> Group:
        (chosen, censored, products), parts = kind, []
        read = for_model(rows, chosen)
        read = read if censored or chosen.regressor is None else _with_empty_shelves_left_out(read)
        spec, variance = _specification(chosen, censored, read, design, found, noise)
        spec = replace(spec, drifting=drifting, plain=plain)
        for members, length in by_length(sales.lengths[products]):
            own = products[members]
            block = padded(read, sales.offsets[own], sales.lengths[own], length)
            each = (block, *take((usual, reference_elasticity, variance, noise), own))
            more: Any = {
                "periods": length,
                "advance": advance,
                "optimise": spec.curve.conjugate and not plain,
            }
            learnt = map_products(_learnt, *each, common=spec, **more)
            is_row = np.arange(length) < sales.lengths[own, None]
            weights[(sales.offsets[own, None] + np.arange(length))[is_row]] = learnt.weights[is_row]
            converged[own] = learnt.converged
            parts.append((own, learnt.belief))
        return Group(products, _with_last_price(in_order(parts), sales, products))

    next_period, pooled, zones = _coming(sales, design, past, substitutes), None, None
    costs = method.costs(sales, usual) if method.costs else np.zeros(count)
    implied = -usual / np.where((costs > 0) & (costs < usual), usual - costs, np.nan)
    with progress("Fitting demand", 1.3 * count) as advance:  # pooling takes the rest
        groups = side_by_side(fitted, list(_by_censoring(sales, models))[::-1])[::-1]
        if past:
            zones = sales.stores and zones_in(sales, past, substitutes, design.slots, advice, method.seed)
            groups, pooled = pooled_groups(
                groups, next_period, standing(implied, past.tracks, substitutes), zones
            )
        faced = facing(groups, next_period)
    fit = (rows, weights, converged, next_period, past, pooled, implied, substitutes, zones, strength)
    return ShopState(sales, design, faced, plain, drifting, *fit)


def facing(groups: Sequence[Group], next_period: Period) -> tuple[Group, ...]:
    return tuple(side_by_side(lambda group: group.facing(next_period), groups[::-1])[::-1])


def standing(implied: Floats, tracks: Tracks, substitutes: Substitutes | None) -> Standing:
    if substitutes is None:
        return Standing(implied, np.zeros(len(implied)), np.full(len(implied), ""), tracks)
    return Standing(implied, 1 - substitutes.shares, substitutes.category, tracks)


def messages(groups: Sequence[Group], next_period: Period) -> Message:
    """What each product's sales tell the rest of the shop."""

    def of(group: Group) -> tuple[Indices, Message]:
        own = take(period_for(next_period, group.model), group.products)
        return group.products, map_products(_told, replace(group.belief, shared=None), own)

    return in_order(side_by_side(of, groups))


def pooled_groups(
    groups: Sequence[Group], next_period: Period, known: Standing, zones: Zones | None
) -> tuple[list[Group], Pooled]:
    """The groups with each product's prior from the whole shop."""
    message, terms = usable(messages(groups, next_period)), groups[0].belief.curve.terms
    if zones is None:
        pooled = pool(message, terms, known)
    else:
        first = np.unique(zones.parents, return_index=True)[1]
        pooled = pool(whole_products(message, zones), terms, take(known, first))
        pooled = pooled._replace(shared=for_each_zone(pooled.shared, message, zones, terms))
    return sharing(groups, pooled.shared), pooled


def sharing(groups: Sequence[Group], shared: Shared) -> list[Group]:
    return [Group(one.products, replace(one.belief, shared=take(shared, one.products))) for one in groups]


def map_groups(
    function: Callable[..., Any], groups: Collection[Group], *each: Any, common: Any = None
) -> list[tuple[Indices, Any]]:
    """`function(common, posterior, *each)` for every product, group by group."""

    def of(group: Group) -> tuple[Indices, Any]:
        own = take(each, group.products)
        return group.products, map_products(function, group.posterior, *own, common=common)

    return side_by_side(of, list(groups)[::-1])[::-1]


def checked_drift(drift: str) -> bool:
    if drift not in ("auto", "none"):
        raise InputError(f"--drift must be auto or none, not {drift!r}.")
    return drift == "auto"


def _models(sales: Sales, model: str | DemandModel, plain: bool) -> dict[DemandModel, Indices]:
    count = len(sales.products)
    if model == "auto" and not plain and sales.visitors is None:
        owner, units = owners(sales), sales.units
        sold_nothing = (units == 0) & (True if sales.stock is None else ~(sales.stock <= 0))
        is_whole = totals(owner, np.abs(units - np.round(units)) > 1e-6, count) == 0
        is_small = is_whole & (quantiles(owner, units, count, 0.5) < SMALL_SALES)
        counted = is_small | (totals(owner, sold_nothing, count) > 0)
        split = {"log-linear": np.flatnonzero(~counted), "negative-binomial": np.flatnonzero(counted)}
        return {BUILT_IN[name]: products for name, products in split.items() if products.size}
    chosen = find_model(("log-linear" if plain else "logistic") if model == "auto" else model)
    for name in chosen.traits.requires:
        if name not in sales.covariates and (name != "visitors" or sales.visitors is None):
            flag = "--visitors COL" if name == "visitors" else f"--covariate {name}"
            raise InputError(f"{sales.source}: the model {chosen.name} needs {name!r}. Add {flag}.")
    return {chosen: np.arange(count)}


def _pooled_terms(
    sales: Sales, method: Method, path: dict[str, Floats], all_of_them: bool
) -> tuple[str, ...]:
    """Those that the history has, or that later periods may bring."""
    if method.plain:
        return (SUBSTITUTES,) * (SUBSTITUTES in path)
    wanted = {term for term, values in path.items() if method.goes_on or term == CARRY_OVER or values.any()}
    if wanted & {ADVISED, RANDOM}:
        wanted |= {ADVISED, RANDOM}
    wanted = (set(POOLED) if all_of_them else wanted) - set(SHAPES)
    if method.model == "auto" and sales.visitors is None:
        wanted |= set(SHAPES)
    return tuple(term for term in POOLED if term in wanted)


def _with_one_line_each(past: PricePath, sales: Sales) -> PricePath:
    """A product's zones are pooled, so their curves must bend alike."""
    if "zone" not in sales.labels:
        return past
    parent = np.unique(sales.labels["product"], return_inverse=True)[1]
    reference_elasticity = means(parent, past.tracks.reference_elasticity, len(parent))[parent]
    return replace(past, tracks=replace(past.tracks, reference_elasticity=reference_elasticity))


def _with_empty_shelves_left_out(rows: Observation) -> Observation:
    if rows.sold_out is None:
        return rows
    return replace(rows, units=np.where(rows.sold_out, np.nan, rows.units), sold_out=None)


def _specification(
    model: DemandModel,
    censored: bool,
    rows: Observation,
    design: Design,
    found: evidence.Evidence,
    noise: Floats,
) -> tuple[Specification, Floats]:
    """What a group's products share, which `_learnt` completes; and each one's terms' prior variances."""
    blank: Any = None
    curve = Curve(blank, blank, blank, model, design.slots, model.regressor is not None and not censored)
    sizes = {term: size for effect, size in found.effects.items() for term in EFFECTS[effect]}
    is_idle = ~design.factor.any(axis=0)
    learnt = np.where(is_idle, 1.0, [sizes.get(term, np.nan) for term in design.terms])
    learnt = learnt * noise[:, None] ** (not curve.conjugate)
    prior = np.array([USUAL_ELASTICITY, DEFAULTS.slope_spread])
    spec = Specification(curve, prior[0], prior[1], blank, blank, found.rates, found.chances)
    spec = replace(spec, censored=rows.sold_out is not None, context=tuple(sorted(rows.period.context)))
    return spec, np.where(np.isnan(learnt), term_variances(curve, noise), learnt)


def _by_censoring(
    sales: Sales, models: dict[DemandModel, Indices]
) -> Iterator[tuple[DemandModel, bool, Indices]]:
    """Stock-outs take away the closed form, so the products that had any are fitted apart."""
    sold_out = np.zeros(len(sales.products), bool)
    if sales.stock is not None:
        sold_out[owners(sales)[(sales.stock <= 0) & (sales.units > 0)]] = True
    for model, products in models.items():
        is_censored = sold_out[products] & (model.regressor is not None)
        for censored in np.unique(is_censored).tolist():
            yield model, censored, products[is_censored == censored]


def _with_last_price(known: Belief, sales: Sales, products: Indices) -> Belief:
    """The last price charged, even in a period that the model could not use."""
    latest = np.maximum.accumulate(np.where(sales.price > 0, np.arange(len(sales.price)), -1))
    row = last_rows(sales, latest).astype(int)
    last = np.where((sales.lengths > 0) & (row >= sales.offsets[:-1]), sales.price[row], 0.0)
    return replace(known, ledger=replace(known.ledger, last_price=last[products]))


def _resting(sales: Sales, past: PricePath | None, substitutes: Substitutes | None) -> dict[str, Floats]:
    values = {name: covariate.upcoming for name, covariate in sales.covariates.items()}
    values |= past.tracks.resting() if past else {}
    return values | (
        substitutes.at(past.tracks.regular if past else last_rows(sales, sales.price)) if substitutes else {}
    )


def _coming(sales: Sales, design: Design, past: PricePath | None, substitutes: Substitutes | None) -> Period:
    context = {name: covariate.upcoming for name, covariate in sales.covariates.items()}
    regressors = design.regressors(
        np.arange(len(sales.products)), sales.next_time, _resting(sales, past, substitutes)
    )
    if sales.visitors is not None:
        given = sales.next_visitors
        context["visitors"] = np.full(len(sales.products), np.nan) if given is None else given
    return Period(
        regressors, context, np.maximum(sales.next_time - design.last_time, 0.0), past and past.tracks.regular
    )


def _learnt(
    spec: Specification,
    rows: Observation,
    usual_price: Any,
    reference_elasticity: Any,
    term_variance: Any,
    noise: Any,
) -> FilteredHistory:
    curve = bind(spec.curve.model, usual_price, spec.curve.terms, censored=not spec.curve.conjugate)
    return learn(
        replace(
            spec,
            curve=replace(curve, reference_elasticity=reference_elasticity),
            term_variance=term_variance,
            noise_guess=noise,
        ),
        rows,
    )


def _summarised(_: None, belief: Belief, next_period: Period) -> Posterior:
    return summarise(belief, next_period)


def _told(_: None, belief: Belief, next_period: Period) -> Any:
    return told(belief, next_period)
