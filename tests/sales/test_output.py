import csv
import io
import os

import openpyxl
import pandas as pd
import pytest

from bayesprice.messages import InputError
from bayesprice.sales.output import csv_bytes, refuse_overwriting, write_atomically, xlsx_bytes

FRAME = pd.DataFrame({"=id": ["007", "=1+1", "\t@x", "a\x00\r\nb"], "change": [-0.5, 2, None, float("inf")]})


def test_writing_keeps_the_mode_and_leaves_nothing_behind(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_bytes(b"old")
    path.chmod(0o640)
    write_atomically(path, b"new")
    assert (path.read_bytes(), path.stat().st_mode & 0o777, os.listdir(tmp_path)) == (
        b"new",
        0o640,
        [path.name],
    )


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "prices.csv"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="No space"):
        write_atomically(path, b"new")
    assert (path.read_bytes(), os.listdir(tmp_path)) == (b"old", [path.name])
    with pytest.raises(InputError, match="does not exist"):
        write_atomically(tmp_path / "missing" / "prices.csv", b"")


def test_the_input_is_never_overwritten(tmp_path):
    source = tmp_path / "sales.csv"
    source.write_text("x")
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    for name in ("soft", "hard", "other/../sales.csv"):
        with pytest.raises(InputError, match="sales file itself"):
            refuse_overwriting(tmp_path / name, source)
    refuse_overwriting(tmp_path / "new.csv", source)
    refuse_overwriting(source, FRAME)


def test_csv_holds_no_formula():
    rows = list(csv.reader(io.StringIO(csv_bytes(FRAME).decode())))
    assert rows == [["'=id", "change"], ["007", "-0.5"], ["'=1+1", "2.0"], ["' @x", ""], ["a   b", ""]]


def test_xlsx_holds_text_as_text():
    data = xlsx_bytes(FRAME)
    book = openpyxl.load_workbook(io.BytesIO(data))
    assert [(cell.value, cell.data_type) for cell in book.active["A"]] == [
        (text, "s") for text in ("=id", "007", "=1+1", " @x", "a   b")
    ]
    assert [cell.value for cell in book.active["B"]] == ["change", -0.5, 2, None, None]
    assert (data, book.properties.modified.year) == (xlsx_bytes(FRAME), 2000)
