"""A new pack size or a new currency is no change of price."""

import numpy as np
import pandas as pd
import pytest

from bayesprice.messages import InputError
from bayesprice.sales import read_sales
from tests.sales.shops import MONDAY, assert_table, clean, codes, for_any_shop, sales, totals

BREAK = MONDAY + pd.Timedelta(weeks=8)


def in_larger_packs(table):
    """Until the break, cups came in tens."""
    old = (table["product"] == "Cup") & (table.date < BREAK)
    return table.assign(price=table.price * (1 + 9 * old), units=table.units / (1 + 9 * old)), old


@for_any_shop
def test_only_periods_after_an_unexplained_break_are_used(seed):
    weeks = totals(sales(seed))
    export, old = in_larger_packs(weeks)
    found = read_sales(export.assign(cost=np.where(old, 50, np.nan)), cost="cost")
    assert_table(found, weeks[~old])
    assert "2025-03-03" in dict(found.product_notes[1])["unit-break"]
    assert np.isnan(found.cost[1])
    assert_table(read_sales(export, plain=True), export)


@pytest.mark.parametrize(("header", "sizes"), [("pack size", ("1", "10")), ("sisältö", ("100 g", "1 kg"))])
@for_any_shop
def test_earlier_packs_are_converted_by_their_size(header, sizes, seed):
    weeks = totals(sales(seed))
    weeks["units"] *= 10
    export, old = in_larger_packs(weeks)
    found = read_sales(export.assign(cost=5 + 45 * old, **{header: np.array(sizes)[1 * old]}), cost="cost")
    assert_table(found, weeks)
    assert (set(found.cost_history), "unit-break" in codes(found, "Cup")) == ({5}, True)


def in_kuna(table):
    old = table.date < BREAK
    return table.assign(price=(table.price * np.where(old, 7.5345, 1)).round(2)), old


@pytest.mark.parametrize("layout", [clean, totals])
@for_any_shop
def test_a_new_currency(layout, seed):
    lines = sales(seed)
    (export, old), weeks = in_kuna(layout(lines)), totals(lines)
    named = export.assign(currency=np.where(old, "HRK", "EUR"))
    signed = export.assign(price=export.price.map("{:.2f} ".format) + np.where(old, "kn", "€"))
    for unconverted in (export, named, signed):
        found = read_sales(unconverted)
        assert_table(found, weeks[weeks.date >= BREAK])
        assert "unit-break" in codes(found)
    for rate in (7.5345, 1 / 7.5345):
        assert_table(read_sales(named.assign(exchange_rate=np.where(old, rate, 1))), weeks)


@for_any_shop
def test_a_small_factor_is_a_currency_only_if_the_whole_shop_has_it(seed):
    weeks = totals(sales(seed, per_week=100, moves=False))
    old = weeks.date < BREAK
    assert_table(read_sales(weeks.assign(price=weeks.price * np.where(old, 1.95583, 1))), weeks[~old])
    half_price = weeks.assign(price=weeks.price * (1 + old), units=weeks.units * (4 - 3 * old))
    assert_table(read_sales(half_price), half_price)


def test_currency_signs_side_by_side_are_refused():
    weeks = totals(sales(0))
    with pytest.raises(InputError, match="another currency"):
        read_sales(weeks.assign(price=np.resize(["$", "€"], len(weeks)) + weeks.price.astype(str)))
