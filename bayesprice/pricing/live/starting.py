"""A pricer's first state from a fitted table, so that its first prices are `recommend`'s."""

from dataclasses import replace

import jax
import numpy as np

from bayesprice.demand.catalogue import find_model
from bayesprice.demand.regression import USUAL_ELASTICITY
from bayesprice.messages import InputError
from bayesprice.pricing.live.catalogue import Catalogue, Recount, Setup, entries
from bayesprice.pricing.live.clock import NUMBER, Clock, Stamp
from bayesprice.pricing.live.learnt import ON_DEAL, Learnt, Seen, Tally
from bayesprice.pricing.problem import PricingProblem
from bayesprice.pricing.seasons import is_dated
from bayesprice.sales.table import Sales
from bayesprice.shop.prices.path import promotions
from bayesprice.shop.ragged import extremes, means, owners, places, totals
from bayesprice.shop.state import SMALL_SALES, Group, ShopState
from bayesprice.shop.substitutes import MEMORY, substitute_regressors


def setup_of(problem: PricingProblem) -> Setup:
    shop, model, margin = problem.shop, problem.request.method.model, problem.settings.min_margin
    return Setup(
        problem.schedule,
        shop.groups[0].model if shop.plain else None if model == "auto" else find_model(model),
        shop.drifting,
        shop.plain,
        float(shop.sales.next_time.min()),
        tuple(promotions(shop.sales)),
        1 / (1 - margin) if isinstance(margin, float) else 0.0,
        problem.settings.max_moves,
    )


def catalogue_of(problem: PricingProblem, setup: Setup) -> Catalogue:
    """What is no goods, has stopped selling, is sold out or is past its date, keeps its price."""
    shop, sales, constraints, settings = (
        problem.shop,
        problem.shop.sales,
        problem.constraints,
        problem.settings,
    )
    blank, stock, count = entries(sales.products, setup), _stock(sales), len(sales.products)
    is_over = np.isfinite(stock.left) & ((stock.left == 0) | (stock.periods < 1))
    for product in sorted(
        set(problem.request.shown.tolist()) & (problem.faults.keys() - sales.unpriced.keys())
    ):
        if not is_over[product]:
            raise InputError(
                f"{sales.source}: product {sales.products[product]!r} cannot be priced. "
                f"{problem.faults[product]} To go on without it, name the others with only=."
            )
    cheapest, dearest = (
        np.nan_to_num(sales.amounts.get(end, blank.cheapest), nan=1.0) for end in ("cheapest", "dearest")
    )
    margin = sales.amounts.get("min_margin", np.full(count, np.nan))
    category, zone, family = (
        np.array(sales.labels.get(role, blank.names), str) for role in ("category", "zone", "same_price")
    )
    return replace(
        blank,
        names=np.array(sales.names or blank.names, str),
        category=category if shop.substitutes is None else shop.substitutes.category,
        zone=zone,
        family=family,
        rung=sales.amounts.get("ladder", blank.rung),
        cost=np.nan_to_num(settings.costs(sales, shop.design.usual_price)),
        salvage=settings.salvages(sales),
        floor=constraints.floor,
        ceiling=constraints.ceiling,
        markup=np.nan_to_num(1 / (1 - margin), nan=setup.markup) / cheapest,
        tax=sales.tax,
        cheapest=cheapest,
        dearest=dearest,
        never_rises=is_dated(sales) & settings.markdown_only,
        usual=shop.design.usual_price,
        steepness=shop.past.tracks.reference_elasticity if shop.past else np.full(count, USUAL_ELASTICITY),
        implied=shop.implied,
        first_time=sales.next_time,
        in_doubt=np.asarray(constraints.in_doubt),
        fault=np.array([problem.faults.get(product, "") for product in range(count)], str),
        is_new=~blank.is_new,
        shown=np.isin(np.arange(count), problem.request.shown),
        lattice=constraints.lattice,
        zones=shop.zones,
    )


