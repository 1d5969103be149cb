"""Arithmetic on what rows paid, whether the file gives a unit's price or a line's takings."""

import numpy as np

from bayesprice.sales.files.cells import Column
from bayesprice.sales.groups import Mask, carry_back, carry_forward
from bayesprice.sales.meaning.cents import CENT, without_float_noise
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.table import Floats

HALF_CENT = 0.0051  # what rounding can do to one figure, and a little for floating point
FULL = "undiscounted"  # among a row's numbers: its unit price before any discount; NaN if it had none


def ratio(top: Floats, bottom: Floats) -> Floats:
    """NaN where it has no meaning."""
    return top / np.where(bottom > 0, bottom, np.nan)


def money_column(context: Context) -> Column:
    return context.columns["price" if "price" in context.columns else "revenue"]


def quantity(rows: Rows) -> Floats:
    numbers = rows.numbers
    return numbers["units"] if "units" in numbers else ratio(numbers["revenue"], numbers["price"])


def unit_price(rows: Rows) -> Floats:
    numbers = rows.numbers
    return numbers["price"] if "price" in numbers else ratio(numbers["revenue"], numbers["units"])


def full_price(rows: Rows) -> Floats:
    price = unit_price(rows)
    return (
        np.where(np.isnan(rows.numbers[FULL]), price, rows.numbers[FULL]) if FULL in rows.numbers else price
    )


def with_price(rows: Rows, price: Floats) -> Rows:
    """With this unit price, where it is known."""
    changed = ~np.isnan(price) & (price != unit_price(rows))
    new = {"price": price, "revenue": price * quantity(rows)}
    return rows.with_numbers(
        **{
            role: np.where(changed, new[role], rows.numbers[role])
            for role in new.keys() & rows.numbers.keys()
        }
    )


def in_cents(amounts: Floats) -> Mask:
    return np.abs(amounts - np.round(amounts, 2)) < 1e-7


def rounded_like(price: Floats, original: Floats) -> Floats:
    """To the cent where the original was in cents, as a till would. Half a cent goes to the customer."""
    return np.where(in_cents(original) & (original >= 10 * CENT), np.round(price - 1e-9, 2), price)


def to_the_cent(price: Floats) -> Floats:
    """Prices that were worked out, rounded as a label shows them. Those under 1 may have finer steps."""
    return np.where(price >= 1, np.round(price, 2), without_float_noise(np.nan_to_num(price)) + 0 * price)


def nearest(rows: Rows, price: Floats, known: Floats) -> Floats:
    """Of a product's last known price and its next, the one that is closer to each row's."""
    before, after = carry_forward(rows.product, known), carry_back(rows.product, known)
    return np.where(np.isnan(before) | (np.abs(after - price) < np.abs(before - price)), after, before)
