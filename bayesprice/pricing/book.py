"""A pricer's whole state, as an immutable record, and the steps from one state to the next."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bayesprice.batching import call, in_order
from bayesprice.beliefs import growing, knowledge, laplace
from bayesprice.beliefs.knowledge import Knowledge
from bayesprice.demand import BUILT_IN, DemandModel
from bayesprice.demand.period import Observation, Period
from bayesprice.fitting.design import Design, blank_design
from bayesprice.fitting.estimates import FEWEST_PERIODS
from bayesprice.fitting.history import period_for
from bayesprice.fitting.shop import Group
from bayesprice.messages import InputError
from bayesprice.pricing.advice import later_values, tidy
from bayesprice.pricing.decision import next_price
from bayesprice.pricing.opening import Opening, Season
from bayesprice.pricing.terms import Terms
from bayesprice.pytree import record, static, take
from bayesprice.sales.table import Floats

Context = Mapping[str, Floats]  # one value for each product, by name


@record
class Blank:
    """How to start products that have no history. A model of None is chosen by the first context."""

    model: DemandModel | None = static()
    drifting: bool = static()


@record
class Book:
    """Every product's knowledge and terms, and the clock."""

    products: tuple[str, ...]
    groups: tuple[Group, ...]
    terms: Terms
    design: Design
    season: Season
    observed: int
    time: Floats  # of the period to be priced
    gap: Floats  # since each product's last period
    assumed: dict[str, Floats]  # covariates and visitors in the next period, unless told
    switches: tuple[str, ...]  # the covariates that are off unless told
    blank: Blank | None  # None if it started from sales

    @property
    def last_prices(self) -> Floats:
        return in_order([(group.products, group.knowledge.ledger.last_price) for group in self.groups])


def blank_book(terms: Terms, blank: Blank, season: Season) -> Book:
    count = len(terms.cost)
    names = tuple(map(str, range(count)))
    return Book(
        names, (), terms, blank_design(count), season, 0, np.zeros(count), np.ones(count), {}, (), blank
    )


def book_from(opening: Opening) -> Book:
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
            groups.append(Group(np.searchsorted(shown, group.products[kept]), take(group.knowledge, kept)))
    per_product = (opening.terms, shop.design, sales.next_time, shop.coming.gap, shop.coming.context)
    terms, design, time, gap, assumed = take(per_product, shown)
    switches = tuple(name for name, covariate in sales.covariates.items() if covariate.is_switch)
    names = tuple(sales.products[product] for product in shown)
    return Book(names, tuple(groups), terms, design, opening.season, 0, time, gap, assumed, switches, None)


def prices(book: Book, context: Context) -> Floats:
    book = _started(book, context)
    rules, values = book.season.rules(book.observed), {**book.assumed, **context}
    coming, later = _period(book, values), None
    if book.design.terms:
        later = book.design.later_drivers(
            book.time, later_values(values, book.switches), int(rules.remaining)
        )
    parts = []
    for group in book.groups:
        each = take((period_for(coming, group.model), book.terms, later), group.products)
        parts.append((group.products, call(next_price, rules, group.knowledge, *each, group.products)))
    return in_order(parts) if book.terms.lattice is None else tidy(in_order(parts))


def observed(book: Book, price: Floats, units: Floats, context: Context) -> Book:
    """The book after one more period."""
    book = _with_covariates(_started(book, context), context)
    values, on_sale = {**book.assumed, **context}, ~np.isnan(units)
    last = book.last_prices
    price = np.where(on_sale, price, np.where(last > 0, last, 1.0))
    sold_out = context["stock"] <= 0 if "stock" in context else None
    seen = Observation(price, units, _period(book, values, cut=(last > 0) * (last - price)), sold_out)
    groups = tuple(_learnt(book, group, seen) for group in book.groups)
    terms = replace(
        book.terms,
        lowest_seen=np.where(
            on_sale & (price > 0), np.minimum(book.terms.lowest_seen, price), book.terms.lowest_seen
        ),
        highest_seen=np.where(on_sale, np.maximum(book.terms.highest_seen, price), book.terms.highest_seen),
        # After a few test moves the belief can speak for itself.
        in_doubt=jax.tree.map(
            lambda doubt: doubt & (book.observed + 1 < FEWEST_PERIODS), book.terms.in_doubt
        ),
    )
    # A covariate that looked like a switch is none, once it has been anything but 0 or 1.
    switches = tuple(
        name for name in book.switches if book.blank is None or np.isin(values[name], (0, 1)).all()
    )
    assumed = {name: values[name] * (name not in switches) for name in book.assumed}
    if "visitors" in assumed:
        assumed["visitors"] = np.full(len(price), np.nan)
    clock: dict[str, Any] = {"observed": book.observed + 1, "time": book.time + 1, "gap": np.ones(len(price))}
    return replace(book, groups=groups, terms=terms, assumed=assumed, switches=switches, **clock)


