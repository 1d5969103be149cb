"""Opens a path, standard input or a data frame, going by content and not by a file's ending."""

import mmap
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, TypeAlias, cast

import numpy as np
import pyarrow as pa

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import (
    SPACE,
    TOP_ROWS,
    Cells,
    Sheet,
    check_columns,
    locator,
    mixed_cells,
    top_rows,
)
from bayesprice.sales.files.decoding import to_utf8
from bayesprice.sales.files.delimited import open_delimited
from bayesprice.sales.files.raw import Bytes, as_bytes, starts_with
from bayesprice.sales.limits import MAX_FILE_BYTES, MAX_ROWS
from bayesprice.sales.log import Log
from bayesprice.sales.options import Options

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame"
Sources: TypeAlias = "Source | Sequence[Source]"

MAPPED_BYTES = 1 << 25
UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV, with no password",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Export the sales as CSV or xlsx",
}


def open_sources(sources: Sources, options: Options, log: Log) -> list[Sheet]:
    several = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not several:
        raise InputError("The list of sales files is empty. Name at least one.")
    paths = [os.path.realpath(source) for source in several if isinstance(source, str | os.PathLike)]
    for path in {path for path in paths if paths.count(path) > 1}:
        raise InputError(f"{os.path.basename(path)} is named twice. Name each file once.")
    return [_open_source(cast(Source, source), options, log) for source in several]


def _open_source(source: Source, options: Options, log: Log) -> Sheet:
    if not isinstance(source, str | os.PathLike):
        return _open_frame(source)
    name = "standard input" if str(source) == "-" else os.fspath(source)
    data = _read_bytes(os.fspath(source), name)
    if starts_with(data, b"PK\x03\x04"):
        from bayesprice.sales.files.workbook import open_workbook

        return open_workbook(data.tobytes(), name, options.sheet, options.column_names, log)
    if options.sheet is not None:
        raise InputError(f"{name} is not an xlsx workbook, so it has no sheets. Drop --sheet.")
    if starts_with(data, b"PAR1"):
        return _open_parquet(data, name)
    for magic, what in UNREADABLE.items():
        if starts_with(data, magic):
            raise InputError(f"{name} is {what}.")
    return open_delimited(to_utf8(data, name, options.encoding, log), name, options.column_names, log)


def check_rows(name: str, rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"{name} has {rows:,} rows, over the limit of {MAX_ROWS:,}. Split it by product.")


def _read_bytes(path: str, name: str) -> Bytes:
    too_large = InputError(f"{name} is over the limit of {MAX_FILE_BYTES / 1e9:g} GB. Split it by product.")
    try:
        if path == "-":
            data = as_bytes(sys.stdin.buffer.read(MAX_FILE_BYTES + 1))
        else:
            file = Path(path).expanduser()
            size = file.stat().st_size
            if size > MAX_FILE_BYTES:
                raise too_large
            with file.open("rb") as stream:
                data = _whole(stream, size)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}. Check the path.") from None
    if len(data) > MAX_FILE_BYTES:
        raise too_large
    return data


def _whole(stream: BinaryIO, size: int) -> Bytes:
    # Mapping spares a copy, but on Windows it stops anyone from mending the file while its error is shown.
    if size >= MAPPED_BYTES and os.name == "posix":
        with suppress(OSError, ValueError):  # not every file system can
            return np.frombuffer(mmap.mmap(stream.fileno(), size, access=mmap.ACCESS_READ), np.uint8)
    return as_bytes(stream.read(size or MAX_FILE_BYTES + 1))  # a pipe has no size


def _open_parquet(data: Bytes, name: str) -> Sheet:
    import pyarrow.parquet

    damaged = InputError(f"{name} is a damaged Parquet file. Export it again.")
    try:
        file = pyarrow.parquet.ParquetFile(pa.BufferReader(pa.py_buffer(data)))
        check_columns(name, len(file.schema_arrow))
        first = next(file.iter_batches(TOP_ROWS), None)
    except (pa.ArrowException, OSError):
        raise damaged from None
    check_rows(name, file.metadata.num_rows)
    fields = file.schema_arrow.names

    def load(columns: list[int]) -> list[Cells]:
        try:
            table = file.read([fields[i] for i in columns])
            # A stored dictionary may list values that no row has.
            stored = (Cells(table[fields[i]]) for i in columns)
            return [Cells(c.values.cast(c.values.type.value_type)) if c.is_encoded else c for c in stored]
        except (pa.ArrowException, OSError, KeyError):
            raise damaged from None

    top = _top([first.column(i).to_pandas() for i in range(len(fields))]) if first else []
    return Sheet(
        name, [field.strip(SPACE) for field in fields], load, locator(name, lambda row: row + 1), top
    )


def _top(columns: list["pd.Series"]) -> list[list[str]]:
    heads = (column.iloc[:TOP_ROWS].astype(object) for column in columns)
    return top_rows(list(zip(*(head.where(head.notna(), None) for head in heads), strict=True)), len(columns))


def _open_frame(frame: "pd.DataFrame") -> Sheet:
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"Sales must be a path, a pandas DataFrame or a list of them, not {type(frame).__name__}."
        )
    check_columns("the data frame", frame.shape[1])
    series = [(str(name), column) for name, column in frame.items()]
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is None and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            name = "date"
        if name is not None and name not in frame.columns:
            series.append((str(name), index.to_series()))

    def cells(column: "pd.Series") -> Cells:
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.cat.remove_unused_categories()
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.dt.start_time
        if column.dtype != object or pd.api.types.infer_dtype(column) == "string":
            try:
                return Cells(
                    pa.chunked_array(pa.table({"cells": pa.array(column, from_pandas=True)})["cells"])
                )
            except (pa.ArrowException, TypeError):
                pass  # a category of mixed kinds, or a sparse column
        return mixed_cells(column.astype(object).where(column.notna(), None).tolist())

    return Sheet(
        "the data frame",
        [name.strip(SPACE) for name, _ in series],
        lambda columns: [cells(series[i][1]) for i in columns],
        locator("the data frame", lambda row: frame.index[row]),
        _top([column for _, column in series]),
    )
