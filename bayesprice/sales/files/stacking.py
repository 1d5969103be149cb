"""Several sources as one sheet."""

import numpy as np
import pyarrow as pa

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import Cells, Sheet, local_times
from bayesprice.sales.files.headers import same_name
from bayesprice.sales.log import count, listing


def stack(sheets: list[Sheet]) -> Sheet:
    """One below the other. Columns are matched by name, and only those in use must be in every file."""
    first = sheets[0]
    if len(sheets) == 1:
        return first
    if len({sheet.day_zero for sheet in sheets if sheet.day_zero is not None}) > 1:
        raise InputError(
            f"{first.name} and the other workbooks count dates from different years. Save as CSV."
        )
    headers = list(first.headers)
    for sheet in sheets[1:]:
        headers += [header for header in sheet.headers if header and not same_name(header, headers)]
    places = [_places(headers, sheet) for sheet in sheets]
    starts: list[int] = []

    def load(columns: list[int]) -> list[Cells]:
        for sheet, own in zip(sheets, places, strict=True):
            if missing := [headers[i] for i in columns if i not in own]:
                raise InputError(
                    f"{sheet.name} has no column {listing(missing)}, unlike the other files. "
                    "Export them all with the same columns."
                )
        parts = [sheet.load([own[i] for i in columns]) for sheet, own in zip(sheets, places, strict=True)]
        starts[:] = np.cumsum([0, *(len(part[0].values) for part in parts[:-1])]).tolist()
        return [joined(list(pieces)) for pieces in zip(*parts, strict=True)]

    def locate(row: int, column: str) -> str:
        part = int(np.searchsorted(starts, row, "right")) - 1
        return sheets[part].locate(row - starts[part], column)

    top = [
        [row[own[i]] if i in own else "" for i in range(len(headers))]
        for sheet, own in zip(sheets, places, strict=True)
        for row in sheet.top
    ]
    name = f"{first.name} and {count(len(sheets) - 1, 'more file')}"
    day_zero = next((sheet.day_zero for sheet in sheets if sheet.day_zero is not None), None)
    return Sheet(
        name, headers, load, locate, top, any(sheet.semicolons for sheet in sheets), day_zero, starts
    )


def _places(headers: list[str], sheet: Sheet) -> dict[int, int]:
    """Where the sheet has each of the headers."""
    if sheet.headers == headers[: len(sheet.headers)]:
        return {i: i for i in range(len(sheet.headers))}
    return {i: found[0] for i, header in enumerate(headers) if (found := same_name(header, sheet.headers))}


def joined(parts: list[Cells]) -> Cells:
    """Columns end to end. Those of different kinds become text, and keep their numbers beside it."""
    if len({part.values.type for part in parts}) == 1 and all(part.numbers is None for part in parts):
        chunks = [chunk for part in parts for chunk in part.values.chunks]
        return Cells(pa.chunked_array(chunks, parts[0].values.type))
    texts, numbers = [], []
    for part in parts:
        kind, text = part.values.type, local_times(part.values).cast(pa.string())
        if part.numbers is not None:
            numbers.append(part.numbers)
        elif pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
            numbers.append(text.cast(pa.float64()).to_numpy())
        else:
            numbers.append(np.full(len(text), np.nan))
        texts += text.chunks
    return Cells(pa.chunked_array(texts, pa.string()), np.concatenate(numbers))
