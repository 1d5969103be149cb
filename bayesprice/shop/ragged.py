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


def quantiles(owner: Indices, values: Floats, products: int, share: float) -> Floats:
    """NaN is passed over, and stands for a product with no values."""
    import pandas as pd

    grouped = pd.Series(values).groupby(owner)
    return (grouped.median() if share == 0.5 else grouped.quantile(share)).reindex(range(products)).to_numpy()


def cumulated(sales: Sales, values: Floats) -> Floats:
    """Each product's running total."""
    running = np.cumsum(values)
    return running - np.append(0.0, running)[sales.offsets[owners(sales)]]


def latest(sales: Sales, where: np.ndarray) -> Indices:
    """For each row, the latest up to it that is marked; the one before its product's first, if none is."""
    rows = np.arange(len(where))
    return np.maximum.accumulate(np.where(where, rows, rows - places(sales) - 1))


def filled(sales: Sales, values: Floats, default: float, backwards: bool = True) -> Floats:
    """Each NaN as the product's value before it; at its start, if `backwards`, as the first that it has."""
    known, owner = ~np.isnan(values), owners(sales)
    if known.all():
        return values
    rows, first = latest(sales, known), np.full(len(sales.products), default)
    if backwards:
        first[owner[known][::-1]] = values[known][::-1]
    return np.where(rows >= sales.offsets[owner], values[rows], first[owner])


def extremes(owner: Indices, values: Floats, products: int) -> tuple[Floats, Floats]:
    """Each product's least and greatest value. NaN is as in `quantiles`."""
    least, greatest = np.full((2, products), np.nan)
    np.fmin.at(least, owner, values)
    np.fmax.at(greatest, owner, values)
    return least, greatest


def head(sales: Sales, lengths: Indices) -> Sales:
    """The table with only each product's first periods."""
    shorter = sales.keeping(places(sales) < lengths[owners(sales)])
    return replace(shorter, next_time=last_rows(shorter, shorter.time) + 1)
