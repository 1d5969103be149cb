import io
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from bayesprice.messages import InputError
from bayesprice.sales import read_sales
from tests.sales.shops import MONDAY, assert_table, clean, codes, for_any_shop, sales, totals

HEADERS = [
    "Belegdatum;Artikelbezeichnung;Stück;Verkaufspreis",
    "Date de vente;Désignation;Qté;Prix de vente",
    "Fecha de venta;Artículo;Unidades;Precio unitario",
    "Data;Descrição;Qtde;Valor unitário",
    "Giorno;Articolo;Q.tà;Prezzo unitario",
    "Päivä;product;units;price",
]


@pytest.mark.parametrize("header", HEADERS)
@for_any_shop
def test_headers_in_other_languages(read, header, seed):
    lines = sales(seed)
    body = clean(lines).to_csv(sep=";", decimal=",", date_format="%d/%m/%Y", index=False, header=False)
    assert_table(read(f"{header}\n{body}".encode("cp1252")), totals(lines))


def test_the_date_is_the_column_that_moves():
    lines = sales(0)
    export = clean(lines).rename(columns={"date": "when"})
    export.insert(0, "added", "2020-02-02")
    export.insert(0, "shipped", lines.date + pd.Timedelta(days=9))
    assert_table(read_sales(export.assign(month=lines.date.dt.month_name())), totals(lines))
    assert "date-unused" in codes(read_sales(export.drop(columns=["when", "shipped"])))


def test_dates_under_any_header_are_used_or_pointed_out():
    weeks = totals(sales(0))
    rest, date = weeks.drop(columns="date"), weeks.date.dt
    serial = (weeks.date - pd.Timestamp("1899-12-30")).dt.days
    for columns in ({"Data": serial}, {"Dia": date.day, "Mes": date.month, "Año": date.year}):
        assert_table(read_sales(rest.assign(**columns)), weeks)
    for cells in (serial, date.strftime("%d/%m"), date.strftime("%d stycznia %Y")):
        assert "date-unused" in codes(read_sales(rest.assign(x=cells)))
    assert read_sales(rest[:3].assign(x=["Jan-24", "Feb-24", "Mar-24"])).period == "month"


@pytest.mark.parametrize("column", ["site", "Verkaufsstelle"])
@pytest.mark.parametrize("spacing", ["D", "7D", "MS"])
@for_any_shop
def test_totals_by_store_are_not_sales(column, spacing, seed):
    weeks, random = totals(sales(seed)), np.random.default_rng(seed)
    weeks["date"] = np.tile(pd.date_range("2025-01-01", periods=16, freq=spacing), 3)
    stores = pd.concat(
        [weeks.assign(**{column: f"S{i}"})[random.random(len(weeks)) < 0.75 + (i == 0)] for i in range(6)]
    )
    expected = stores.groupby(["product", "date"], as_index=False).agg({"price": "first", "units": "sum"})
    assert_table(read_sales(stores), expected)


@pytest.mark.parametrize("rate", [0.3, 1.5])
@for_any_shop
def test_days_that_are_left_out_sold_nothing(rate, seed):
    units = np.random.default_rng(seed).poisson(rate, 200)
    units[[0, -1]] = 1
    days = pd.DataFrame(
        {"product": "A", "date": pd.date_range(MONDAY, periods=200), "price": 5.0, "units": units}
    )
    found = read_sales(days[days.units > 0])
    assert_table(found, days)
    assert "zeros-filled" in codes(found)


def test_other_missing_days_are_gaps():
    days = pd.DataFrame(
        {"date": pd.date_range(MONDAY, periods=140), "price": 5.0, "units": [1, 2, 3, 4] * 35}
    )
    for export in (days[days.date.dt.day_of_week < 6], days.assign(units=90)[::-1].drop([5, 9, 50])):
        assert len(read_sales(export).units) == len(export)


@for_any_shop
def test_a_row_for_each_item(seed):
    lines = sales(seed)
    items = clean(lines).loc[lines.index.repeat(lines.units)].drop(columns="units")
    assert_table(read_sales(items), totals(lines))
    assert_table(read_sales(items.assign(count=lines.units), units="rows"), totals(lines))
    with pytest.raises(InputError, match="--units 'kpl', or give --units rows"):
        read_sales(clean(lines).rename(columns={"units": "kpl"}))


def test_a_price_list_is_not_a_row_for_each_item():
    with pytest.raises(InputError, match="units sold"):
        read_sales(totals(sales(0)).drop(columns="units"))


@for_any_shop
def test_a_column_for_each_week(read, seed):
    weeks = totals(sales(seed))
    wide = weeks.assign(date=weeks.date.dt.strftime("%d/%m/%Y")).pivot(index="product", columns="date")
    by_rows = wide.stack(level=0).rename_axis(["product", "measure"])
    paired = wide.set_axis([f"{date} {measure}" for measure, date in wide.columns], axis=1)
    for export in (by_rows, paired):
        assert_table(read(export.to_csv()), weeks)
    simple = wide["units"].assign(Total=wide["units"].sum(axis=1), Price=4.5)
    assert_table(read(simple.to_csv() + "Total," + ",".join(map(str, simple.sum()))), weeks.assign(price=4.5))


@pytest.mark.parametrize(
    "headers",
    ["Jan,Feb,Mar", "Week 1,Week 2,Week 3", "Nov-24,Dec-24,Jan-25", "W51,W52,W1", "45663,45670,45677"],
)
def test_other_headers_of_periods(read, headers):
    found = read(f"Row Labels,price,{headers},Total\nA,2,50,,70,120\nB,2,4,5,6,15\n")
    assert (found.time.tolist(), found.units.tolist()) == ([0, 2, 0, 1, 2], [50, 70, 4, 5, 6])
    with pytest.raises(InputError, match=f"row 2, column '{headers.split(',')[1]}': 'x'"):
        read(f"sku,price,{headers}\nA,2,5,x,7\n")


