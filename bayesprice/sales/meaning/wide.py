"""A sheet with a column for each period, turned into a row for each."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from bayesprice.sales.files.cells import NO_VALUE, TOP_ROWS, Cells, Sheet, encode, mixed_cells
from bayesprice.sales.files.headers import key, same_name
from bayesprice.sales.files.stacking import joined
from bayesprice.sales.files.vocabulary import USUAL
from bayesprice.sales.groups import Ints
from bayesprice.sales.log import Log, listing
from bayesprice.sales.meaning.dates import SHORT_MONTH, is_date, month_number
from bayesprice.sales.meaning.non_data_rows import LONG_TOTAL
from bayesprice.sales.options import Options

FEWEST_PERIODS = 3
FEWEST_NUMBERED = 6  # bare numbers might be sizes, unless there are many and they count up by one
CELLS = "sales"  # the name for cells that the file does not name. It is checked for being money
NUMBERED = re.compile(
    r"(?:week|wk|w|kw|woche|semaine|semana|sem|settimana|day|month|period|p)[ _.-]*(\d+)", re.I
)
WEEK_OF = re.compile(r"^(?:w/?[ce]|week (?:of|ending|starting|commencing)|week)\b[ .:]*", re.I)
SERIAL = re.compile(r"4\d{4}(\.0+)?")  # a spreadsheet's count of days
SUMMARY = re.compile(rf"{LONG_TOTAL}|^(avg|average|mean|ytd)\b", re.I)
MEASURES = frozenset().union(
    *(tier for role in ("price", "units", "revenue", "stock") for tier in USUAL[role])
)
AMOUNT_NAMES = frozenset().union(*USUAL["units"], *USUAL["revenue"])


def lengthen(sheet: Sheet, options: Options, log: Log) -> Sheet:
    """The sheet itself, unless its headers are periods.

    A product may have one row of sales, a row for each measure, or columns such as "2025-01-06 price".
    """
    parts = {i: part for i, header in enumerate(sheet.headers) if (part := _period_and_measure(header))}
    periods = list(dict.fromkeys(period for period, _ in parts.values()))
    named = {i for name in options.column_names for i in same_name(name, sheet.headers)}
    has_dates = any(key(header) in USUAL["date"][0] for header in sheet.headers)
    if not _is_calendar(periods) or named & parts.keys() or has_dates:
        return sheet
    others = [
        i for i, header in enumerate(sheet.headers) if i not in parts and (i == 0 or not _sums_up(header))
    ]
    cells = dict(zip([*others, *parts], sheet.load([*others, *parts]), strict=True))
    size = len(cells[next(iter(parts))].values)

    label = next((i for i in others if sum(key(cell) in MEASURES for cell in set(sheet.sample(i))) > 1), None)
    rows_of: dict[str, Ints] = {"": np.arange(size)}
    if label is not None:
        others.remove(label)
        rows_of = _measure_rows(sheet, label, others, cells)
    base = np.max(list(rows_of.values()), axis=0) if label is None else rows_of.pop("")

    # Per long column: for each period the wide column, and for each product the wide row.
    sources: dict[str, tuple[list[int | None], Ints]] = {
        sheet.headers[i]: ([i] * len(periods), base) for i in others
    }
    place_of = {part: i for i, part in parts.items()}
    for measure in dict.fromkeys(measure for _, measure in parts.values()):
        for row_measure, rows in rows_of.items():
            sources[measure or row_measure or CELLS] = ([place_of.get((p, measure)) for p in periods], rows)
    long = {name: _gathered(cells, *source) for name, source in sources.items()}
    measures = [name for name in long if name not in [sheet.headers[i] for i in others]]
    clock = "date" if is_date(periods[0]) or SERIAL.fullmatch(periods[0]) else "period"
    long[clock] = Cells(
        pa.chunked_array([pa.array(_labels(periods)).take(np.repeat(range(len(periods)), len(base)))])
    )

    # An empty cell is a period with no row, as it would be in a list.
    sold = next((name for name in measures if key(name) in AMOUNT_NAMES), measures[0])
    amounts = encode(sheet, sold, long[sold])
    kept = np.flatnonzero(~amounts.matches(NO_VALUE)[amounts.codes])
    columns = [_taken(column, kept) for column in long.values()]

    def locate(row: int, name: str) -> str:
        period, product = divmod(int(kept[row]), len(base))
        places, rows = sources.get(name, sources[sold])
        return sheet.locate(int(rows[product]), sheet.headers[places[period] or 0])

    log.note(
        "wide",
        f"The file has a column for each of {len(periods):,} periods. They were read as rows, with "
        f"{listing([clock, *measures])} as columns.",
    )
    heads = (encode(sheet, "", _taken(column, np.arange(min(len(kept), TOP_ROWS)))) for column in columns)
    top = [
        list(row) for row in zip(*(head.texts.take(head.codes).to_pylist() for head in heads), strict=True)
    ]
    return replace(
        sheet,
        headers=_with_product(list(long), options),
        load=lambda own: [columns[i] for i in own],
        locate=locate,
        top=top,
    )


def _with_product(headers: list[str], options: Options) -> list[str]:
    """The rows are products, whatever heads the first column: a pivot table has "Row Labels" there."""
    known = frozenset().union(*USUAL["product"])
    is_settled = options.named["product"] or any(key(header) in known for header in headers)
    has_a_role = key(headers[0]) in MEASURES or same_name(headers[0], options.column_names)
    return headers if is_settled or has_a_role else ["product", *headers[1:]]


def _period(text: str) -> str | None:
    """A header as the cell of a date column would have it."""
    if found := NUMBERED.fullmatch(text):
        return f"period {int(found[1])}"
    if (found := SHORT_MONTH.fullmatch(text)) and month_number(found[1]):
        return f"1 {found[1]} 20{found[2]}"
    if SERIAL.fullmatch(text):
        return text[:5]
    text = WEEK_OF.sub("", text)
    return text if is_date(text) or month_number(text) or re.fullmatch(r"\d\d?", text) else None


def _period_and_measure(header: str) -> tuple[str, str] | None:
    if period := _period(header):
        return period, ""
    if not re.search(r"\d", header):
        return None
    for cut in re.finditer(r"[ _]+", header):
        left, right = header[: cut.start()].strip(" -:"), header[cut.end() :].strip(" -:")
        for measure, rest in ((left, right), (right, left)):
            if key(measure) in MEASURES and (period := _period(rest)):
                return period, measure
    return None


def _is_calendar(periods: list[str]) -> bool:
    if any(period.isdigit() and not SERIAL.fullmatch(period) for period in periods):
        counts_up = all(map(str.isdigit, periods)) and (np.diff([int(p) for p in periods]) == 1).all()
        return bool(counts_up and len(periods) >= FEWEST_NUMBERED)
    return len(periods) >= FEWEST_PERIODS


def _labels(periods: list[str]) -> list[str]:
    """Months with no year, and weeks whose count starts again, can only be numbered as they stand."""
    numbers = [int(period.split()[-1]) for period in periods if re.fullmatch(r"period \d+", period)]
    restarts = len(numbers) == len(periods) and 0 < np.count_nonzero(np.diff(numbers) < 0) < len(numbers) / 2
    if restarts or all(map(month_number, periods)):
        return [str(i + 1) for i in range(len(periods))]
    return periods


def _sums_up(header: str) -> bool:
    return (
        not header
        or key(header) in AMOUNT_NAMES
        or (bool(SUMMARY.search(header)) and key(header) not in MEASURES)
    )


def _measure_rows(sheet: Sheet, label: int, ids: list[int], cells: dict[int, Cells]) -> dict[str, Ints]:
    """Each product's row for each measure, or -1; and under "" its first row."""
    measure = encode(sheet, sheet.headers[label], cells[label])
    columns = [encode(sheet, sheet.headers[i], cells[i]) for i in ids]
    places = np.arange(len(measure.codes))
    # A pivot table names a product on its first row alone.
    unnamed = np.all([column.matches("^$")[column.codes] for column in columns] or [places > 0], axis=0)
    named_in = np.maximum.accumulate(np.where(unnamed, 0, places))
    keys = np.array([column.codes[named_in] for column in columns] or [0 * places])
    _, first, product = np.unique(keys, axis=1, return_index=True, return_inverse=True)
    rows_of: dict[str, Ints] = {"": first}
    for code, name in enumerate(measure.texts.to_pylist()):
        if name:
            own = np.flatnonzero(measure.codes == code)
            rows_of[name] = np.full(len(first), -1)
            rows_of[name][product[own]] = own
            if len(np.unique(product[own])) < len(own):
                raise measure.error_at(int(own[-1]), f"a product has two rows for {name!r}. Keep one.")
    return rows_of


def _taken(cells: Cells, rows: Ints) -> Cells:
    """These rows; -1 gives an empty cell."""
    numbers = None if cells.numbers is None else np.where(rows < 0, np.nan, cells.numbers[rows])
    values = cells.values.cast(cells.values.type.value_type) if cells.is_encoded else cells.values
    return Cells(values.take(pa.array(rows, mask=rows < 0)), numbers)


def _gathered(cells: dict[int, Cells], places: list[int | None], rows: Ints) -> Cells:
    return joined([mixed_cells([None] * len(rows)) if i is None else _taken(cells[i], rows) for i in places])
