"""An order's own figures, whose sum shows whether its prices have the discount and the tax in them."""

from dataclasses import dataclass

import numpy as np

from bayesprice.sales.groups import Ints, Mask, largest, sums
from bayesprice.sales.meaning.money import HALF_CENT, quantity, unit_price
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.table import Floats

MOST = 0.5  # share of the orders that can tell; refunds, fees and gift cards upset the others' sums
_ROUNDED_FIGURES = 4  # in the sum besides its lines: discount, shipping, tax and total


@dataclass(frozen=True)
class Orders:
    """Each array but the first has an entry for each order. A figure that the file lacks is NaN."""

    of_row: Ints
    goods: Floats  # price times units, over its lines
    subtotal: Floats
    shipping: Floats
    tax: Floats
    total: Floats
    slack: Floats  # what rounding can do to `goods`

    def __len__(self) -> int:
        return len(self.goods)

    def add_up(self, goods: Floats, with_tax: bool) -> Mask:
        """Whether each total is these goods and the shipping, with or without the tax on top."""
        expected = goods + np.nan_to_num(self.shipping) + with_tax * np.nan_to_num(self.tax)
        return np.abs(self.total - expected) <= self.slack + _ROUNDED_FIGURES * HALF_CENT

    def explained_by(self, goods: Floats) -> Mask:
        """Whether each total comes from these goods, wherever the tax is."""
        return self.add_up(goods, False) | self.add_up(goods, True)


def order_numbers(rows: Rows, context: Context) -> Ints:
    """Each row's order, counted from 0. A row with no number is an order by itself."""
    column = context.columns["order"]
    codes = column.codes[rows.place]
    return np.where(column.matches("^$")[codes], len(column.texts) + np.arange(len(rows)), codes)


def read_orders(rows: Rows, order: Ints) -> Orders:
    """Gather each order's figures, whether they stand on its first line or on all.

    Args:
        rows: the file's rows, at the prices known so far.
        order: what `order_numbers` gave for them.
    """
    size, units = int(order.max()) + 1, quantity(rows)
    subtotal, shipping, tax, total = (
        largest(order, rows.numbers[role], size) if role in rows.numbers else np.full(size, np.nan)
        for role in ("subtotal", "shipping", "order_tax", "order_total")
    )
    goods = sums(order, np.nan_to_num(unit_price(rows) * units), size)
    slack = HALF_CENT * (sums(order, np.abs(np.nan_to_num(units)), size) + 1)
    return Orders(order, goods, subtotal, shipping, tax, total, slack)


def mostly(holds: Mask, among: Mask) -> bool:
    """Whether something holds for most of these orders, of which there are some."""
    return bool(among.any() and holds[among].mean() > MOST)
