"""A slow response: some shoppers take months to leave a dear product, or to find a cheap one."""

from bayesprice.messages import Note
from bayesprice.sales.table import Floats
from bayesprice.shop.effects.effect import Effect
from bayesprice.shop.prices.path import PricePath
from bayesprice.shop.priors import ShopEstimates

_HALF_LIFE = 10.0  # weeks
_SHOWN = 0.3


class SlowResponse(Effect):
    """The part of the lasting elasticity that a fresh price has yet to feel.

    A history of short moves hardly shows it, so its prior keeps a long rise in doubt until one has lasted.
    """

    name = "slow-response"
    prior = ((0.75, 0.0, 0.04), (0.25, 0.85, 0.35))
    spread = (0.05, 0.0)
    is_passing = True

    def regressor(self, path: PricePath) -> Floats:
        return path.gap(_HALF_LIFE)

    def notes(self, path: PricePath, estimates: ShopEstimates, period: str) -> list[Note]:
        found = estimates.of(self.name)
        message = (
            f"Shoppers take months to answer a price in full: {found.mean:.1f} of the elasticity comes late. "
            "Prices and gains count all of it."
        )
        return [Note(self.name, message)] * found.is_clearly_beyond(_SHOWN)
