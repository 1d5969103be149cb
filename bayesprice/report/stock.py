"""A product's limited stock as a chart: what it has been, how it should run down, and the planned prices."""

from typing import NamedTuple

import numpy as np

from bayesprice.pricing.run_down import RunDown
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.summaries.products import ProductSummary

_LEAST_PAST = 8  # periods of history that are shown, or as many as are left to come


class StockChart(NamedTuple):
    """Time is in periods from now, which is the start of the period to be priced."""

    past_ends: Floats  # of periods
    past_left: Floats  # NaN where the file does not say
    past_prices: Floats
    ends: Floats  # now, and then the end of each stage
    left: Floats  # [3, ends]: expected units, and the ends of their 90% interval
    edges: Floats  # when each planned price begins, and last the date to sell by
    planned: Floats


def stock_chart(
    sales: Sales, ahead: RunDown | None, product: int, summary: ProductSummary
) -> StockChart | None:
    """Return one product's chart of its stock; or None if it is restocked, or has no price.

    Args:
        sales: the table, with its stock column.
        ahead: how every product's stock should run down.
        product: this one's place in the table.
        summary: its advice.
    """
    path = summary.get("planned_prices")
    if ahead is None or sales.stock is None or not isinstance(path, list):
        return None
    rows, periods = slice(*sales.offsets[product : product + 2]), summary["periods_left"]
    past = sales.time[rows] + 1 - sales.next_time[product]
    recent = past > -max(periods, _LEAST_PAST)
    # A short season's stages repeat its last period.
    ends, stages = np.unique(ahead.ends[product], return_index=True)
    lines = [line[product, stages] for line in (ahead.left, ahead.left_low, ahead.left_high)]
    begins = np.flatnonzero(np.diff(path, prepend=0.0))
    return StockChart(
        past[recent],
        sales.stock[rows][recent],
        sales.price[rows][recent],
        np.append(0.0, ends),
        np.insert(lines, 0, summary["stock"], axis=1),
        np.append(begins, periods),
        np.array(path)[begins],
    )
