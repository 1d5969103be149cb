import io
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from bayesprice.messages import InputError
from bayesprice.sales import read_sales


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


def saved(frame, method, **options):
    getattr(frame, method)(buffer := io.BytesIO(), index=False, **options)
    return buffer.getvalue()


FORMS = {
    "clean": csv,
    "bom": lambda f: csv(f).encode("utf-8-sig"),
    "utf-16": lambda f: csv(f, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda f: csv(f).encode("utf-16-be"),
    "german": lambda f: csv(f, sep=";", decimal=",", date_format="%d.%m.%Y").encode("cp1252"),
    "american": lambda f: csv(
        f.assign(price=f.price.map("${:,.2f}".format), units=f.units.map("{:,}".format)),
        date_format="%m/%d/%y",
    ),
    "title and total": lambda f: "Sales report\nDate:,today\n\n" + csv(f) + "Total,,,6017\nMade by Till 3\n",
    "total without a date": lambda f: csv(f) + ",Total,,6017\n",
    "empty rows": lambda f: csv(f).replace("\n", "\n\n,,,\n"),
    "bare CR": lambda f: csv(f, lineterminator="\r"),
    "trailing commas": lambda f: "week,sku,price,units\n" + csv(f.assign(end=""), header=False),
    "headers": lambda f: csv(f.set_axis([" WEEK", "Sku", "Unit Price (€)", "Units_Sold"], axis=1)),
    "two files joined": lambda f: csv(f[:4]) + csv(f[4:]),
    "revenue": lambda f: csv(f.assign(revenue=(f.price * f.units).round(2)).drop(columns="price")).replace(
        "Café,0,0.0", "Café,0,"
    ),
    "xlsx": lambda f: saved(f, "to_excel", startrow=2, startcol=1),
    "parquet": lambda f: saved(f.astype({"price": "float32", "sku": "category"}), "to_parquet"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_table(read, weekly, form):
    if form == "revenue":
        weekly.loc[6, "price"] = 1199.0  # nothing sold, so the last price is carried
    sales = read(FORMS[form](weekly))
    assert sales.products == ["007", "Café"]
    assert sales.price.tolist() == weekly.price.tolist()
    assert sales.units.tolist() == weekly.units.tolist()
    assert sales.date.tolist() == weekly.week.dt.date.tolist()
    assert (sales.period, sales.time.tolist(), sales.next_time.tolist()) == ("week", [0, 1, 2, 3] * 2, [4, 4])


def test_frames_of_any_dtypes(read, weekly, assert_same):
    expected = read(csv(weekly))
    for frame in (
        weekly,
        weekly.astype(object),
        weekly.convert_dtypes(),
        weekly.set_index(["sku", "week"]),
        weekly.assign(sku=pd.Categorical(weekly.sku, ["unused", "Café", "007"])),
        weekly.assign(week=weekly.week.dt.tz_localize("Asia/Tokyo")),
        weekly.assign(week=weekly.week.dt.to_period("W")),
    ):
        assert_same(read_sales(frame), expected)


def test_sales_are_called_simulated_only_if_all_say_so(read, weekly):
    assert "simulated" in dict(read(csv(weekly.assign(source="simulated"))).notes)
    assert "simulated" not in dict(read(csv(weekly.assign(source=["simulated", "web"] * 4))).notes)


def test_several_currencies_are_pointed_out_unless_they_are_priced_apart(read, weekly):
    mixed = csv(weekly.assign(currency=["EUR", "USD"] * 4))
    assert "'EUR', 'USD'" in dict(read(mixed).notes)["mixed-currencies"]
    assert read(mixed, product=["sku", "currency"]).notes == []
    assert read(csv(weekly.assign(currency=["EUR", "eur"] * 4))).notes == []


@pytest.fixture
def in_pieces(monkeypatch):
    """Treats a small file as a large one: mapped, and cut about every other line."""
    monkeypatch.setattr("bayesprice.sales.files.raw.PIECE_BYTES", 40)
    monkeypatch.setattr("bayesprice.sales.files.sources.MAPPED_BYTES", 1)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_alike_in_pieces(read, weekly, assert_same, request, form):
    whole = read(FORMS[form](weekly))
    request.getfixturevalue("in_pieces")
    assert_same(read(FORMS[form](weekly)), whole)


@pytest.mark.parametrize("remark", ['"a\n2024-06-03,9,1,1,b\n""c"""', '12" wide', ' "a, b"'])
def test_pieces_are_never_cut_within_quotes(read, weekly, in_pieces, remark):
    sales = read(csv(weekly.assign(remark="R")).replace(",R\n", f",{remark}\n"))
    assert (sales.products, sales.units.tolist()) == (["007", "Café"], weekly.units.tolist())


def test_a_fault_in_a_late_piece_is_named_by_its_row(read, weekly, in_pieces):
    with pytest.raises(InputError, match="row 10: it has 5 cells"):
        read(csv(weekly) + "2024-01-29,007,1,299,2\n")


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S.%f+01:00", "%m/%d/%Y %H:%M", "%Y-%m-%d %I:%M %p"]
)
def test_times_of_day_read_alike_in_any_spelling(read, assert_same, in_pieces, spelling):
    times = pd.date_range("2024-01-10 13:05", "2024-01-14 09:00", freq="97min")
    lines = pd.DataFrame({"date": times, "price": 2, "units": range(1, len(times) + 1)})
    assert_same(read(csv(lines, date_format=spelling)), read_sales(lines))
    assert_same(read(csv(lines, date_format=spelling) + "Total,,1\n\n"), read(csv(lines) + "Total,,1\n"))


def test_standard_input(weekly, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(csv(weekly).encode())))
    assert read_sales("-").units.sum() == 6017


def test_workbook_sheets_formats_and_rows(read):
    book = openpyxl.Workbook()
    for page in (book.active, book.create_sheet("Other")):
        for row in (["sku", "price", "units"], [7, 1.234, 3], [], [7, "2.5", 4]):
            page.append(row)
        page["A2"].number_format = page["A4"].number_format = "000"
    book["Other"]["C4"] = "many"
    book.save(buffer := io.BytesIO())
    sales = read(buffer.getvalue(), sheet="Sheet")
    assert (sales.products, sales.price.tolist()) == (["007"], [1.234, 2.5])
    with pytest.raises(InputError, match="--sheet 'Sheet'"):
        read(buffer.getvalue())
    with pytest.raises(InputError, match="row 4, column 'units'"):
        read(buffer.getvalue(), sheet="other")


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("", {}, "is empty"),
        ("price,units\n", {}, "no sales"),
        (b"PK\x03\x04 cut short", {}, "damaged"),
        (b"PAR1 cut short", {}, "damaged"),
        ("sku,units\nA,1\n", {}, "--price COL"),
        ("price,units\n1,2\n", {"units": "unit"}, "Did you mean 'units'"),
        ("price,units\n1,2\n", {"units": "price", "price": "price"}, "both name"),
        ("price,units\n1,2\n", {"period": "week"}, "no dates"),
        ("list price,sale price,units\n2,1,3\n", {}, "--price 'list price'"),
        ('Title\n\nprice,units,note\n1,2,"a\nb"\n\n1,x,\n', {}, "row 7, column 'units': 'x' is not a number"),
        ("price,units\n1,2\n-1,2\n", {}, "row 3, column 'price'.*negative"),
        ("price,units\n1,2\n1,299,2\n", {}, "row 3: it has 3 cells"),
        ('price,units,note\n1,2,"open\n1,3,x\n1,4,y\n', {}, "row 2: a quote"),
        ("price,units\n$1,2\n€1,2\n", {}, "another currency"),
        ("price,units\n0,2\n", {}, "no usable rows: 1 with a price of 0"),
        ("price,sales\n2.5,$25\n", {}, "--revenue 'sales'"),
        ("sku,price,units\n4.00638E+12,1,2\n", {}, "spreadsheet has rounded"),
        ("price,units,seen\n1,5,4\n", {"visitors": "seen"}, "row 2, column 'units'.*visitors"),
        (
            "date,price,units\n" + "".join(f"2024-01-{d},1,2\n" for d in range(10, 20)) + "2042-01-20,1,2",
            {},
            "row 12",
        ),
        ("week,price,units\n" + "".join(f"{w},1,2\n" for w in (49, 50, 51, 52, 1, 2)), {}, "row 6.*year"),
    ],
)
def test_bad_input_names_the_place_and_the_fix(read, content, flags, message):
    with pytest.raises(InputError, match=message):
        read(content, **flags)


