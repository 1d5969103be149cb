"""The path of each product's price, as the drivers of demand that it makes, and how it goes on."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bayesprice.demand.terms import ADVISED, CARRY_OVER, DEAL, RANDOM
from bayesprice.runtime.pytree import record
from bayesprice.sales.table import Floats
from bayesprice.shop.prices.advice import Advice, followed_share, random_part

PROMOTED_DEPTH = 0.02  # in logs: a smaller dip is no deal, even where a column shows a promotion


@record
class Tracks:
    """Where each product's price stands after its latest period. Every field is [product]."""

    last: Floats  # the price last charged; 0 before the first
    regular: Floats  # the same, unless that was a deal
    run: Floats  # periods on deal so far
    carry_over: Floats
    own: Floats  # the sum of our own moves, over the usual price
    random: Floats  # the part of that which came by chance
    level: Floats  # of prices in general in the coming period, against the fit's
    # What the history showed, and stays as it was.
    usual: Floats
    reference_elasticity: Floats  # a rough elasticity: see `terms.shapes`
    least_depth: Floats  # see `Deals`
    longest: Floats
    fading: Floats  # the share of a carry-over that is left a period later
    inflation: Floats  # of the log level, per period
    followed: Floats  # the share of advice that is charged
    reaction: Floats  # see `ExogeneityTest`
    bias_scale: Floats

    def resting(self) -> dict[str, Floats]:
        """The drivers once the regular price has lasted."""
        none = np.zeros_like(self.own)
        return {DEAL: none, CARRY_OVER: none, ADVISED: self.own - self.random, RANDOM: self.random}

    def without_deals(self, where: np.ndarray) -> "Tracks":
        """These products' last prices stand, and so will their later ones."""
        regular, longest = np.where(where, self.last, self.regular), np.where(where, 0.0, self.longest)
        return replace(self, regular=regular, longest=longest)

    def after(
        self, price: Floats, gap: Floats, promoted: Floats, advice: Advice | None
    ) -> tuple["Tracks", dict[str, Floats]]:
        """One period later, and that period's drivers. NaN is the price of a product that was not on sale.

        `promoted` is 0 to 1, as a column shows. A dip is judged at once, by what became of earlier ones.
        """
        on_sale, is_ours, random, followed = price > 0, np.zeros(len(price), bool), self.random, self.followed
        charged = np.where(on_sale, price, self.last)
        last, regular = (
            np.where(known > 0, known, np.maximum(charged, 1e-300)) for known in (self.last, self.regular)
        )
        charged, unit = np.where(charged > 0, charged, last), self.usual * self.level
        if advice is not None:
            is_ours = on_sale & advice.is_followed(price)
            followed = np.full_like(
                followed, followed_share(advice, np.where(on_sale, price, np.nan), followed[0])
            )
            random = random_part(random, np.where(on_sale, advice.random / unit, np.nan), followed[0])
        least = np.where(promoted > 0, PROMOTED_DEPTH, self.least_depth)
        is_deal = on_sale & ~is_ours & (np.log(regular / charged) > least) & (self.run < self.longest)
        now = np.where(is_deal | ~on_sale, regular, charged)
        sellers = np.where(is_ours, 0.0, np.log(now / regular))
        change = np.log(charged / last) - self.reaction * sellers - (1 - self.reaction) * self.inflation * gap
        after = replace(
            self,
            last=np.where(on_sale, price, self.last),
            regular=np.where(on_sale, now, self.regular),
            run=np.where(on_sale, is_deal * (self.run + 1), self.run),
            carry_over=self.fading**gap * self.carry_over + change,
            own=self.own + is_ours * (charged - regular) / unit,
            random=random,
            level=self.level * np.exp(self.inflation * gap),
            followed=followed,
        )
        return after, {**after.resting(), DEAL: is_deal * (1 - promoted), CARRY_OVER: after.carry_over}


def promotion(values: dict[str, Floats], switches: Collection[str], size: int) -> Floats:
    """How far any column shows a promotion, from 0 to 1."""
    return np.clip(np.max([np.zeros(size), *(values[name] for name in switches)], axis=0), 0.0, 1.0)
