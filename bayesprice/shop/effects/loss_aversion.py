"""Loss aversion: a rise hurts more at first, until shoppers are used to it (Kalyanaram and Winer, 1995)."""

import numpy as np

from bayesprice.messages import Note
from bayesprice.sales.table import Floats
from bayesprice.shop.effects.effect import Effect
from bayesprice.shop.prices.path import PricePath
from bayesprice.shop.priors import ShopEstimates

_HALF_LIFE = 4.0  # weeks, of the memory of a regular price
_SHOWN = -0.4


class LossAversion(Effect):
    """The further elasticity of a price that is above the regular one that shoppers remember."""

    name = "loss-aversion"
    prior = ((0.75, 0.0, 0.05), (0.25, -1.6, 0.9))
    spread = (0.1, 0.0)
    is_passing = True

    def regressor(self, path: PricePath) -> Floats:
        return np.maximum(path.gap(_HALF_LIFE, with_deals=False) + np.log(path.price / path.regular), 0.0)

    def cost_of_a_rise(self, path: PricePath, estimates: ShopEstimates) -> float:
        return max(-estimates.of(self.name).mean, 0.0) / (1 - path.kept(_HALF_LIFE))

    def notes(self, path: PricePath, estimates: ShopEstimates, period: str) -> list[Note]:
        found = estimates.of(self.name)
        message = (
            f"A rise hurts more at first: a fresh one of 5% loses a further {1 - 1.05**found.mean:.0%} of "
            "sales, "
            "which fades over some weeks. A rise is advised only where it pays for that."
        )
        return [Note(self.name, message)] * found.is_clearly_beyond(_SHOWN)