@pytest.mark.parametrize(
    ("limit", "form"),
    [
        ("files.sources.MAX_FILE_BYTES", "clean"),
        ("files.sources.MAX_ROWS", "parquet"),
        ("files.workbook.MAX_UNPACKED_BYTES", "xlsx"),
        ("meaning.products.MAX_PRODUCTS", "clean"),
        ("periods.clock.MAX_PERIODS", "clean"),
    ],
)
def test_limits(read, weekly, monkeypatch, limit, form):
    monkeypatch.setattr(f"bayesprice.sales.{limit}", 1)
    with pytest.raises(InputError, match="over the limit"):
        read(FORMS[form](weekly))


@pytest.mark.parametrize(
    ("name", "product", "price", "units"),
    [
        ("gadgets_weekly", "sku", "price", "weekly_sales"),
        ("cheese", "RETAILER", "PRICE", "VOLUME"),
        ("oj", "brand", "price", "sales"),
        ("brazil_daily", None, "Price", "Sales"),
        ("bednets", None, "Price", "Purchases"),
    ],
)
def test_real_files_need_no_flags(real_data, name, product, price, units):
    sales, frame = read_sales(real_data / f"{name}.csv"), pd.read_csv(real_data / f"{name}.csv")
    frame = frame[frame[price] > 0]
    groups = dict(list(frame.groupby(frame[product].astype(str)))) if product else {"all": frame}
    expected = pd.concat([groups[product] for product in sales.products])
    np.testing.assert_allclose(sales.price, expected[price], rtol=1e-11)
    np.testing.assert_allclose(sales.units, expected[units], rtol=1e-11)


