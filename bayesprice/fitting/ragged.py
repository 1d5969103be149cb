"""Sums and the like for each product, over rows of unequal number."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats, Sales


def owners(sales: Sales) -> Indices:
    """Each row's product."""
    return np.repeat(np.arange(len(sales.products)), sales.lengths)


def places(sales: Sales) -> Indices:
    """Each row's place in its product's history."""
    return np.arange(len(sales.price)) - np.repeat(sales.offsets[:-1], sales.lengths)


def first_rows(sales: Sales, values: Floats) -> Floats:
    """Each product's first value; 0 for a product with no rows."""
    return np.where(sales.lengths > 0, np.append(values, 0.0)[sales.offsets[:-1]], 0.0)


def last_rows(sales: Sales, values: Floats) -> Floats:
    """Each product's last value; 0 for a product with no rows."""
    return np.where(sales.lengths > 0, np.append(0.0, values)[sales.offsets[1:]], 0.0)


def rises(sales: Sales, values: Floats) -> Floats:
    """Each row's rise from the product's row before; 0 for its first."""
    return np.where(places(sales) > 0, np.diff(values, prepend=0.0), 0.0)


def totals(owner: Indices, values: Any, products: int) -> Floats:
    return np.bincount(owner, values, products).astype(float)


def means(owner: Indices, values: Any, products: int) -> Floats:
    return totals(owner, values, products) / np.maximum(np.bincount(owner, minlength=products), 1)


def medians(owner: Indices, values: Floats, products: int) -> Floats:
    """NaN is passed over, and stands for a product with no values."""
    import pandas as pd

    return pd.Series(values).groupby(owner).median().reindex(range(products)).to_numpy()


def extremes(owner: Indices, values: Floats, products: int) -> tuple[Floats, Floats]:
    """Each product's least and greatest value. NaN is as in `medians`."""
    least, greatest = np.full((2, products), np.nan)
    np.fmin.at(least, owner, values)
    np.fmax.at(greatest, owner, values)
    return least, greatest


def head(sales: Sales, lengths: Indices) -> Sales:
    """The table with only each product's first periods."""
    kept = places(sales) < lengths[owners(sales)]
    rows: dict[str, Any] = {
        name: getattr(sales, name)[kept]
        for name in ("time", "date", "price", "units", "visitors", "stock")
        if getattr(sales, name) is not None
    }
    covariates = {name: replace(old, values=old.values[kept]) for name, old in sales.covariates.items()}
    shorter = replace(sales, offsets=np.append(0, np.cumsum(lengths)), covariates=covariates, **rows)
    return replace(shorter, next_time=last_rows(shorter, shorter.time) + 1)
