"""Cells as every kind of source gives them, before they are read as numbers or dates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayesprice.messages import InputError
from bayesprice.sales.groups import Ints, Mask, compact
from bayesprice.sales.limits import MAX_COLUMNS
from bayesprice.sales.table import Floats

SPACE = " \t\r\n\u00a0\u202f\u2009\u200b\u3000\ufeff"
NO_VALUE = r"^(|na|n/a|#n/a|<na>|nan|nat|null|none|\\N|[-–—]+|\.)$"
DASHES = ("-", "--", "---", "–", "––", "—", "——")  # stand for an empty cell in any column, even one of ids
UNSAVED = "=(formula)"  # stands for a workbook's formula that was saved without its result
TOP_ROWS = 200  # enough to tell what a column holds


@dataclass(frozen=True)
class Cells:
    """One column of a source."""

    values: pa.ChunkedArray
    numbers: Floats | None = None  # in a column of mixed kinds: the cells stored as numbers, else NaN

    @property
    def is_text(self) -> bool:
        kind = self.values.type.value_type if self.is_encoded else self.values.type
        return kind in (pa.string(), pa.large_string())

    @property
    def is_encoded(self) -> bool:
        return pa.types.is_dictionary(self.values.type)


@dataclass(frozen=True)
class Sheet:
    """A table whose header has been found. Only the columns in use are loaded."""

    name: str
    headers: list[str]
    load: Callable[[list[int]], list[Cells]]
    locate: Callable[[int, str], str]  # where the user finds a column's cell in the nth row of data
    top: list[list[str]] = field(default_factory=list)  # the first rows, as wide as the header
    semicolons: bool = False  # a sign of a country where 1.234 is over a thousand
    day_zero: date | None = None  # from which a workbook counts its dates
    starts: list[int] = field(default_factory=list)  # of several files: each one's first row, once loaded

    def error(self, row: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.locate(row, column)}: {problem}")

    def sample(self, column: int) -> list[str]:
        """The cells of a column's first rows that are not empty."""
        return [row[column] for row in self.top if row[column]]

    def column(self, place: int) -> "Column":
        return encode(self, self.headers[place], self.load([place])[0])


def locator(name: str, row_label: Callable[[int], object]) -> Callable[[int, str], str]:
    return lambda row, column: f"{name}, row {row_label(row)}, column {column!r}"


