"""CSV and its relatives."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import pyarrow as pa
import pyarrow.csv

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import SPACE, Cells, Sheet, check_columns, locator, top_rows
from bayesprice.sales.files.headers import find_header
from bayesprice.sales.files.raw import NEWLINE, PIECE_BYTES, Bytes, as_bytes, count_lines, survey
from bayesprice.sales.groups import in_parallel
from bayesprice.sales.limits import MAX_COLUMNS, MAX_TITLE_ROWS
from bayesprice.sales.log import Log, count

DELIMITERS = ",;\t|"
BLOCK_BYTES = 2 * PIECE_BYTES  # so that Arrow takes a piece at once
SAMPLE_BYTES = 1 << 19
ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?")
TIMESTAMP = pa.timestamp("s")


def open_delimited(data: Bytes, name: str, named: list[str], log: Log) -> Sheet:
    """The table in UTF-8 text."""
    if data.min(initial=1) == 0:
        row = count_lines(data[: data.argmin()]) + 1
        raise InputError(
            f"{name}, row {row}: a zero byte shows that the file is damaged or is not text. "
            "Save it again as CSV, TSV, xlsx or Parquet."
        )
    lines = [
        line.decode(errors="ignore")
        for line in data[:SAMPLE_BYTES].tobytes().splitlines(True)[: 2 * MAX_TITLE_ROWS]
    ]
    start_of_file = "".join(lines)
    if not start_of_file.strip(SPACE + DELIMITERS):
        raise InputError(f"{name} is empty. It needs a header and a row per sale or per period.")
    # A mark that never comes cannot fit better than the comma, which wins a tie.
    marks = [mark for mark in DELIMITERS if mark == "," or mark in start_of_file]
    for mark in marks:
        crowded = [line for line in lines if line.count(mark) >= MAX_COLUMNS][:1]
        check_columns(name, max(map(len, _first_rows(crowded, mark)[0]), default=0))
    delimiter = max(marks, key=lambda mark: _fit(lines, mark, named)) if len(marks) > 1 else marks[0]
    rows, ends = _first_rows(lines, delimiter)
    if not rows:
        raise InputError(f"{name} is not a table. Save it as CSV, TSV, xlsx or Parquet.")
    header, _ = find_header(rows, named)
    start = sum(len(line.encode()) for line in lines[: ends[header]])
    widths = Counter(len(row) for row in rows[header + 1 :] if row)
    width = max(len(rows[header]), max(widths, key=widths.__getitem__, default=0))
    body = _Body(
        name, data[start:], ends[header], delimiter, len(rows[header]), width, rows[header + 1 :], log
    )
    headers = [cell.strip(SPACE) for cell in rows[header]]
    top = top_rows(body.sample, len(headers))
    return Sheet(name, headers, body.load, locator(name, body.line_of), top, semicolons=delimiter == ";")


def _first_rows(lines: list[str], delimiter: str) -> tuple[list[list[str]], list[int]]:
    """Rows, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in reader:
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # reported with its row when the body is read
    return rows, ends


def _fit(lines: list[str], delimiter: str, named: list[str]) -> tuple[int, int]:
    rows, _ = _first_rows(lines, delimiter)
    header, known = find_header(rows, named)
    return known, sum(len(row) == len(rows[header]) > 1 for row in rows)


