"""Fits every product in a table: picks the models, learns each product, and pools them."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesprice.beliefs import pooling
from bayesprice.beliefs.belief import Belief, Learnt, learn
from bayesprice.beliefs.constants import DEFAULTS
from bayesprice.beliefs.gaussian import Normal
from bayesprice.beliefs.specification import Specification, named_term_variance
from bayesprice.beliefs.summary import Posterior, summarise
from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.catalogue import find_model
from bayesprice.demand.curve import Curve, bind
from bayesprice.demand.period import Observation, Period
from bayesprice.demand.regression import USUAL_ELASTICITY
from bayesprice.fitting import evidence
from bayesprice.fitting.design import EFFECTS, Design, design_for
from bayesprice.fitting.history import for_model, observations, padded, period_for
from bayesprice.fitting.ragged import last_rows, medians, owners, totals
from bayesprice.messages import InputError
from bayesprice.runtime.batching import Indices, by_length, call, in_order, map_products, padded_length
from bayesprice.runtime.progress import progress
from bayesprice.runtime.pytree import record, take
from bayesprice.sales.table import Floats, Sales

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


def fit_shop(
    sales: Sales,
    model: str | DemandModel = "auto",
    drift: str = "auto",
    plain: bool = False,
    asked: Collection[str] = (),
) -> Shop:
    """`asked` may name calendar effects, to include them whatever the evidence."""
    drifting = checked_drift(drift) and not plain
    models = _models(sales, model, plain)
    reads = {name for chosen in models for name in chosen.traits.reads}
    asked = {name for name in asked if name in EFFECTS and name not in sales.covariates}
    design = design_for(
        sales, tuple(name for name in sales.covariates if name not in reads), asked, not plain
    )
    rows = observations(sales, design)
    found = evidence.weigh(sales, design, rows, asked, drifting)
    columns = np.isin(design.terms, (design := design.keeping({*asked, *found.effects})).terms)
    rows = replace(rows, period=replace(rows.period, drivers=rows.period.drivers[:, columns]))
    sizes = {term: size for effect, size in found.effects.items() for term in EFFECTS[effect]}
    learnt_size = np.array([sizes.get(term, np.nan) for term in design.terms])
    count, noise = len(sales.products), evidence.noise_guesses(sales, design)

    groups, weights, converged = [], np.zeros(len(sales.price)), np.ones(count, bool)
    with progress("Fitting demand", count) as advance:
        for chosen, censored, products in _by_censoring(sales, models):
            usable, parts = for_model(rows, chosen), []
            conjugate = chosen.regressor is not None and not censored
            learnt_variance = learnt_size * np.where(conjugate, 1.0, noise[:, None])
            variance = np.where(np.isnan(learnt_size), named_term_variance(conjugate), learnt_variance)
            blank: Any = None  # what differs between products is filled in by `_learnt`
            spec = Specification(
                Curve(blank, blank, blank, chosen, design.terms, conjugate),
                elasticity=np.float64(USUAL_ELASTICITY),
                slope_spread=np.float64(DEFAULTS.slope_spread),
                term_variance=blank,
                noise_guess=blank,
                rates=found.rates,
                chances=found.chances,
                drifting=drifting,
                plain=plain,
                censored=sales.stock is not None,
                context=tuple(sorted(usable.period.context)),
            )
            effort = _TAIL_EFFORT if sales.stock is not None and chosen.regressor is None else 1
            for members, length in by_length(sales.lengths[products]):
                own = products[members]
                block = padded(usable, sales.offsets[own], sales.lengths[own], length)
                each = (block, design.usual_price[own], variance[own], noise[own])
                learnt = map_products(_learnt, *each, common=spec, periods=effort * length, advance=advance)
                is_row = np.arange(length) < sales.lengths[own, None]
                weights[(sales.offsets[own, None] + np.arange(length))[is_row]] = learnt.weights[is_row]
                converged[own] = learnt.converged
                parts.append((own, learnt.belief))
            groups.append(Group(products, _with_last_price(in_order(parts), sales, products)))
    coming = _coming(sales, design)
    groups = [group.facing(coming) for group in groups]
    pooled = tuple(groups) if plain else _pooled(groups, coming)
    return Shop(sales, design, pooled, plain, drifting, rows, weights, converged, coming)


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
        is_small = is_whole & (medians(owner, units, count) < SMALL_SALES)
        counted = is_small | (totals(owner, sold_nothing, count) > 0)
        split = {"log-linear": np.flatnonzero(~counted), "negative-binomial": np.flatnonzero(counted)}
        return {BUILT_IN[name]: products for name, products in split.items() if products.size}
    chosen = find_model(("log-linear" if plain else "logistic") if model == "auto" else model)
    for name in chosen.traits.requires:
        if name not in sales.covariates and (name != "visitors" or sales.visitors is None):
            flag = "--visitors COL" if name == "visitors" else f"--covariate {name}"
            raise InputError(f"{sales.source}: the model {chosen.name} needs {name!r}. Add {flag}.")
    return {chosen: np.arange(count)}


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


def _coming(sales: Sales, design: Design) -> Period:
    context = {name: covariate.upcoming for name, covariate in sales.covariates.items()}
    drivers = design.drivers(np.arange(len(sales.products)), sales.next_time, context)
    if sales.visitors is not None:
        told = sales.next_visitors
        context["visitors"] = np.full(len(sales.products), np.nan) if told is None else told
    return Period(drivers, context, np.maximum(sales.next_time - design.last_time, 0.0))


def _pooled(groups: list[Group], coming: Period) -> tuple[Group, ...]:
    own, dof = in_order(
        [(group.products, (group.posterior.own, group.posterior.estimate.dof)) for group in groups]
    )
    # A poorly known σ² gives heavy tails, which a wider normal stands in for.
    own = replace(own, variance=own.variance * (1 + 3 / dof))
    # A slope that rises beyond doubt is confounded, and would only mislead the others.
    counts = np.isfinite(own.mean + own.variance) & (own.variance < 16) & (own.mean < 2 * own.variance**0.5)
    size = len(counts)
    spare = (0, padded_length(size) - size)
    mean, variance = (
        np.pad(np.where(counts, part, 1.0), spare, mode="edge") for part in (own.mean, own.variance)
    )
    shared = call(_shared_priors, None, *take((Normal(mean, variance), np.pad(1.0 * counts, spare)), None))
    return tuple(
        Group(group.products, replace(group.belief, shared=take(shared, (0, group.products)))).facing(coming)
        for group in groups
    )


def _learnt(
    spec: Specification, rows: Observation, usual_price: Any, term_variance: Any, noise: Any
) -> Learnt:
    curve = bind(spec.curve.model, usual_price, spec.curve.terms, censored=not spec.curve.conjugate)
    return learn(replace(spec, curve=curve, term_variance=term_variance, noise_guess=noise), rows)


def _summarised(_: None, belief: Belief, coming: Period) -> Posterior:
    return summarise(belief, coming)


def _shared_priors(_: None, own: Normal, counts: Any) -> Normal:
    return pooling.shared_priors(own, counts)