def learnt_of(shop: ShopState) -> Learnt:
    sales, owner, count = shop.sales, owners(shop.sales), len(shop.sales.products)
    sold_out, is_counted = _sold_out(sales), np.zeros(count, bool)
    for group in shop.groups:
        is_counted[group.products] = group.model.traits.discrete
    counts, recent = ~(sold_out & (sales.units == 0)), places(sales) >= sales.lengths[owner] - MEMORY
    lowest, highest = extremes(owner, np.where(sales.price > 0, sales.price, np.nan), count)
    tally = Tally(
        periods=totals(owner, counts, count),
        small=totals(owner, counts & (sales.units < SMALL_SALES), count),
        has_zero=totals(owner, counts & (sales.units == 0), count) > 0,
        has_fraction=totals(owner, np.abs(sales.units - np.round(sales.units)) > 1e-6, count) > 0,
        has_sold_out=totals(owner, counts & sold_out, count) > 0,
        has_had_substitutes=np.zeros(count, bool)
        if shop.substitutes is None
        else shop.substitutes.shares < 1,
        is_counted=is_counted,
        takings=means(owner[recent], (sales.price * sales.units)[recent], count),
        takings_periods=np.full(count, float(MEMORY)),
        lowest=np.where(np.isnan(lowest), np.inf, lowest),
        highest=np.nan_to_num(highest),
        stock=_stock(sales),
    )
    return Learnt(
        tuple(Group(group.products, replace(group.belief, shared=None)) for group in shop.groups),
        shop.design,
        shop.next_period.gap,
        shop.next_period.context,
        tally,
        shop.past.tracks if shop.past else None,
        tuple(name for name, covariate in sales.covariates.items() if covariate.is_switch),
        _clock(sales),
    )


def latest_periods(shop: ShopState, count: int) -> tuple[Seen, ...]:
    """Each product's last rows, oldest first."""
    sales, past, rows = shop.sales, shop.past, len(shop.sales.price)
    real, on_show = (past.price, past.on_show) if past else (sales.price, np.zeros(rows))
    values = {name: covariate.values for name, covariate in sales.covariates.items()}
    values |= {} if sales.visitors is None else {"visitors": sales.visitors}
    values |= {**past.regressors, ON_DEAL: 1.0 * past.on_deal} if past else {}
    values |= substitute_regressors(sales, shop.substitutes, real, on_show) if shop.substitutes else {}
    day = np.full(rows, np.nan) if sales.date is None else sales.date.astype("datetime64[D]").astype(float)
    level = np.exp(past.inflation.log_level) if past else np.ones(rows)
    stock = np.full(rows, np.nan) if sales.stock is None else sales.stock
    whole = sales.price, sales.units, sales.time, day, level, shop.weights, stock, values

    def seen(back: int) -> Seen:
        has_row = sales.lengths >= back
        own = np.where(has_row, sales.offsets[1:] - back, 0)

        return jax.tree.map(lambda column: np.where(has_row, column[own], np.nan), Seen(*whole))

    return tuple(seen(back) for back in range(min(count, int(sales.lengths.max())), 0, -1))


def _clock(sales: Sales) -> Clock:
    """A file that numbers its periods has told the latest."""
    if sales.date is not None or "date" not in sales.columns or sales.number_step != 1:
        return Clock()
    number = float(sales.first_number + sales.next_time.min() - 1)
    return Clock(stamp=Stamp(NUMBER, number, f"{number:.0f}"))


def _stock(sales: Sales) -> Recount:
    unknown = np.full(len(sales.products), np.nan)
    left, periods = (sales.amounts.get(name, unknown) for name in ("stock_now", "periods_left"))
    is_limited = is_dated(sales) & (left >= 0)
    return Recount(np.where(is_limited, left, np.inf), np.where(is_limited, periods, 0.0))


def _sold_out(sales: Sales) -> np.ndarray:
    return np.zeros(len(sales.price), bool) if sales.stock is None else sales.stock <= 0
