"""A simulated shop to try the commands on."""

import numpy as np
import pandas as pd

from bayesprice.messages import InputError

_WEEKS, _FIRST_WEEK = 78, "2025-01-06"
# Name, usual price, units a week at that price, lasting elasticity there, weeks on sale, the regular price's
# movement, and the share of weeks with a deal.
_PRODUCTS = (
    ("Espresso beans", 12.50, 140, -1.6, 78, 0.07, 0.15),
    ("Filter papers", 3.20, 260, -1.3, 78, 0.07, 0.10),
    ("Cold brew", 4.50, 380, -3.3, 78, 0.07, 0.15),
    ("Green tea", 6.80, 90, -2.5, 78, 0.07, 0.15),
    ("Travel mug", 18.00, 45, -2.8, 78, 0.04, 0.10),
    ("Hand grinder", 42.00, 4, -2.2, 78, 0.10, 0.0),
    ("Oat biscuits", 2.40, 210, -2.0, 78, 0.0, 0.0),
    ("Chai syrup", 7.50, 60, -2.4, 3, 0.06, 0.0),
)
_ENDS_ON_DEAL = "Green tea"  # to show advice that starts from the regular price
_REVIEW_CHANCE = 0.12  # a regular price lasts about two months
_DEAL_CUTS = (0.2, 0.25, 0.3)
_DISPLAY = 1.4  # times the sales, while a deal is on show
_STOCKPILING = 1.0  # the elasticity against the price that shoppers are used to


def example(seed: int = 0) -> pd.DataFrame:
    """Simulated weekly sales of a small coffee shop, with drifting demand and deals that no column marks.

    A deal is put on display, and shoppers stock up on it. One product sells little, one has never changed
    its price, and one is new.
    """
    if seed < 0:
        raise InputError(f"--seed must be 0 or more, not {seed}.")
    random, weeks = np.random.default_rng(seed), pd.date_range(_FIRST_WEEK, periods=_WEEKS, freq="7D")
    frames = []
    for name, usual, units, elasticity, on_sale, movement, deals in _PRODUCTS:
        spells = np.cumsum(random.random(on_sale) < _REVIEW_CHANCE)
        regular = usual * np.exp(movement * random.uniform(-1.5, 1.5, on_sale + 1))[spells]
        on_deal = random.random(on_sale) < deals
        on_deal[-2:] = False, name == _ENDS_ON_DEAL
        price = np.round(regular * (1 - on_deal * random.choice(_DEAL_CUTS, on_sale)), 1)
        accustomed = pd.Series([regular[0], *price[:-1]]).ewm(halflife=1, adjust=False).mean().to_numpy()
        rush = _DISPLAY**on_deal * (accustomed / price) ** _STOCKPILING
        level = np.cumsum(random.normal(0, 0.02, on_sale)) + random.normal(0, 0.12, on_sale)
        sold = random.poisson(units * rush * np.exp(level + elasticity * (price / usual - 1)))
        columns = {
            "week": weeks[-on_sale:].strftime("%Y-%m-%d"),
            "product": name,
            "price": price,
            "units": sold,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames).sort_values("week", kind="stable", ignore_index=True).assign(source="simulated")
