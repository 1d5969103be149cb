"""A simulated shop to try the commands on."""

import numpy as np
import pandas as pd

from bayesprice.messages import InputError

_WEEKS, _FIRST_WEEK = 78, "2025-01-06"
# Name, usual price, units a week at that price, elasticity there, weeks on sale, and the price's movement.
_PRODUCTS = (
    ("Espresso beans", 12.50, 140, -1.8, 78, 0.10),
    ("Filter papers", 3.20, 260, -1.3, 78, 0.10),
    ("Cold brew", 4.50, 380, -3.3, 78, 0.10),
    ("Green tea", 6.80, 90, -2.5, 78, 0.10),
    ("Travel mug", 18.00, 45, -2.8, 78, 0.04),
    ("Hand grinder", 42.00, 4, -2.2, 78, 0.14),
    ("Oat biscuits", 2.40, 210, -2.0, 78, 0.0),
    ("Chai syrup", 7.50, 60, -2.4, 3, 0.06),
)


def example(seed: int = 0) -> pd.DataFrame:
    """Simulated weekly sales of a small coffee shop, with drifting demand.

    One product sells little, one has never changed its price, and one is new.
    """
    if seed < 0:
        raise InputError(f"--seed must be 0 or more, not {seed}.")
    random, weeks = np.random.default_rng(seed), pd.date_range(_FIRST_WEEK, periods=_WEEKS, freq="7D")
    frames = []
    for name, usual, units, elasticity, on_sale, movement in _PRODUCTS:
        spells = np.cumsum(random.random(on_sale) < 0.4)
        price = np.round(usual * np.exp(movement * random.uniform(-1.5, 1.5, on_sale + 1))[spells], 1)
        level = np.cumsum(random.normal(0, 0.02, on_sale)) + random.normal(0, 0.12, on_sale)
        sold = random.poisson(units * np.exp(level + elasticity * (price / usual - 1)))
        columns = {
            "week": weeks[-on_sale:].strftime("%Y-%m-%d"),
            "product": name,
            "price": price,
            "units": sold,
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames).sort_values("week", kind="stable", ignore_index=True).assign(source="simulated")
