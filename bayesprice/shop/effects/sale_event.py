"""A sale event: when a whole shop or category goes on deal at once, it is often because everyone is shopping."""

import numpy as np

from bayesprice.messages import Note
from bayesprice.sales.table import Floats
from bayesprice.shop.effects.effect import Effect
from bayesprice.shop.prices.path import PricePath
from bayesprice.shop.priors import ShopEstimates
from bayesprice.shop.substitutes import cells

_MOST = 0.6  # of the shop's products, which must be on deal
_FEWEST = 2  # products on deal in a shop, and one more in a category, where chance would do it more often
_SHOWN = 0.1


class SaleEvent(Effect):
    """The shock that all products share in such a period, whatever their own prices."""

    name = "sale-event"
    prior = ((0.4, 0.0, 0.1), (0.6, 0.5, 0.8))

    def regressor(self, path: PricePath) -> Floats | None:
        shop, substitutes = cells(0 * path.product, path.period), path.calibration.substitutes
        on_deal = np.bincount(shop, path.on_deal)[shop]
        is_event = (on_deal >= _FEWEST) & (on_deal > _MOST * np.bincount(shop)[shop])
        if substitutes is not None:
            nest = cells(substitutes.nests[path.product], path.period)
            on_deal = np.bincount(nest, path.on_deal)[nest]
            is_event |= (on_deal > _FEWEST) & (on_deal == np.bincount(nest)[nest])
        return 1.0 * is_event if is_event.any() else None

    def notes(self, path: PricePath, estimates: ShopEstimates, period: str) -> list[Note]:
        found = estimates.of(self.name)
        message = (
            f"When nearly everything was on deal at once, sales were a further {np.expm1(found.mean):.0%} higher. "
            "That is taken as a busy time, and not as the effect of the prices."
        )
        return [Note(self.name, message)] * found.is_clearly_beyond(_SHOWN)
