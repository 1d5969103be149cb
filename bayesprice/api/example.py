"""A simulated shop to try the commands on."""

import numpy as np
import pandas as pd

from bayesprice.messages import InputError
from bayesprice.sales.table import Floats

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
_DRIFT, _NOISE = 0.02, 0.12  # of log demand in a week: what lasts, and what does not


class ExampleShop:
    """The coffee shop's history, and then whatever is charged in the weeks after it.

    With several stores, they share their past prices and the drift in demand, and each has its own luck.
    Prices and units are [store, product].
    """

    def __init__(self, seed: int = 0, stores: int = 1) -> None:
        if seed < 0:
            raise InputError(f"--seed must be 0 or more, not {seed}.")
        self._random, self._frames = np.random.default_rng(seed), list[pd.DataFrame]()
        self._weeks = pd.date_range(_FIRST_WEEK, periods=_WEEKS, freq="7D")
        self.products, self.stores = [one[0] for one in _PRODUCTS], [f"store {i + 1}" for i in range(stores)]
        self._usual, self._units, self._elasticity = np.array([product[1:4] for product in _PRODUCTS]).T
        self._level, self._accustomed = np.array([self._history(*product) for product in _PRODUCTS]).T

    def sales(self) -> pd.DataFrame:
        frame = pd.concat(self._frames).sort_values("week", kind="stable", ignore_index=True)
        return frame.drop(columns=["store"] * (len(self.stores) == 1)).assign(source="simulated")

    def lasting_units(self, price: Floats) -> Floats:
        """The truth: a usual week's, once shoppers are used to the prices."""
        return self._units * np.exp(self._level + self._elasticity * (price / self._usual - 1))

    def sell(self, price: Floats) -> None:
        """One more week."""
        random, self._weeks = self._random, self._weeks + pd.Timedelta(weeks=1)
        self._level = self._level + random.normal(0, _DRIFT, len(self.products))
        rush = (self._accustomed / price) ** _STOCKPILING * np.exp(random.normal(0, _NOISE, price.shape))
        self._add(self._weeks[-1:], self.products, price, random.poisson(self.lasting_units(price) * rush))
        self._accustomed = (self._accustomed + price) / 2

    def _add(self, weeks: pd.DatetimeIndex, products: list[str], price: Floats, units: np.ndarray) -> None:
        levels = {"store": self.stores, "week": weeks.strftime("%Y-%m-%d"), "product": products}
        frame = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
        self._frames.append(frame.assign(price=np.resize(price, units.size), units=units.ravel()))

    def _history(
        self,
        name: str,
        usual: float,
        units: float,
        elasticity: float,
        on_sale: int,
        movement: float,
        deals: float,
    ) -> tuple[float, float]:
        """Adds a product's weeks. Gives its level at their end, and the price that shoppers expect."""
        random = self._random
        spells = np.cumsum(random.random(on_sale) < _REVIEW_CHANCE)
        regular = usual * np.exp(movement * random.uniform(-1.5, 1.5, on_sale + 1))[spells]
        on_deal = random.random(on_sale) < deals
        on_deal[-2:] = False, name == _ENDS_ON_DEAL
        price = np.round(regular * (1 - on_deal * random.choice(_DEAL_CUTS, on_sale)), 1)
        accustomed = pd.Series([regular[0], *price]).ewm(halflife=1, adjust=False).mean().to_numpy()
        rush = _DISPLAY**on_deal * (accustomed[:-1] / price) ** _STOCKPILING
        drift = np.cumsum(random.normal(0, _DRIFT, on_sale))
        level = drift + random.normal(0, _NOISE, (len(self.stores), on_sale))
        sold = random.poisson(units * rush * np.exp(level + elasticity * (price / usual - 1)))
        self._add(self._weeks[-on_sale:], [name], price, sold)
        return drift[-1], accustomed[-1]


def example(seed: int = 0) -> pd.DataFrame:
    """Simulated weekly sales of a small coffee shop, with drifting demand and deals that no column marks.

    A deal is put on display, and shoppers stock up on it. One product sells little, one has never changed
    its price, and one is new.
    """
    return ExampleShop(seed).sales()
