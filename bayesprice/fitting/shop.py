"""Fits every product in a table: picks the models, learns each product, and pools them."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesprice.beliefs.belief import Belief, Learnt, learn
from bayesprice.beliefs.constants import DEFAULTS
from bayesprice.beliefs.specification import Specification, term_variances
from bayesprice.beliefs.summary import Posterior, summarise, told
from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.catalogue import find_model
from bayesprice.demand.curve import Curve, bind
from bayesprice.demand.period import Observation, Period
from bayesprice.demand.regression import USUAL_ELASTICITY
from bayesprice.demand.terms import ADVISED, CARRY_OVER, POOLED, RANDOM, SHAPES
from bayesprice.fitting import evidence
from bayesprice.fitting.design import EFFECTS, Design, design_for, usual_prices
from bayesprice.fitting.instruments import second_stage
from bayesprice.fitting.pooling import Pooled, pool
from bayesprice.fitting.rows import for_model, observations, padded, period_for
from bayesprice.history.moves import Advice
from bayesprice.history.past import Past, read_past
from bayesprice.history.ragged import last_rows, owners, quantiles, totals
from bayesprice.history.tracks import Tracks
from bayesprice.messages import InputError
from bayesprice.runtime.batching import Indices, by_length, in_order, map_products
from bayesprice.runtime.progress import progress
from bayesprice.runtime.pytree import record, take
from bayesprice.sales.table import CALENDAR_TERMS, Floats, Sales

SMALL_SALES = 10  # below this many units in a usual period, whole numbers matter
# A tail taken by quadrature is costly, and a block waits for its slowest fit. So such blocks are kept small.
_TAIL_EFFORT = 16


@record
class Group:
    """The products that share a model, and the form of its posterior."""

    products: Indices
    belief: Belief  # with products on the first axis
    posterior: Any = None  # a `Posterior` for each product's coming period, once that is known

    @property
    def model(self) -> DemandModel:
        return self.belief.curve.model

    def facing(self, coming: Period) -> "Group":
        """The group with its posterior. `coming` has all the shop's products."""
        own = take(period_for(coming, self.model), self.products)
        return replace(self, posterior=map_products(_summarised, self.belief, own))


@dataclass(frozen=True)
class Shop:
    """A table of sales, and what it says about demand."""

    sales: Sales
    design: Design
    groups: tuple[Group, ...]
    plain: bool
    drifting: bool
    rows: Observation  # the table's rows as observations, in its order
    weights: Floats  # per row, for robustness: 0 if it is no evidence, under 1 for an outlier
    converged: np.ndarray
    coming: Period  # each product's next period; its visitors are NaN unless told
    past: Past | None  # None for the textbook fit, as is `pooled`
    pooled: Pooled | None
    implied: Floats  # the elasticity that each margin suggests; NaN where none does
    strength: Floats | None  # each product's first-stage F, if there are instruments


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


def fit_shop(sales: Sales, method: Method) -> Shop:
    plain, count = method.plain, len(sales.products)
    drifting, models = checked_drift(method.drift) and not plain, _models(sales, method.model, plain)
    reads = {name for chosen in models for name in chosen.traits.reads}
    named = tuple(name for name in sales.covariates if name not in reads)
    asked = {name for name in method.asked if name in CALENDAR_TERMS and name not in sales.covariates}
    past = None if plain else read_past(sales, method.advice(sales) if method.advice else None, method.seed)
    usual, price, path = (
        (past.tracks.usual, past.price, past.drivers) if past else (usual_prices(sales), sales.price, {})
    )
    design = design_for(sales, named, asked, not plain, _pooled_terms(sales, method, path), usual)
    rows = observations(sales, design, price, path, past.tracks if past else None)
    found, noise = evidence.weigh(sales, design, rows, asked, drifting), evidence.noise_guesses(sales, design)
    columns = np.isin(design.terms, (design := design.keeping({*asked, *found.effects})).terms)
    rows, strength = (
        replace(rows, period=replace(rows.period, drivers=rows.period.drivers[:, columns])),
        past.strength if past else None,
    )
    if plain and sales.instruments:
        rows, strength = second_stage(sales, rows, next(iter(models)))

    straight = past.tracks.straight if past and SHAPES[0] in design.terms else None
    groups, weights, converged = [], np.zeros(len(sales.price)), np.ones(count, bool)
    with progress("Fitting demand", count) as advance:
        for chosen, censored, products in _by_censoring(sales, models):
            usable, parts = for_model(rows, chosen), []
            spec, variance = _specification(chosen, censored, usable, design, found, noise)
            spec = replace(spec, drifting=drifting, plain=plain)
            effort = _TAIL_EFFORT if sales.stock is not None and chosen.regressor is None else 1
            for members, length in by_length(sales.lengths[products]):
                own = products[members]
                block = padded(usable, sales.offsets[own], sales.lengths[own], length)
                each = (block, *take((usual, straight, variance, noise), own))
                learnt = map_products(_learnt, *each, common=spec, periods=effort * length, advance=advance)
                is_row = np.arange(length) < sales.lengths[own, None]
                weights[(sales.offsets[own, None] + np.arange(length))[is_row]] = learnt.weights[is_row]
                converged[own] = learnt.converged
                parts.append((own, learnt.belief))
            groups.append(Group(products, _with_last_price(in_order(parts), sales, products)))

    coming, pooled = _coming(sales, design, past), None
    costs = method.costs(sales, usual) if method.costs else np.zeros(count)
    implied = -usual / np.where((costs > 0) & (costs < usual), usual - costs, np.nan)
    if past:
        groups, pooled = pooled_groups(groups, coming, implied, past.tracks)
    faced = tuple(group.facing(coming) for group in groups)
    return Shop(
        sales,
        design,
        faced,
        plain,
        drifting,
        rows,
        weights,
        converged,
        coming,
        past,
        pooled,
        implied,
        strength,
    )


