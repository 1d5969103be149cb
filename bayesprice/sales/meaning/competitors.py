"""Competitors' prices: which columns hold one, and whether they can be used."""

import re

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import Column, Sheet
from bayesprice.sales.files.headers import phrase
from bayesprice.sales.meaning import type_inference
from bayesprice.sales.meaning.covariates import Regressor
from bayesprice.sales.meaning.numerals import read_numbers, scan

MOST_FOUND = 3  # columns that are used unasked. More of them move together, and cannot be told apart
_COMPETITOR = re.compile(
    r"\b(comp|competit\w*|rival\w*|konkurr\w*|(wett|mit)bewerb\w*|concurr\w*|concorr\w*|competencia|competidor\w*)"
    r"(?![a-z])"
)
_PRICE = re.compile(r"price|preis|prix|precio|preco|prezzo|prijs")
_NO_PRICE = re.compile(r"\b(index|ratio|gap|diff\w*|delta|rank|pct|percent|vs|lag\w*|count|flag|log)\b")


def may_be_competitor(sheet: Sheet, place: int) -> bool:
    """Tell whether the column at this `place` is headed as a competitor's price, and holds numbers."""
    return names_a_competitor(sheet.headers[place]) and type_inference.numbers(sheet, place)


def names_a_competitor(header: str) -> bool:
    """Tell whether a column with this `header` is headed as a competitor's price."""
    name = phrase(header)
    is_price = _PRICE.search(name) or _COMPETITOR.fullmatch(name.rstrip("0123456789 "))
    is_named = _COMPETITOR.search(name) and is_price and not _NO_PRICE.search(name)
    return bool(is_named)


def read_competitor(column: Column, decimal: str | None, marks: set[str], is_named: bool) -> Regressor | None:
    """Read a competitor's prices. An empty cell or a 0 says that none was seen.

    Args:
        column: its cells.
        decimal: the decimal mark, if a flag gives it.
        marks: those that the file's other numbers use.
        is_named: whether a flag names it. If not, a column that cannot be prices gives None and no error.
    """
    try:
        values = read_numbers(scan(column), decimal, marks)
        if np.any(values < 0):
            raise column.error_at(
                int(np.argmax(values < 0)), "a competitor's price cannot be negative. Correct it."
            )
        if not np.any(values > 0):
            raise InputError(
                f"{column.sheet.name}: the column {column.name!r} has no prices. Drop --competitor."
            )
    except InputError:
        if is_named:
            raise
        return None
    series = {column.name: np.where(values > 0, values, np.nan)}
    return Regressor(column.name, series, is_switch=False, is_named=is_named, is_competitor=True)
