"""The check of each product's fit against its own sales, which comes before any price rests on it."""

import numpy as np

from bayesprice.sales.table import Sales
from bayesprice.shop.posterior import DemandTable
from bayesprice.shop.ragged import extremes, owners, places, quantiles

_FAR = 20.0  # times the most that it ever sold, or a share of what it lately sells. No season comes near that
_RECENT = 5  # periods
_WILDEST = 100.0  # an elasticity. Petrol beside a rival's pump reaches about a fifth of it


def failed_fits(sales: Sales, table: DemandTable, by_sales: bool) -> np.ndarray:
    """Mark the products whose forecast is not finite, or is far from anything that they sold.

    Args:
        sales: the table that was fitted.
        table: each product's demand in the next period.
        by_sales: False to ask only for finite figures, where the next period need not be like the past.
    """
    count, middle = len(sales.products), table.log_units.shape[1] // 2
    log_units, elasticity = table.log_units[:, middle], table.slopes[:, middle]
    failed = ~np.isfinite(log_units + elasticity + table.cov.sum(axis=(1, 2)) + table.substitution)
    if not by_sales:
        return failed
    owner = owners(sales)
    is_recent = places(sales) >= sales.lengths[owner] - _RECENT
    most = extremes(owner, sales.units, count)[1]
    lately = quantiles(owner, np.where(is_recent, sales.units, np.nan), count, 0.25)
    units = np.exp(np.nan_to_num(log_units).clip(-700, 700))
    return (
        failed
        | (units > _FAR * np.maximum(most, 1.0))
        | (units * _FAR**2 < lately)
        | (np.abs(elasticity) > _WILDEST)
    )


def without(table: DemandTable, failed: np.ndarray) -> DemandTable:
    """Return the table in which each `failed` product sells nothing, surely, so that it spoils no sum."""
    if not failed.any():
        return table
    blank = DemandTable(table.regular, -60.0, -1.0, 0.0, 0.0, 0.0, 1.0, 0.0)
    columns = zip(vars(blank).values(), vars(table).values(), strict=True)
    return DemandTable(
        *(np.where(failed.reshape(-1, *[1] * (old.ndim - 1)), new, old) for new, old in columns)
    )
