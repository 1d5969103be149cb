"""The contents of a pack, as people write them: 12, 500 g, 6 x 330 ml."""

import re

import numpy as np
from numpy.typing import NDArray

from bayesprice.sales.files.cells import Column, Sheet
from bayesprice.sales.files.headers import key
from bayesprice.sales.files.vocabulary import PACK_SIZES
from bayesprice.sales.table import Floats

# Each unit in grams, millilitres or pieces.
_UNITS = {
    **dict.fromkeys(("g", "gr"), ("mass", 1.0)),
    **dict.fromkeys(("l", "lt", "ltr"), ("volume", 1000.0)),
    **dict.fromkeys(("", "ct", "count", "pc", "pcs", "pk", "pack", "stk", "st", "ea"), ("count", 1.0)),
    "kg": ("mass", 1000.0),
    "oz": ("mass", 28.349523125),
    "lb": ("mass", 453.59237),
    "ml": ("volume", 1.0),
    "cl": ("volume", 10.0),
    "fl oz": ("volume", 29.5735295625),
}
_SIZE = re.compile(r"(?:(\d+) ?[x×] ?)?(\d+(?:[.,]\d+)?)[ -]?([^\W\d][^\d.]*)?\.?")


def holds_pack_sizes(sheet: Sheet, place: int) -> bool:
    """Whether a column's header says that it does, or each of its first cells is a number with a unit."""
    if key(sheet.headers[place]) in PACK_SIZES:
        return True
    found = (_SIZE.fullmatch(cell.casefold()) for cell in set(sheet.sample(place)) or [""])
    return all(one and one[3] in _UNITS for one in found)


def pack_sizes(column: Column) -> tuple[Floats, NDArray[np.str_]]:
    """For each of a column's texts: the amount, or NaN; and what it measures. Only like measures compare."""
    amounts, measures = np.full(len(column.texts), np.nan), [""] * len(column.texts)
    for i, text in enumerate(column.texts.to_pylist()):
        if found := _SIZE.fullmatch(text.casefold()):
            measures[i], scale = _UNITS.get(found[3] or "", (found[3], 1.0))
            digits = found[2].replace(",", "." if not re.fullmatch(r"[1-9]\d*,\d{3}", found[2]) else "")
            amounts[i] = int(found[1] or 1) * float(digits) * scale or np.nan
    return amounts, np.array(measures)