def _period(book: Book, values: Context, cut: Any = 0.0) -> Period:
    for name in book.groups[0].model.traits.requires:
        if name not in values:
            raise InputError(f"The model {book.groups[0].model.name} needs context={{{name!r}: ...}}.")
    drivers = book.design.drivers(np.arange(len(book.time)), book.time, values, cut)
    return Period(drivers, {name: values[name] for name in book.assumed}, book.gap)


def _started(book: Book, context: Context) -> Book:
    """A blank book takes its shape from its first context."""
    if book.blank is None:
        return book
    if book.groups:
        would_read = book.blank.model is None or "visitors" in book.blank.model.traits.reads
        if would_read and "visitors" in context and "visitors" not in book.assumed:
            raise InputError("This pricer began without visitors, and cannot use them now. Start a new one.")
        return book
    model = book.blank.model or BUILT_IN["logistic" if "visitors" in context else "log-linear"]
    reads = tuple(
        name
        for name in model.traits.reads
        if name in context or (name == "visitors" and name in model.traits.requires)
    )
    period, sold_out = Period(np.zeros(0), dict.fromkeys(reads, 1.0)), False if "stock" in context else None
    known = call(
        _start, (replace(book.blank, model=model), Observation(1.0, 1.0, period, sold_out)), book.terms
    )
    assumed = {name: np.full(len(book.time), np.nan) for name in reads}
    switches = tuple(name for name in reads if name != "visitors")  # until their values say otherwise
    groups = (Group(np.arange(len(book.time)), known),)
    return replace(book, groups=groups, assumed=assumed, switches=switches)


def _start(shape: tuple[Blank, Observation], terms: Terms) -> Knowledge:
    blank, example = shape[0], replace(shape[1], price=terms.ceiling)
    assert blank.model is not None
    return knowledge.start(
        blank.model, (terms.floor, terms.ceiling), terms.cost, drifting=blank.drifting, example=example
    )


def _with_covariates(book: Book, context: Context) -> Book:
    """Add the covariates that are new. Until now a switch was off, and any other was as it is now."""
    for name in sorted(context.keys() - {"visitors", "stock", *book.assumed}):
        values, design = context[name], book.design
        is_switch = bool(np.isin(values, (0, 1)).all())
        design = replace(
            design,
            centre=np.column_stack([design.centre, values * (not is_switch)]),
            factor=np.column_stack([design.factor, 1 / np.maximum(np.abs(values), 1.0)]),
            named=(*design.named, name),
        )
        with jax.enable_x64(True):
            known = jax.tree.map(np.asarray, growing.with_term(book.groups[0].knowledge, name))
        groups, assumed = (replace(book.groups[0], knowledge=known),), {**book.assumed, name: values}
        book = replace(
            book, groups=groups, design=design, assumed=assumed, switches=book.switches + (name,) * is_switch
        )
    return book


def _learnt(book: Book, group: Group, seen: Observation) -> Group:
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
    known, is_possible = call(_observe, None, group.knowledge, seen)
    for place in np.flatnonzero(~is_possible):
        raise InputError(
            f"Product {book.products[group.products[place]]}: the model {model.name} cannot sell "
            f"{seen.units[place]:g} units at {seen.price[place]:g}. Check the units and the context."
        )
    return Group(group.products, known)


def _observe(_: None, known: Knowledge, seen: Observation) -> tuple[Knowledge, Any]:
    curve, is_possible = known.curve, jnp.asarray(True)
    if not curve.conjugate and curve.model.regressor is not None:
        seen = laplace.as_row(seen, with_stock=True)  # so that no sales count as a bound
    elif not curve.conjugate:
        distribution = curve.distribution(curve.weak_prior()[0], seen.price, seen.period.context)
        is_possible = ~seen.is_evidence | (
            seen.units <= getattr(distribution.support, "upper_bound", jnp.inf)
        )
    return knowledge.observe(known if seen.sold_out is None else growing.with_stock(known), seen), is_possible
