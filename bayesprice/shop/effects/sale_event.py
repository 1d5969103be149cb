"""A sale event: when a whole shop or category goes on deal at once, often everyone is shopping anyway."""

import numpy as np

from bayesprice.messages import Note
from bayesprice.sales.table import Floats
from bayesprice.shop.effects.effect import Effect
from bayesprice.shop.prices.path import PricePath
from bayesprice.shop.priors import ShopEstimates
from bayesprice.shop.substitutes import cells

_MOST = 0.6  # of the shop's products, which must be on deal
_FEWEST = 2  # products on deal in a shop, and one more in a category, where chance would do it more often
_USUAL_DEPTH = 0.25  # of a great sale's cuts. A shallow dip that many share is more likely chance
_SHOWN = 0.1


class SaleEvent(Effect):
    """The shock that all products share in such a period, whatever their own prices."""

    name = "sale-event"
    prior = ((0.4, 0.0, 0.1), (0.6, 0.7, 1.0))

    def regressor(self, path: PricePath) -> Floats | None:
        shop, substitutes = cells(0 * path.product, path.period), path.calibration.substitutes
        cut = np.minimum(1 - path.price / path.regular, 2 * _USUAL_DEPTH) / _USUAL_DEPTH

        def size(cell: np.ndarray, share: float, fewest: int) -> Floats:
            on_deal, count = np.bincount(cell, path.on_deal)[cell], np.bincount(cell)[cell]
            is_event = (on_deal >= fewest) & (on_deal >= share * count)
            return is_event * np.minimum(np.bincount(cell, cut)[cell] / np.maximum(on_deal, 1), 1.0) ** 3

        found = size(shop, _MOST, _FEWEST)
        if substitutes is not None:
            nest = cells(substitutes.nests[path.product], path.period)
            found = np.maximum(found, size(nest, 1.0, _FEWEST + 1))
        return found if found.any() else None

    def notes(self, path: PricePath, estimates: ShopEstimates, period: str) -> list[Note]:
        found = estimates.of(self.name)
        message = (
            "When nearly everything was on deal at once, "
            f"sales were a further {np.expm1(found.mean):.0%} higher. "
            "That is taken as a busy time, and not as the effect of the prices."
        )
        return [Note(self.name, message)] * found.is_clearly_beyond(_SHOWN)
