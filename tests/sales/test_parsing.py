from datetime import date, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayesprice.messages import InputError
from bayesprice.sales.groups import stable_order


def prices(read, cells, **flags):
    return read("price\tunits\n" + "".join(f"{cell}\t1\n" for cell in cells), **flags).price.tolist()


def dates(read, cells, header="date", **flags):
    return read(f"{header}\tprice\tunits\n" + "".join(f"{c}\t1\t1\n" for c in cells), **flags).date.tolist()


@given(
    st.lists(st.integers(1, 10**10), min_size=1, max_size=6),
    st.sampled_from([",.", ".,", " ,", "\u202f,", "'.", "_.", "_,"]),
    st.sampled_from(["{}", "${}", "{} €", "R$ {}", "CHF {}", "{} kr", " +{} "]),
)
def test_money_in_any_style(read, cents, marks, dress):
    table = str.maketrans({",": marks[0].strip("_"), ".": marks[1]})
    cells = [dress.format(f"{amount / 100:,.2f}".translate(table)) for amount in cents]
    assert prices(read, cells) == [amount / 100 for amount in cents]


@given(st.integers(1000, 999_999))
def test_one_comma_before_three_digits_needs_a_flag(read, number):
    with pytest.raises(InputError, match="--decimal"):
        prices(read, [f"{number:,}"])
    assert prices(read, [f"{number:,}"], decimal=".") == [number]
    assert prices(read, [f"{number:,}"], decimal=",") == [number / 1000]


@given(st.text("0123456789.,-+e$() '%:/TW", max_size=12))
def test_any_cell_is_read_or_refused(read, cell):
    for parse in (prices, lambda *args: read(f"date\tprice\tunits\n{cell}\t1\t1\n")):
        try:
            parse(read, [cell])
        except InputError as error:
            message = str(error)
            assert "sales.csv" in message


@pytest.mark.parametrize(
    "cells", [["1.5", "2,5"], ["1,23,4"], ["1.2.3"], ["987", "1.234"], ["1e999"], ["5%"]]
)
def test_doubtful_numbers_are_refused(read, cells):
    with pytest.raises(InputError, match="column 'price'"):
        prices(read, cells)


@given(
    st.datetimes(datetime(1990, 1, 1), datetime(2060, 1, 1)),
    st.sampled_from(
        ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%d-%b-%y"]
        + ["%B %d, %Y", "%a, %d %b %Y"]
    ),
    st.sampled_from(["", " %H:%M", "T%H:%M:%S.%fZ", " %I:%M %p", " %H:%M:%S -0500"]),
)
def test_dates_in_any_spelling(read, start, day_format, time_format):
    moments = [start + timedelta(weeks=week) for week in range(8)]
    cells = [moment.strftime(day_format + time_format) for moment in moments]
    assert dates(read, cells) == [moment.date() for moment in moments]


@given(st.integers(1, 6), st.integers(7, 12))
def test_day_and_month_that_could_swap_need_a_flag(read, first, second):
    cell = f"{first:02}/{second:02}/2024"
    with pytest.raises(InputError, match="--date-order dmy or --date-order mdy"):
        dates(read, [cell])
    assert dates(read, [cell], date_order="dmy") == [date(2024, second, first)]
    assert dates(read, [cell], date_order="mdy") == [date(2024, first, second)]


@pytest.mark.parametrize(
    ("header", "cell", "expected"),
    [
        ("week", "2024-W05", date(2024, 1, 29)),
        ("week", "202405", date(2024, 1, 29)),
        ("month", "202405", date(2024, 5, 1)),
        ("month", "Mar-24", date(2024, 3, 1)),
        ("date", "3. März 2024", date(2024, 3, 3)),
        ("date", "45292", date(2024, 1, 1)),
        ("date", "1704067200000", date(2024, 1, 1)),
    ],
)
def test_other_spellings(read, header, cell, expected):
    assert dates(read, [cell], header) == [expected]


@pytest.mark.parametrize("cells", [["13/01/2024", "01/14/2024"], ["2024-02-30"], ["0224-01-01"], ["soon"]])
def test_impossible_dates_are_refused(read, cells):
    with pytest.raises(InputError, match="column 'date'"):
        dates(read, cells)


@given(st.lists(st.tuples(st.integers(0, 200_000), st.integers(-(10**9), 10**9)), min_size=1), st.booleans())
def test_rows_are_ordered_as_by_a_stable_sort(pairs, by_day):
    product, day = np.array(sorted(pairs, key=lambda pair: by_day * pair[1]), np.int32).T
    assert np.arange(len(day))[stable_order(product, day)].tolist() == np.lexsort((day, product)).tolist()
