"""Columns that move price, and demand only through price."""

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.groups import Ints, carry, varies
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.records import Context
from bayesprice.sales.table import Floats


def complete_instruments(
    context: Context, product: Ints, by_period: dict[str, Floats], log: Log
) -> dict[str, Floats]:
    """A finite value for every period. A category gives a series for each level but the most common."""
    instruments: dict[str, Floats] = {}
    for regressor in context.instruments:
        given = {name: by_period[name] for name in regressor.series}
        # A product with no value at all gets a constant, which explains none of its prices.
        filled = {
            name: np.nan_to_num(values if regressor.is_switch else carry(product, values))
            for name, values in given.items()
        }
        if not any(varies(product, values, len(context.products)).any() for values in filled.values()):
            raise InputError(
                f"{context.name}, column {regressor.column!r}: it never changes within a product, so it "
                f"cannot explain a change of price. Drop --instrument {regressor.column!r}."
            )
        if empty := max(int(np.isnan(values).sum()) for values in given.values()):
            taken = "off" if regressor.is_switch else "the product's last known value"
            log.note(
                "instrument-filled",
                f"The instrument {regressor.column!r} is empty in {count(empty, 'period')}, "
                f"taken as {taken}.",
            )
        instruments |= filled
    return instruments
