"""The regressors of a pricer that learns online: covariates, the calendar and the substitutes' index.

One that started from sales in format 2 also has effects of its prices' path. The effects themselves compute
those, from its panel.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesprice.demand.period import Period
from bayesprice.demand.terms import SUBSTITUTES
from bayesprice.messages import InputError
from bayesprice.pricing.live.catalogue import Catalogue, Setup
from bayesprice.pricing.live.filter_state import ALONE, Context, FilterState
from bayesprice.pricing.live.history import Rows, panel_of
from bayesprice.sales.table import Floats
from bayesprice.shop.panel import Panel
from bayesprice.shop.prices.path import PricePath, read_prices
from bayesprice.shop.ragged import last_rows
from bayesprice.shop.state import effect_terms
from bayesprice.shop.substitutes import Substitutes


def period_of(
    state: FilterState,
    catalogue: Catalogue,
    setup: Setup,
    values: Context,
    substitutes: Substitutes | None,
    price: Floats,
    cut: Any = 0.0,
) -> Period:
    """Return the conditions of the period that follows the state, for every product.

    Args:
        state: gives the design and the time.
        catalogue: the products.
        setup: gives the model, whose needs are checked.
        values: the covariates, the visitors and any effects' terms.
        substitutes: which products compete, if any do.
        price: each product's in the period, for its substitutes' index.
        cut: how far each price has just fallen.
    """
    require_context(setup, values)
    named = values if substitutes is None else values | {SUBSTITUTES: substitutes.index(price)}
    regressors = state.design.regressors(np.arange(len(state.gap)), state.time(catalogue), named, cut)
    return Period(regressors, {name: values[name] for name in state.assumed}, state.gap)


def require_context(setup: Setup, values: Context) -> None:
    """Refuse a period whose `values` lack something that the model of `setup` needs."""
    for name in setup.model.traits.requires if setup.model else ():
        if name not in values:
            raise InputError(f"The model {setup.model and setup.model.name} needs context={{{name!r}: ...}}.")


def nests(catalogue: Catalogue) -> np.ndarray:
    """Return a number for each product of the `catalogue`, which those of one category in one zone share."""
    if np.all(catalogue.category == ""):
        return np.full(len(catalogue.ids), ALONE, np.int32)
    names = np.char.add(np.char.add(catalogue.category, "\t"), catalogue.zone)
    return np.where(catalogue.category == "", ALONE, np.unique(names, return_inverse=True)[1]).astype(
        np.int32
    )


def substitutes_of(state: FilterState, catalogue: Catalogue, nest: np.ndarray) -> Substitutes | None:
    """Return which products compete; or None if no two do.

    Args:
        state: gives each product's revenue.
        catalogue: the products.
        nest: as `nests` numbers them, or below 0 for a product that is alone. Shape [product].
    """
    if np.bincount(nest[nest >= 0]).max(initial=0) < 2:
        return None
    category = np.where(nest >= 0, nest.astype(str), "")
    return Substitutes(category, catalogue.zone, state.tally.takings, catalogue.steepness, catalogue.usual)


def has_path_terms(state: FilterState) -> bool:
    """Tell whether the beliefs of this `state` have terms that only the path of prices can give."""
    return bool(set(state.design.pooled) - {SUBSTITUTES})


def path_of(
    panel: Panel, state: FilterState, catalogue: Catalogue, setup: Setup, substitutes: Substitutes | None
) -> PricePath:
    """Read a panel's prices on the scales that the beliefs were built on.

    Args:
        panel: the pricer's.
        state: says whether its beliefs tell deals from regular prices.
        catalogue: has the scales.
        setup: has the exogeneity test's result.
        substitutes: which products compete, if any do.
    """
    path = read_prices(panel, plain=not has_path_terms(state))
    calibration = path.calibration._replace(
        usual=catalogue.usual,
        reference_elasticity=catalogue.steepness,
        endogeneity=setup.endogeneity,
        bias_scale=setup.bias_scale,
        substitutes=substitutes,
    )
    return replace(path, calibration=calibration)


def latest_terms(
    rows: Rows, state: FilterState, catalogue: Catalogue, setup: Setup, substitutes: Substitutes | None
) -> Context:
    """Return each effect's term in each product's last of these `rows`. The rest are as for `path_of`."""
    state = state.waited(1)
    panel = panel_of(rows.latest(len(rows.time)), state, catalogue, setup, state.assumed)
    path = path_of(panel, state, catalogue, setup, substitutes)
    return {
        tag: last_rows(path, one) for tag, one in effect_terms(setup.shop_model, panel.sales, path)[1].items()
    }
