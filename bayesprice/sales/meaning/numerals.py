"""Numbers as people write them: 1,234.50, 1.234,50 €, (12.00)."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesprice.sales.files.cells import NO_VALUE, Column, matches
from bayesprice.sales.groups import Mask
from bayesprice.sales.limits import MAX_NUMBER
from bayesprice.sales.meaning.cents import without_float_noise
from bayesprice.sales.table import Floats

CODES = (
    "USD|EUR|GBP|JPY|CNY|CHF|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR|SGD|HKD|KRW|TRY|AED|BGN|HRK"
)
SIGNS = r"[Kk]r\.?|zł|Kč|Ft|Fr\.|Rs\.?|Rp|円|元|лв\.?|kn"
CURRENCY = rf"(?:(?:US|CA|AU|NZ|HK|MX|[ACRS])?\p{{Sc}}|{CODES}|{SIGNS})"
GAP = r"[ \x{a0}\x{202f}\x{2009}]"
PLAIN = r"^-?\d+(\.\d+)?$"
AMBIGUOUS = r"^-?[1-9]\d{0,2}[.,]\d{3}$"

# Applied in order, these leave a sign, digits and separators.
UNDRESS = (
    (r"[−–]", "-"),
    (r"^'|^=?\"(.*)\"$", r"\1"),
    (rf"^([-+(]?){GAP}*{CURRENCY}{GAP}*", r"\1"),
    (rf"{GAP}*{CURRENCY}(\)?)$", r"\1"),
    (r"(\d)[.,]--?$", r"\1"),
    (rf"^\({GAP}*(.*?){GAP}*\)$", r"-\1"),
    (r"^(.*\d)-$", r"-\1"),
    (rf"^(?:\+|(-)){GAP}*", r"\1"),
    (rf"{GAP}|’", "'"),
)


def _grammar(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+|[1-9]\d{{0,2}}(?:'\d{{3}})+"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    return rf"^-?(?:(?:\d+|{grouped}{lakhs})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?$"


GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@dataclass(frozen=True)
class Numerals:
    """A column's distinct texts, and the decimal marks under which each is a number."""

    column: Column
    bare: pa.Array
    fits: dict[str, Mask]
    ambiguous: Mask
    blank: Mask
    percent: Mask

    @property
    def readable(self) -> Mask:
        return self.fits["."] | self.fits[","] | ~np.isnan(self.column.numbers)

    @property
    def marks(self) -> set[str]:
        """The decimal marks that some text proves."""
        return {mark for mark, other in (".,", ",.") if (self.fits[mark] & ~self.fits[other]).any()}


def scan(column: Column, allow_percent: bool = False) -> Numerals:
    written = np.isnan(column.numbers)
    bare = column.texts if written.all() else pc.if_else(written, column.texts, "0")
    plain, percent = matches(bare, PLAIN), np.zeros(len(written), bool)
    blank = ~plain if plain.all() else matches(bare, NO_VALUE)
    if (plain | blank).all():
        ambiguous, fits_point = matches(bare, AMBIGUOUS), written & plain
        pointed = pc.match_substring(bare, ".").to_numpy(zero_copy_only=False)
        fits = {".": fits_point, ",": fits_point & (ambiguous | ~pointed)}
        return Numerals(column, bare, fits, ambiguous, blank, percent)
    full_width = matches(bare, "[０-９]")
    if full_width.any():
        bare = pc.if_else(full_width, pc.utf8_normalize(bare, "NFKC"), bare)
    if allow_percent:
        percent = matches(bare, "%$")
        bare = pc.replace_substring_regex(bare, rf"{GAP}*%$", "")
    for pattern, replacement in UNDRESS:
        bare = pc.replace_substring_regex(bare, pattern, replacement, max_replacements=-1)
    fits = {mark: written & matches(bare, grammar) for mark, grammar in GRAMMARS.items()}
    return Numerals(column, bare, fits, matches(bare, AMBIGUOUS), matches(bare, NO_VALUE), percent)


