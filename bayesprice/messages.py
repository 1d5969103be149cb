"""The two ways in which bayesprice speaks up: an error that stops, and a note that does not."""

import math
from typing import NamedTuple


class InputError(ValueError):
    """Input that cannot be used. The message names the place and the fix."""


class Note(NamedTuple):
    """A doubt or an assumption: a stable code for programs and a sentence for people."""

    code: str
    message: str


def price_text(price: float) -> str:
    """With cents, and more digits only where a small price needs them. A dash for none."""
    if not math.isfinite(price):
        return "-"
    decimals = 2 if not 0 < price < 1 or round(price, 2) == price else 2 - math.floor(math.log10(price))
    return f"{price:,.{decimals}f}"
