"""A launch: a new product sells unusually at first, and is often priced unusually then too."""

import numpy as np

from bayesprice.messages import Note
from bayesprice.sales.table import Floats
from bayesprice.shop.effects.effect import Effect
from bayesprice.shop.prices.path import PricePath
from bayesprice.shop.priors import ShopEstimates
from bayesprice.shop.ragged import first_rows

_HALF_LIFE = 6.0  # weeks, of its novelty
_LATE_DAYS = 28.0  # after the shop's first period, from which a product's first one is its launch
_SHOWN = 0.1


class Launch(Effect):
    """The log of a new product's first demand over what it settles to. Later ageing is the level's drift."""

    name = "launch"
    prior = ((1.0, 0.0, 0.4),)
    spread = (0.25, 0.7)

    def regressor(self, path: PricePath) -> Floats | None:
        first = first_rows(path, path.time)[path.product]
        is_new = (first - path.time.min(initial=np.inf)) * path.period_days >= _LATE_DAYS
        return is_new * path.kept(_HALF_LIFE) ** (path.time - first) if is_new.any() else None

    def notes(self, path: PricePath, estimates: ShopEstimates, period: str) -> list[Note]:
        found = estimates.of(self.name)
        message = (
            f"A new product first sells {np.expm1(found.mean):+.0%} against what it settles to. "
            "That is not taken as the effect of its price."
        )
        return [Note(self.name, message)] * found.is_clearly_beyond(np.copysign(_SHOWN, found.mean))
