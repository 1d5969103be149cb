"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.utils.escape import unescape

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import (
    SPACE,
    UNSAVED,
    Cells,
    Sheet,
    cell_text,
    check_columns,
    locator,
    mixed_cells,
    top_rows,
)
from bayesprice.sales.files.headers import find_header
from bayesprice.sales.limits import EXCEL_ROWS, MAX_TITLE_ROWS, MAX_UNPACKED_BYTES
from bayesprice.sales.log import Log, listing

FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")


def open_workbook(data: bytes, name: str, wanted: str | int | None, named: list[str], log: Log) -> Sheet:
    with _reading(name):
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to {unpacked / 1e6:,.0f} MB, over the limit of "
                f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB. Save the sales as CSV."
            )
        book = _book(data, results=True)
        tops = {page.title: _top_rows(page) for page in book.worksheets}
    check_columns(name, max((sum(map(bool, row)) for rows in tops.values() for row in rows), default=0))
    if wanted is None:
        title = _only_sales_sheet(
            name, {t: r for t, r in tops.items() if book[t].sheet_state == "visible"}, named
        )
    else:
        title = _named_sheet(name, list(tops), str(wanted))
    if not any(map(any, tops[title])):
        raise InputError(f"{name}: the sheet {title!r} is empty. Choose another with --sheet.")
    if len(tops) > 1 and wanted is None:
        log.note("sheet", f"Read the sheet {title!r}. Choose another with --sheet.")
    header, _ = find_header(tops[title], named)
    headers = tops[title][header]
    with _reading(name):
        rows = [[_value(cell) for cell in row] for row in _below(book[title], header, len(headers))]
        if _has_formulas(data):
            _mark_unsaved(rows, _below(_book(data, results=False)[title], header, len(headers)))
    numbers = [number for number, row in enumerate(rows, header + 2) if any(cell is not None for cell in row)]
    rows = [rows[number - header - 2] for number in numbers]

    def load(columns: list[int]) -> list[Cells]:
        return [mixed_cells([row[i] for row in rows]) for i in columns]

    top, locate = top_rows(rows, len(headers)), locator(name, numbers.__getitem__)
    return Sheet(name, headers, load, locate, top, day_zero=book.epoch.date())


def _book(data: bytes, results: bool) -> Any:
    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)


def _below(page: Any, header: int, width: int) -> Iterator[Any]:
    page.reset_dimensions()
    return islice(page.iter_rows(min_row=header + 2, max_col=width), EXCEL_ROWS)


def _has_formulas(data: bytes) -> bool:
    """Whether there are formulas that no spreadsheet has worked out, as a missing calculation chain shows."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        pages = (archive.read(name) for name in names if "/worksheets/" in name)
        return "xl/calcChain.xml" not in names and any(map(FORMULA.search, pages))


def _mark_unsaved(rows: list[list[Any]], as_written: Iterator[Any]) -> None:
    """Programs save a formula's result as nothing, or as 0 throughout."""
    formulas: dict[int, list[list[Any]]] = {}
    for row, cells in zip(rows, as_written, strict=False):
        for i in (i for i, cell in enumerate(cells) if cell.data_type == "f"):
            formulas.setdefault(i, []).append(row)
    all_zero = all(row[i] == 0 for i, own in formulas.items() for row in own)
    for i, own in formulas.items():
        for row in own:
            if row[i] is None or (all_zero and len(own) > 1):
                row[i] = UNSAVED


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail in zipfile, in the XML parser or in openpyxl
        raise InputError(
            f"{name} is damaged or is not an xlsx workbook. Save it again as xlsx or CSV."
        ) from error


def _top_rows(page: Any) -> list[list[str]]:
    page.reset_dimensions()  # some programs declare a smaller size than they write
    rows = islice(page.iter_rows(values_only=True), MAX_TITLE_ROWS + 1)
    return [[unescape(cell_text(value)).strip(SPACE) for value in row] for row in rows]


def _only_sales_sheet(name: str, tops: dict[str, list[list[str]]], named: list[str]) -> str:
    known = {title: find_header(rows, named)[1] for title, rows in tops.items() if any(map(any, rows))}
    if not known:
        raise InputError(f"{name} is empty. It needs a header and a row per sale or per period.")
    likely = [title for title in known if known[title] >= min(max(known.values()), 3)]
    if len(likely) > 1:
        raise InputError(
            f"{name}: the sheets {listing(likely)} could each hold the sales. "
            f"Choose one, as in --sheet {likely[0]!r}."
        )
    return likely[0]


def _named_sheet(name: str, titles: list[str], wanted: str) -> str:
    by_name = {str(number): title for number, title in enumerate(titles, 1)}
    by_name |= {title.casefold(): title for title in titles}
    if wanted.casefold() not in by_name:
        raise InputError(f"{name} has no sheet {wanted!r} for --sheet. Its sheets are {listing(titles)}.")
    return by_name[wanted.casefold()]


def _value(cell: Any) -> Any:
    # A code stored as 7 with the format 000 shows as 007.
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    if isinstance(cell.value, str):
        return unescape(cell.value)  # a carriage return is stored as _x000D_
    return "" if cell.data_type == "str" else cell.value  # a formula whose result is empty text