@pytest.mark.parametrize("label", ["", "Subtotal", "{} Total"])
@pytest.mark.parametrize("above", [False, True])
@for_any_shop
def test_subtotals(label, above, seed):
    weeks, blocks = totals(sales(seed)), []
    for _, week in weeks.groupby("date"):
        # Only one group has a subgroup, so the subtotals are no multiple of the whole.
        for name, group in (("Kitchen", week[:2]), ("Garden", week[2:])):
            total = group[:1].assign(product=label.format(name), units=group.units.sum())
            sums = [total] * (1 + (name == "Garden"))
            blocks += [*sums, group] if above else [group, *sums]
    assert_table(read_sales(pd.concat(blocks)), weeks)


def test_toasts_report_of_all_items(read):
    found = read(
        "Item ID,Menu Name,Menu Group,Menu Item,Avg Price,Item Qty (incl voids),Item Qty,Discount Amount,"
        "Net Amount,% Qty (Group)\n"
        "1,Lunch,,,2.8,52,50,0,140,1\n2,Lunch,Hot,,3,42,40,0,120,1\n3,Lunch,Hot,Tea,3,42,40,0,120,1\n"
        "4,Lunch,Cold,,2,10,10,0,20,1\n5,Lunch,Cold,Bun,2,10,10,0,20,1\n"
    )
    assert (found.products, found.price.tolist(), found.units.tolist()) == (["Bun", "Tea"], [2, 3], [10, 40])


@for_any_shop
def test_several_files_are_one_history(tmp_path_factory, seed):
    lines, folder = sales(seed), tmp_path_factory.mktemp("files")
    export, cut = clean(lines), len(lines) // 2
    export[: cut + seed % 2 * 150].to_csv(folder / "a.csv", index=False)
    export[cut:].iloc[:, ::-1].to_parquet(folder / "b.parquet")
    assert_table(read_sales([folder / "b.parquet", folder / "a.csv"]), totals(lines))
    assert_table(read_sales([export[::2], export[1::2]]), totals(lines))
    weeks = totals(lines)
    assert_table(read_sales([weeks[weeks.date < "2025-03-20"], weeks[weeks.date > "2025-03-01"]]), weeks)


def test_a_fault_is_placed_in_its_own_file(tmp_path):
    paths = [tmp_path / name for name in ("a.csv", "b.csv", "c.csv")]
    for path, text in zip(
        paths, ("price,units\n1,2\n", "units,price\n1,2\nx,2\n", "price\n1\n"), strict=True
    ):
        path.write_text(text)
    for files, message in ((paths[:2], "b.csv, row 3"), (paths[::2], "c.csv has no column 'units'")):
        with pytest.raises(InputError, match=message):
            read_sales(files)
    with pytest.raises(InputError, match="named twice"):
        read_sales([paths[0], paths[0]])


def workbook(rows, **settings):
    book = openpyxl.Workbook()
    for name, value in settings.items():
        setattr(book, name, value)
    for row in rows:
        book.active.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def test_formulas_with_no_result(read):
    rows = [["sku", "price", "units", "revenue"], ["A", 2, 3, "=B2*C2"], ["Total", None, "=SUM(C2:C2)"]]
    assert read(workbook(rows)).units.tolist() == [3]
    rows[1][1] = "=1+1"
    with pytest.raises(InputError, match="row 2, column 'price': its formula"):
        read(workbook(rows))


def test_a_workbook_that_counts_from_1904(read):
    rows = [["date", "sku", "price", "units"], [43830, "A_x000D_\n", 2, 3]]
    found = read(workbook(rows, epoch=CALENDAR_MAC_1904))
    assert (found.date.tolist(), found.products) == ([datetime(2024, 1, 1).date()], ["A"])


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["绿茶"]),
        ("gbk", ["苹果", "香蕉", "牛奶 250ml", "矿泉水"]),
        ("shift_jis", ["りんご", "緑茶"]),
        ("shift_jis", ["コーヒー"]),
        ("big5", ["烏龍茶", "鳳梨酥"]),
        ("euc_kr", ["김치찌개", "비빔밥"]),
        ("cp1250", ["Masło", "Żółty ser"]),
        ("cp1250", ["Mąka", "Śledź"]),
        ("cp1250", ["Řízek", "Čaj"]),
        ("cp1254", ["Çay", "Yoğurt", "Şeker"]),
        ("cp1254", ["Fıstık"]),
        ("cp1251", ["Молоко свежее", "Хлеб белый", "Сыр российский"]),
        ("cp1252", ["Crème brûlée", "Smørrebrød", "Jalapeño", "Größe ½", "Tiles 2m²", "Tea £5"]),
        ("cp1252", ["PÃO", "AÇÚCAR", "PROMOÇÃO"]),
    ],
)
def test_small_files_in_code_pages(read, encoding, names):
    text = "sku,price,units\n" + "".join(f"{name},2,3\n" for name in names)
    assert set(read(text.encode(encoding)).products) == set(names)


def test_time_zones_need_no_table_in_arrow(monkeypatch):
    monkeypatch.delattr("pyarrow.compute.local_timestamp")
    lines = sales(0)
    zoned = clean(lines).assign(date=lines.date.dt.tz_localize("Asia/Tokyo"))
    assert_table(read_sales(zoned), totals(lines))
