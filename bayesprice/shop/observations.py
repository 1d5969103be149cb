"""A table's rows as observations, padded for compiled code."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesprice.demand.model import DemandModel
from bayesprice.demand.period import Observation, Period
from bayesprice.demand.terms import shapes
from bayesprice.runtime.batching import Indices
from bayesprice.runtime.pytree import take
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.design import Design
from bayesprice.shop.prices.tracks import Tracks
from bayesprice.shop.ragged import owners, rises


def observations(
    sales: Sales, design: Design, price: Floats, path: Mapping[str, Floats], tracks: Tracks | None
) -> Observation:
    """Every row, with everything that a model might read. `price` is real, and `path` has its drivers."""
    named, owner = {name: covariate.values for name, covariate in sales.covariates.items()}, owners(sales)
    bends = (
        shapes(price / design.usual_price[owner], tracks.reference_elasticity[owner], np) if tracks else {}
    )
    regressors = design.regressors(owner, sales.time, {**named, **path, **bends}, -rises(sales, price))
    context = named if sales.visitors is None else {**named, "visitors": sales.visitors}
    sold_out = None if sales.stock is None else sales.stock <= 0
    return Observation(price, sales.units, Period(regressors, context, rises(sales, sales.time)), sold_out)


def for_model(rows: Observation, model: DemandModel) -> Observation:
    """What this model reads. A model of log units cannot use a period with no sales, or with no price."""
    units = rows.units
    if not model.traits.takes_zero:
        units = np.where(units > 0, units, np.nan)
    if model.regressor is not None:
        units = np.where(rows.price > 0, units, np.nan)
    return replace(rows, units=units, period=period_for(rows.period, model))


def period_for(period: Period, model: DemandModel) -> Period:
    context = {name: values for name, values in period.context.items() if name in model.traits.reads}
    return replace(period, context=context)


def padded(rows: Observation, first: Indices, count: Indices, length: int) -> Observation:
    """Rows `first` to `first + count` of each product, as [product, period], filled up with empty periods."""
    place = np.arange(length)
    used = place < count[:, None]
    block = take(
        rows, np.minimum(first[:, None] + np.minimum(place, count[:, None] - 1), len(rows.price) - 1)
    )
    period = replace(block.period, gap=np.where(used, block.period.gap, 0.0))
    return replace(block, units=np.where(used, block.units, np.nan), period=period)