def check_columns(name: str, columns: int) -> None:
    """Refuse a table that is too wide, before any work is done on each of its columns."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{name} is over the limit of {MAX_COLUMNS:,} columns. Export it with a row per sale or per "
            "period, and only the columns that are needed."
        )


def top_rows(rows: Sequence[Sequence[Any]], width: int) -> list[list[str]]:
    """The first rows as `Sheet.top` holds them."""
    trimmed = ([cell_text(cell).strip(SPACE) for cell in row[:width]] for row in rows[:TOP_ROWS])
    texts = (["" if cell in DASHES else cell for cell in row] for row in trimmed)
    return [row + [""] * (width - len(row)) for row in texts if any(row)]


@dataclass(frozen=True)
class Column:
    """A column as codes into its distinct texts, so that each text is read only once."""

    sheet: Sheet
    name: str
    codes: Ints
    texts: pa.Array  # trimmed; "" for an empty cell
    numbers: Floats  # per text: its value if the source stored a number, else NaN
    masks: tuple[Mask, ...] = ()  # the rows kept at each turn, to find a row's place in the sheet

    @cached_property
    def is_numeric(self) -> bool:
        """Whether the texts hold only digits, decimal marks and minus signs, and so no word or currency."""
        return not matches(self.texts, r"[^-\d.,]").any()

    def matches(self, pattern: str) -> Mask:
        """Per text: whether it matches, in any case."""
        return matches(self.texts, pattern)

    def keep(self, kept: Mask) -> "Column":
        """These rows alone, with only the texts that they use."""
        if kept.all():
            return self
        used, codes = compact(self.codes[kept], len(self.texts))
        return replace(
            self,
            codes=codes,
            texts=self.texts.filter(pa.array(used)),
            numbers=self.numbers[used],
            masks=(*self.masks, kept),
        )

    def text_at(self, row: int) -> str:
        return self.texts[int(self.codes[row])].as_py()[:60]

    def first_text(self, texts: Mask) -> str:
        return self.text_at(int(np.argmax(texts[self.codes])))

    def in_sheet(self, rows: Any) -> Any:
        """The places that these rows had before any was left out."""
        for kept in reversed(self.masks):
            rows = np.flatnonzero(kept)[rows]
        return rows

    def error_at(self, row: int, problem: str) -> InputError:
        return self.sheet.error(int(self.in_sheet(row)), self.name, problem)

    def refuse(self, texts: Mask, problem: str) -> None:
        """Raise at the first row that holds one of these texts. The problem reads on from the text."""
        if texts.any():
            row = int(np.argmax(texts[self.codes]))
            raise self.error_at(row, f"{self.text_at(row)!r} {problem}")


def matches(texts: pa.Array, pattern: str) -> Mask:
    return pc.match_substring_regex(texts, pattern, ignore_case=True).to_numpy(zero_copy_only=False)


def cell_text(value: Any) -> str:
    """A stored value as it would be typed: 7.0 is "7"."""
    if type(value) is str:
        return value
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, date):
        return value.isoformat()
    return "" if value is None else str(value)


def mixed_cells(values: Sequence[Any]) -> Cells:
    """Python values of any kinds, with None for an empty cell."""
    numeric = (int, float, Decimal, np.number)
    numbers = [float(v) if isinstance(v, numeric) and not isinstance(v, bool) else np.nan for v in values]
    return Cells(pa.chunked_array([[cell_text(v) for v in values]], pa.string()), np.array(numbers))


def loose_column(name: str, values: Sequence[Any]) -> Column:
    """Values that are in no sheet, to be read as cells are."""
    return encode(Sheet(name, [name], lambda _: [], locator(name, str)), name, mixed_cells(values))


def local_times(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """Times as the clock on the wall showed them. On Windows, Arrow may have no table of time zones."""
    if not (pa.types.is_timestamp(values.type) and values.type.tz):
        return values
    return pa.chunked_array([pa.array(values.to_pandas().dt.tz_localize(None))])


def encode(sheet: Sheet, name: str, cells: Cells) -> Column:
    values = local_times(cells.values)
    if cells.is_encoded and (values.null_count or not len(values)):
        values = values.cast(values.type.value_type)
    if pa.types.is_null(values.type):
        values = values.cast(pa.string())
    try:
        encoded = pc.dictionary_encode(values, null_encoding="encode").combine_chunks()
        texts, numbers = _texts_and_numbers(encoded.dictionary)
    except pa.ArrowException:
        raise InputError(
            f"{sheet.name}, column {name!r}: {values.type} is not text, a number or a date. Name another."
        ) from None
    codes = encoded.indices.to_numpy()
    if cells.numbers is not None:
        stored = ~np.isnan(cells.numbers)
        # The number 1.234 and the text "1.234" may differ, so they get separate codes.
        codes = np.where(stored, codes + len(texts), codes)
        texts, numbers = pa.concat_arrays([texts, texts]), np.full(2 * len(texts), np.nan)
        numbers[codes[stored]] = cells.numbers[stored]
        used, codes = np.unique(codes, return_inverse=True)
        texts, numbers = texts.take(used), numbers[used]
    return Column(sheet, name, codes, texts, numbers)


def _texts_and_numbers(distinct: pa.Array) -> tuple[pa.Array, Floats]:
    kind = distinct.type
    texts = distinct.cast(pa.string())
    numbers = np.full(len(texts), np.nan)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        # By way of text, so that a float32 9.99 stays 9.99.
        numbers = texts.cast(pa.float64()).to_numpy(zero_copy_only=False)
    if pa.types.is_floating(kind):
        whole = (numbers == np.rint(numbers)) & (np.abs(numbers) < 2**53)
        digits = pa.array(np.where(whole, numbers, 0).astype(np.int64)).cast(pa.string())
        texts = pc.if_else(whole, digits, pc.if_else(np.isnan(numbers), "", texts))
    texts = pc.utf8_trim(texts.fill_null("") if texts.null_count else texts, SPACE)
    is_dash = pc.is_in(texts, pa.array(DASHES, pa.string()))
    return pc.if_else(is_dash, "", texts) if is_dash.true_count else texts, numbers