def pooled_groups(
    groups: Sequence[Group], coming: Period, implied: Floats, tracks: Tracks
) -> tuple[list[Group], Pooled]:
    """The groups with each product's prior from the whole shop."""
    parts = [
        (
            group.products,
            map_products(
                _told,
                replace(group.belief, shared=None),
                take(period_for(coming, group.model), group.products),
            ),
        )
        for group in groups
    ]
    pooled = pool(in_order(parts), groups[0].belief.curve.terms, implied, tracks)
    return [
        Group(one.products, replace(one.belief, shared=take(pooled.shared, one.products))) for one in groups
    ], pooled


def map_groups(
    function: Callable[..., Any], groups: Collection[Group], *each: Any, common: Any = None
) -> list[tuple[Indices, Any]]:
    """`function(common, posterior, *each)` for every product, group by group."""
    return [
        (group.products, map_products(function, group.posterior, *take(each, group.products), common=common))
        for group in groups
    ]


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


def _pooled_terms(sales: Sales, method: Method, path: dict[str, Floats]) -> tuple[str, ...]:
    """Those that the history has, or that later periods may bring."""
    wanted = {term for term, values in path.items() if method.goes_on or term == CARRY_OVER or values.any()}
    if wanted & {ADVISED, RANDOM}:
        wanted |= {ADVISED, RANDOM}
    if path and method.model == "auto" and sales.visitors is None:
        wanted |= set(SHAPES)
    return tuple(term for term in POOLED if term in wanted)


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
    curve = Curve(blank, blank, blank, model, design.terms, model.regressor is not None and not censored)
    sizes = {term: size for effect, size in found.effects.items() for term in EFFECTS[effect]}
    learnt = np.array([sizes.get(term, np.nan) for term in design.terms]) * noise[:, None] ** (
        not curve.conjugate
    )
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


def _coming(sales: Sales, design: Design, past: Past | None) -> Period:
    context = {name: covariate.upcoming for name, covariate in sales.covariates.items()}
    values = {**context, **past.tracks.resting()} if past else context
    drivers = design.drivers(np.arange(len(sales.products)), sales.next_time, values)
    if sales.visitors is not None:
        given = sales.next_visitors
        context["visitors"] = np.full(len(sales.products), np.nan) if given is None else given
    return Period(
        drivers, context, np.maximum(sales.next_time - design.last_time, 0.0), past and past.tracks.regular
    )


def _learnt(
    spec: Specification, rows: Observation, usual_price: Any, straight: Any, term_variance: Any, noise: Any
) -> Learnt:
    curve = bind(spec.curve.model, usual_price, spec.curve.terms, censored=not spec.curve.conjugate)
    return learn(
        replace(
            spec, curve=replace(curve, straight=straight), term_variance=term_variance, noise_guess=noise
        ),
        rows,
    )


def _summarised(_: None, belief: Belief, coming: Period) -> Posterior:
    return summarise(belief, coming)


def _told(_: None, belief: Belief, coming: Period) -> Any:
    return told(belief, coming)
