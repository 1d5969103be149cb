"""The test of whether a blank pricer's first periods are a seller's history.

A seller's prices stand, go on deal and may follow demand, so they need the whole shop model. Prices that the
pricer set itself, or that were drawn at random, do not.
"""

from typing import NamedTuple

import numpy as np

from bayesprice.sales.table import Floats

_PERIODS = 13  # on which the test is decided
_AS_ADVISED = 0.05  # in logs: a price this near the advice is the advice, rounded
_STANDING = 0.04  # in logs: the largest step of a price that stands, or only follows demand
# A share of small steps that random prices seldom reach, and the standard errors by which to exceed it.
_BY_CHANCE, _ERRORS = 0.2, 2.0


class SellerTest(NamedTuple):
    """The counts so far. A test that was given up has no periods left and no steps."""

    periods_left: int = _PERIODS
    steps: int = 0  # from one price of a product to its next
    small_steps: int = 0

    @property
    def is_open(self) -> bool:
        """Whether more periods are needed."""
        return self.periods_left > 0

    @property
    def is_found(self) -> bool:
        """Whether the periods were a seller's."""
        error = np.sqrt(self.steps * _BY_CHANCE * (1 - _BY_CHANCE))
        return not self.is_open and bool(self.small_steps > _BY_CHANCE * self.steps + _ERRORS * error)

    def after(self, price: Floats, last_price: Floats, advised: Floats | None) -> "SellerTest":
        """Count one more period. One in which most prices were the advised ones ends the test.

        Args:
            price: as charged; NaN for a product that was not on sale. Shape [product].
            last_price: the one before; 0 for none.
            advised: the pricer's own, if it was asked for them.
        """
        on_sale = price > 0
        if not on_sale.any():
            return self
        if (
            advised is not None
            and np.mean(np.abs(np.log(price[on_sale] / advised[on_sale])) < _AS_ADVISED) > 0.5
        ):
            return NO_SELLER
        has_step = on_sale & (last_price > 0)
        is_small = np.abs(np.log(price[has_step] / last_price[has_step])) < _STANDING
        return SellerTest(
            self.periods_left - 1, self.steps + len(is_small), self.small_steps + int(is_small.sum())
        )


NO_SELLER = SellerTest(periods_left=0)
