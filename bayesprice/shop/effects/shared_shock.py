"""Shocks that the whole shop shares, such as weather or a payday.

They mislead only as far as they happen to move with the price level. So the mean of our own moves is a
regressor (Mundlak, 1978), whose coefficient is as large as chance could make it. Many products that all moved
in one busy month then count as one lesson. `Endogeneity` doubts a seller's prices that moved in step.
"""

import numpy as np

from bayesprice.messages import Note
from bayesprice.sales.table import Floats
from bayesprice.shop.effects.effect import Effect
from bayesprice.shop.prices.path import PricePath
from bayesprice.shop.priors import Parameter, Prior, ShopEstimates, Spread

_WIDEST = 5.0  # of the coefficient. A level that moved so little says nothing anyway


class SharedShock(Effect):
    """The chance slope of shared shocks on the mean x of our moves. Its sd is σ / √Σ(x − x̄)²."""

    name = "shared-shock"

    def regressor(self, path: PricePath) -> Floats | None:
        if not (path.calibration.shared_shock and path.own.any()):
            return None
        level, period = _price_level(path)
        return level[period]

    def priors(self, path: PricePath) -> list[Prior]:
        if not (size := path.calibration.shared_shock):
            return []
        level = _price_level(path)[0]
        sd = size / max(float(np.linalg.norm(level - level.mean())), size / _WIDEST)
        return [Prior([Parameter(self.name, {self.tag: 1.0}, Spread(0.0))], [(1.0, 0.0, sd)])]

    def notes(self, path: PricePath, estimates: ShopEstimates, period: str) -> list[Note]:
        return []


def _price_level(path: PricePath) -> tuple[Floats, np.ndarray]:
    """Each period's mean of our own moves so far; and each row's period."""
    period = np.unique(path.period, return_inverse=True)[1]
    return np.bincount(period, path.own) / np.bincount(period), period
