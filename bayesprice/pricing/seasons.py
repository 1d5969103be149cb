"""Which products of a file must sell by a date, and on what terms."""

import numpy as np

from bayesprice.policies.stock import Stock
from bayesprice.sales.table import Sales

DEEPEST_CUT = 0.25  # of the lowest price seen: how far down the default range reaches, to clear stock


def is_dated(sales: Sales) -> np.ndarray:
    return np.isfinite(sales.amounts.get("periods_left", np.full(len(sales.products), np.nan)))


def stock_of(sales: Sales, markdown_only: bool) -> tuple[Stock | None, dict[int, str]]:
    """None if every product is restocked. Also the reason for each product that cannot be priced."""
    dated = is_dated(sales)
    if not dated.any():
        return None, {}
    left, periods = sales.amounts["stock_now"], sales.amounts["periods_left"]
    faults = {}
    for i in np.flatnonzero(dated & ~((left > 0) & (periods >= 1))).tolist():
        if np.isnan(left[i]):
            faults[i] = "It has a date to sell by, but no stock figure. Fill in its stock, or clear its date."
        elif left[i] < 0:
            faults[i] = (
                f"Its stock comes to {left[i]:g}: it is negative, or more has sold than there was. "
                "Correct its latest stock figure."
            )
        elif periods[i] < 1:
            faults[i] = "Its date to sell by has passed. Give it a later one, or none if it is restocked."
        else:
            faults[i] = "It is sold out, so there is nothing left to price."
    dated &= ~np.isin(np.arange(len(dated)), list(faults))
    return Stock(np.where(dated, left, np.inf), np.where(dated, periods, 0.0), dated & markdown_only), faults