def read_numbers(
    numerals: Numerals, decimal: str | None, marks_in_file: set[str], one_currency: bool = True
) -> Floats:
    """Each row's number; NaN for an empty cell.

    Args:
        numerals: the scanned column.
        decimal: the decimal mark, if a flag gave it.
        marks_in_file: the decimal marks that other columns prove.
        one_currency: whether to refuse cells with different currency signs.
    """
    column = numerals.column
    column.refuse(~numerals.readable & ~numerals.blank, "is not a number. Correct it, or empty the cell.")
    if one_currency:
        refuse_mixed_currencies(column)
    mark = decimal or _decimal_mark(numerals, marks_in_file)
    written = np.isnan(column.numbers) & ~numerals.blank
    column.refuse(
        written & ~numerals.fits[mark],
        f"is not a number with {mark!r} as the decimal mark. Correct it, or change --decimal.",
    )
    digits = numerals.bare if written.all() else pc.if_else(written, numerals.bare, "0")
    for separator in ("'", "," if mark == "." else "."):
        digits = pc.replace_substring(digits, separator, "")
    parsed = pc.replace_substring(digits, ",", ".").cast(pa.float64()).to_numpy()
    values = np.where(written, parsed / np.where(numerals.percent, 100, 1), column.numbers)
    column.refuse(np.abs(values) >= MAX_NUMBER, "is too large to be right. Correct it, or empty the cell.")
    return (without_float_noise(values) + 0.0)[column.codes]  # adding zero turns -0 into 0


def currency_signs(column: Column) -> NDArray[np.str_]:
    """For each of a column's texts, its currency in one spelling, or ""."""
    if column.is_numeric or not column.matches(CURRENCY).any():
        return np.full(len(column.texts), "")
    found = pc.struct_field(pc.extract_regex(column.texts, f"(?P<sign>{CURRENCY})"), "sign").fill_null("")
    same = {"€": "EUR", "£": "GBP", "US$": "$", "USD": "$"}
    signs = found.dictionary_encode()
    return np.array([same.get(sign, sign) for sign in signs.dictionary.to_pylist()])[signs.indices.to_numpy()]


def mixes_currencies(signs: NDArray[np.str_]) -> bool:
    """Whether what `currency_signs` gave holds two different ones."""
    given = signs[signs != ""]
    return bool((given != given[:1]).any())


def refuse_mixed_currencies(column: Column) -> None:
    """Raise at the first cell whose currency sign differs from the others'."""
    signs = currency_signs(column)
    for first in signs[signs != ""][:1]:
        problem = (
            f"is in another currency than {column.first_text(signs == first)!r}. Convert the file to one."
        )
        column.refuse((signs != "") & (signs != first), problem)


def _decimal_mark(numerals: Numerals, marks_in_file: set[str]) -> str:
    column, marks = numerals.column, numerals.marks
    if len(marks) == 2:
        only = {mark: numerals.fits[mark] & ~numerals.fits[other] for mark, other in (".,", ",.")}
        rare, common = sorted(only, key=lambda mark: np.count_nonzero(only[mark][column.codes]))
        problem = (
            f"has another decimal mark than {column.first_text(only[common])!r}. Write them all one way."
        )
        column.refuse(only[rare], problem)
    if marks or not numerals.ambiguous.any():
        return min(marks, default=".")
    has_comma = matches(numerals.bare, ",").any()
    if len(marks_in_file) == 1:
        (mark,) = marks_in_file
    else:
        mark = "" if has_comma or marks_in_file or column.sheet.semicolons else "."
    # 987 beside 1.234 suggests thousands, whatever the other columns do.
    as_decimal = mark == ("," if has_comma else ".")
    if not mark or (as_decimal and _continues_in_thousands(numerals)):
        column.refuse(
            numerals.ambiguous,
            "could have a decimal mark or a thousands separator. "
            "Say which sign marks decimals in this file: --decimal . or --decimal ,",
        )
    return mark


def _continues_in_thousands(numerals: Numerals) -> bool:
    return bool(matches(numerals.bare, r"^\d{3}$").any() and matches(numerals.bare, r"^\d[.,]\d{3}$").any())
