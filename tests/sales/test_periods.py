import numpy as np
import pandas as pd
import pytest

from bayesprice.messages import InputError
from bayesprice.sales import read_sales, select


def notes(sales):
    return dict(sales.notes)


def test_gaps_count_as_time_and_zero_sales_stay(weekly):
    sales = read_sales(weekly.drop(index=1))
    assert sales.time.tolist() == [0, 2, 3, 0, 1, 2, 3]
    assert sales.units.tolist() == [1400, 1520, 2100, 3, 5, 0, 2]


def test_time_without_dates(read):
    assert read("price,units\n2,5\n2,5\n0,1\n2,5\n").time.tolist() == [0, 1, 3]
    numbered = read("week,price,units\n104,2,1\n101,3,2\n102,4,3\n")
    assert (numbered.time.tolist(), numbered.price.tolist(), numbered.date) == ([0, 1, 3], [3, 4, 2], None)
    assert read("year,week,price,units\n2024,1,2,1\n2023,52,3,2\n").price.tolist() == [3, 2]


@pytest.mark.parametrize(("spacing", "period"), [("ME", "month"), ("QS", None), ("14D", None), ("D", "day")])
def test_spacing(spacing, period):
    dates = pd.date_range("2023-01-01", periods=6, freq=spacing).delete(3)
    sales = read_sales(pd.DataFrame({"date": dates, "price": 2, "units": 3}))
    assert (sales.period, sales.time.tolist()) == (period, [0, 1, 2, 4, 5])


def test_product_with_no_usable_rows_stays(read):
    sales = read("sku,price,units\nA10,2,1\nA2,0,1\n")
    assert (sales.products, sales.lengths.tolist()) == (["A2", "A10"], [0, 1])
    assert sales.product_notes[0][0].code == "no-usable-rows"
    assert "1 with a price of 0" in notes(sales)["rows-skipped"]


def test_stores_are_added_and_copies_dropped(weekly):
    stores = pd.concat([weekly.assign(store="N"), weekly.assign(store="S", price=weekly.price + 1)])
    sales = read_sales(stores)
    assert sales.units.tolist() == (2 * weekly.units).tolist()
    np.testing.assert_allclose(sales.price, weekly.price + 0.5)
    assert "rows-merged" in notes(sales)
    assert read_sales(stores, product=["sku", "store"]).products[:2] == ["007 / N", "007 / S"]
    copied = read_sales(pd.concat([weekly, weekly[:2]]))
    assert copied.units.tolist() == weekly.units.tolist()
    assert "2 repeating another row" in notes(copied)["rows-skipped"]


def test_subtotals_go_but_a_brand_called_total_stays(weekly):
    totals = weekly.groupby("week", as_index=False).units.sum().assign(sku="Total")
    assert read_sales(pd.concat([weekly, totals])).products == ["007", "Café"]
    assert read_sales(weekly.replace({"Café": "Total"})).products == ["007", "Total"]


def test_days_total_into_whole_weeks():
    days = pd.DataFrame({"date": pd.date_range("2024-01-05", periods=20), "price": 2.0, "units": range(20)})
    assert read_sales(days, period="week").units.tolist() == [sum(range(3, 10)), sum(range(10, 17))]


def test_rounded_revenue_is_not_price_variation():
    units, price = np.array([1, 2, 7, 30, 1, 11]), np.array([8.325] * 4 + [8.5] * 2)
    revenue = (units * price).round(2)
    for money in ({"revenue": revenue}, {"price": revenue / units}):
        assert read_sales(pd.DataFrame({"units": units, **money})).price.tolist() == price.tolist()
    assert read_sales(pd.DataFrame({"units": 1, "revenue": [4.99, 5.0]})).price.tolist() == [4.99, 5.0]


@pytest.mark.parametrize("scale", [0.01, 1, 100])
@pytest.mark.parametrize("prices", [[9.99, 10.16], [2.57846, 3.727867], [5, 6], [10.159999999, 249.99]])
def test_price_step_scales_with_prices(prices, scale):
    sales = read_sales(pd.DataFrame({"price": np.multiply(prices, scale), "units": 7}))
    assert sales.price_step[0] == pytest.approx(0.01 * scale)


def test_only(weekly):
    sales = read_sales(weekly.assign(cost=range(8)), cost="cost")
    (place,) = select(sales, "Café")
    assert sales.units[sales.offsets[place] : sales.offsets[place + 1]].tolist() == [3, 5, 0, 2]
    assert (sales.products[place], sales.cost[place]) == ("Café", 7)
    with pytest.raises(InputError, match="Did you mean '007'"):
        select(read_sales(weekly), "7")
    unnamed = read_sales(weekly.assign(cost=1))
    assert unnamed.cost is None
    assert "unused-cost" in notes(unnamed)


DRIVERS = """sku,price,units,promo,rival,sky,DISP,seen
A,2,5,no,3.5,sun,0.1,10
A,2,6,Yes,,rain,0.4,10
B,3,7,yes,4.5,sun,0,10
A,,,yes,9,,,50
"""


def test_covariates_and_their_coming_values(read):
    named = ["promo", "rival", "sky", "DISP", "trend"]
    sales = read(DRIVERS, covariate=named, visitors="seen")
    table = {
        name: (c.values.tolist(), c.upcoming.tolist(), c.is_switch) for name, c in sales.covariates.items()
    }
    assert table == {
        "promo": ([0, 1, 1], [1, 0], True),
        "rival": ([3.5, 3.5, 4.5], [9, 4.5], False),
        "sky=rain": ([0, 1, 0], [1, 0], False),
        "DISP": ([0.1, 0.4, 0], [0, 0], True),
    }
    assert "next-assumed" in notes(sales)
    told = read(
        DRIVERS, covariate=named, visitors="seen", next=["rival=5", "sky=rain", "promo=yes", "seen=20"]
    )
    assert [c.upcoming[1] for c in told.covariates.values()] == [1, 5, 1, 0]
    assert (told.covariates["rival"].upcoming[0], told.next_visitors.tolist()) == (9, [50, 20])


@pytest.mark.parametrize("value", ["sky=snow", "rival=high", "other=1", "rival"])
def test_bad_coming_values(read, value):
    with pytest.raises(InputError, match="--next"):
        read(DRIVERS, covariate=["sky", "rival"], next=[value])


def test_with_visitors_a_price_of_zero_is_an_offer(read):
    sales = read("date,price,units,seen\n2024-01-01,2,1,9\n2024-01-01,0,8,9\n", visitors="seen")
    assert (sales.price.tolist(), sales.units.tolist()) == ([0, 2], [8, 1])


def test_a_promotion_category_is_coded_against_its_absence(read):
    sales = read("price,units,promo type\n2,5,none\n2,6,flyer\n2,7,flyer\n", covariate="promo type")
    flyer = sales.covariates["promo type=flyer"]
    assert (flyer.values.tolist(), flyer.upcoming.tolist(), flyer.is_switch) == ([0, 1, 1], [0], True)


def test_dates_that_drift_across_months_keep_their_own_times(read):
    sales = read("date,price,units\n2024-01-01,2,1\n2024-03-31,2,1\n")
    assert (sales.time.tolist(), sales.period_days) == ([0, 1], 90)