def test_imports_stay_light():
    script = (
        "import sys, bayesprice.sales.output; assert 'pandas' not in sys.modules;"
        "from bayesprice.sales import read_sales;"
        "assert not {'jax', 'scipy', 'openpyxl', 'charset_normalizer'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_names_that_look_the_same_are_one_product():
    names = ["Café noir", "Café\u00a0noir", "Cafe\u0301 noir", "Thé\u00a0vert"]
    sales = read_sales(pd.DataFrame({"product": names, "price": 2.0, "units": 5}))
    assert (sales.products, sales.lengths.tolist()) == (["Café noir", "Thé\u00a0vert"], [3, 1])


def test_a_header_whose_first_cell_is_empty(read):
    sales = read(",Show,Gross,Average ticket price,Seats sold\n0,A,460,46,10\n1,A,516,43,12\n2,A,430,43,10\n")
    assert (sales.price.tolist(), sales.units.tolist()) == ([46, 43, 43], [10, 12, 10])


def test_a_last_row_years_after_a_long_history_is_refused():
    weeks = pd.date_range("2018-01-01", periods=260, freq="7D").append(pd.DatetimeIndex(["2025-01-06"]))
    with pytest.raises(InputError, match="row 260, column 'date'.*from the other rows"):
        read_sales(pd.DataFrame({"date": weeks, "price": 2, "units": 3}))


def test_too_many_columns_are_refused(read):
    with pytest.raises(InputError, match="over the limit of 10,000 columns"):
        read(",".join(f"c{i}" for i in range(100_000)) + "\n" + "1," * 99_999 + "1\n")
    with pytest.raises(InputError, match="over the limit of 10,000 columns"):
        read_sales(pd.DataFrame(np.ones((2, 10_001))))