@dataclass(frozen=True)
class _Body:
    """What lies below the header. Arrow reads the regular pieces, and the csv module those that need care."""

    name: str
    data: Bytes
    lines_above: int
    delimiter: str
    header_width: int
    width: int  # more than the header's where each row ends in a delimiter
    sample: list[list[str]]
    log: Log

    def load(self, columns: list[int]) -> list[Cells]:
        pieces, stray, padded = survey(self.data, self.delimiter)
        kinds = {column: self._kind(column) for column in columns}
        as_text = {column: pa.string() if kind == TIMESTAMP else kind for column, kind in kinds.items()}
        tables: list[pa.Table | None] = [None] * len(pieces)
        if self.width == self.header_width and not padded:
            tables = self._read_regular(pieces, kinds)
            if None in tables and as_text != kinds:
                tables = self._read_regular(pieces, as_text)
        if stray and tables[0] is not None:
            self._refuse_open_quote(tables[0].num_rows)
        short = 0
        for i in [i for i, table in enumerate(tables) if table is None]:
            above = self.lines_above + count_lines(self.data[: pieces[i].start])
            copy, shorter = replace(self, data=self.data[pieces[i]], lines_above=above)._regular_copy()
            tables[i], short = self._read(copy, as_text), short + shorter
        if short:
            message = (
                f"Found {count(short, 'row')} shorter than the header, and took the last cells as empty."
            )
            self.log.note("short-rows", message)
        return [Cells(column) for column in pa.concat_tables(tables).columns]

    def line_of(self, row: int) -> int:
        return next(islice(self._records(), row, None))[0]

    def _read_regular(self, pieces: list[slice], kinds: dict[int, pa.DataType]) -> list[pa.Table | None]:
        """None for a piece that needs care. Arrow's own threads would hold twice the memory."""

        def attempt(piece: slice) -> pa.Table | None:
            try:
                return self._read(self.data[piece], kinds)
            except pa.ArrowInvalid:
                return None

        return in_parallel(attempt, pieces)

    def _read(self, text: Bytes, kinds: dict[int, pa.DataType]) -> pa.Table:
        names = [str(i) for i in range(self.header_width)]
        wanted = {names[i]: kind for i, kind in kinds.items()}
        if not len(text):
            return pa.schema(wanted).empty_table()
        is_long = len(text) > BLOCK_BYTES
        return pyarrow.csv.read_csv(
            pa.py_buffer(text),
            pyarrow.csv.ReadOptions(column_names=names, block_size=BLOCK_BYTES, use_threads=is_long),
            # Line ends within quotes matter only to cutting blocks, and finding them takes a pass.
            pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=is_long),
            pyarrow.csv.ConvertOptions(include_columns=list(wanted), column_types=wanted, check_utf8=False),
        )

    def _refuse_open_quote(self, rows_read: int) -> None:
        """Arrow lets a stray quote swallow the rows after it."""
        if rows_read != count_lines(self.data) + (self.data[-1] != NEWLINE):
            for _ in self._records():
                pass

    def _kind(self, column: int) -> pa.DataType:
        """The fastest way for Arrow to hold a column: hashed as it is parsed, unless its cells are varied."""
        cells = [row[column] for row in self.sample if len(row) > column]
        if cells and all(map(ISO_TIME.fullmatch, cells)):
            return TIMESTAMP
        varied = any(":" in cell for cell in cells) or (column == 0 and len(set(cells)) > len(cells) / 10)
        return pa.string() if varied else pa.dictionary(pa.int32(), pa.string())

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not an empty line, with the line on which it starts."""
        stream = io.BytesIO(self.data.tobytes())
        lines: list[str] = []

        def remembered() -> Iterator[str]:
            for line in io.TextIOWrapper(stream, "utf-8", newline=""):
                lines.append(line)
                yield line

        line = self.lines_above + 1
        try:
            for row in csv.reader(remembered(), delimiter=self.delimiter, skipinitialspace=True):
                if len(lines) > 1:
                    list(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True))
                if row:
                    yield line, row
                line += len(lines)
                lines.clear()
        except csv.Error:
            raise InputError(
                f'{self.name}, row {line}: a quote (") opens a cell and is not closed. Close or remove it.'
            ) from None

    def _regular_copy(self) -> tuple[Bytes, int]:
        """With every row as wide as the header, and how many were shorter."""
        copy = io.TextIOWrapper(buffer := io.BytesIO(), "utf-8", newline="")
        writer = csv.writer(copy, delimiter=self.delimiter)
        short = 0
        for line, row in self._records():
            if len(row) != self.header_width:
                if "".join(row[self.header_width :]).strip() or (
                    len(row) > self.width and "".join(row).strip()
                ):
                    raise InputError(
                        f"{self.name}, row {line}: it has {len(row)} cells, and the header has "
                        f"{self.header_width}. Put quotes around any cell that holds {self.delimiter!r}."
                    )
                short += 1 < len(row) < self.header_width
                row = (row + [""] * self.header_width)[: self.header_width]
            writer.writerow(row)
        copy.flush()
        return as_bytes(buffer.getvalue()), short
