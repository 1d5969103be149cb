import numpy as np
import pandas as pd
import pytest

from bayesprice.sales import read_sales

LIST_PRICES = np.array([10, 10, 8, 10, 9, 9, 10, 8, 10, 10.0])


def shop(bulk_share=0.0, lines=1500):
    """Ten simulated weeks of two products, in which a low price also makes orders larger."""
    rng = np.random.default_rng(1)
    minutes = np.sort(rng.integers(0, 70 * 1440, lines))
    price, bulk = LIST_PRICES[minutes // (7 * 1440)], rng.random(lines) < bulk_share
    return pd.DataFrame(
        {
            "date": pd.Timestamp("2024-01-01") + pd.to_timedelta(minutes, unit="min"),
            "sku": rng.choice(["A", "B"], lines),
            "quantity": np.where(bulk, rng.integers(24, 60, lines), 1 + rng.poisson(10.2 - price)),
            "price": np.where(bulk, 0.9 * price, price).round(2),
        }
    )


@pytest.mark.parametrize("bulk_share", [0, 0.05, 0.3, 0.5])
def test_units_are_totalled_at_the_list_price(bulk_share):
    lines = shop(bulk_share)
    sales = read_sales(lines)
    assert sales.price.tolist() == LIST_PRICES.tolist() * 2
    assert (
        sales.units.tolist() == lines.groupby(["sku", lines.date.dt.to_period("W")]).quantity.sum().tolist()
    )
    flagged = [dict(notes).keys() for notes in (sales.notes, *map(sales.product_notes.get, (0, 1), ([], [])))]
    assert ["volume-discount" in codes for codes in flagged] == [bulk_share > 0] * 3


def test_coupons_are_not_volume_discounts():
    lines = shop()
    lines.loc[::5, "price"] *= 0.9
    sales = read_sales(lines)
    assert sales.price.tolist() == LIST_PRICES.tolist() * 2
    assert "volume-discount" not in dict(sales.notes)


def test_unsold_closed_and_part_finished_weeks():
    lines = shop()
    week = lines.date.dt.isocalendar().week - 1
    lines = lines[
        (week != 6) & ~((week == 3) & (lines.sku == "A")) & lines.date.between("2024-01-04", "2024-03-06")
    ]
    sales = read_sales(lines)
    assert sales.time[: sales.offsets[1]].tolist() == [1, 2, 3, 4, 5, 7, 8]
    assert (sales.units[2], sales.price[2], sales.next_time[0]) == (0, 8, 10)


def test_a_quiet_shop_is_not_closed():
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta([0, 0, 2, 3, 5, 5, 6, 9], unit="D")
    sales = read_sales(pd.DataFrame({"date": dates, "price": 2, "quantity": 1}), period="day")
    assert sales.units.tolist() == [2, 0, 1, 1, 0, 2, 1, 0, 0, 1]


def test_returns_and_free_items_are_counted():
    lines = shop()
    extra = pd.concat([lines[500:503].assign(quantity=-1), lines[600:602].assign(price=0)])
    sales = read_sales(pd.concat([lines, extra]))
    assert sales.units.sum() == lines.quantity.sum()
    assert "3 with a return or a refund; 2 with a price of 0" in dict(sales.notes)["rows-skipped"]


def test_shopify_and_square_exports(read):
    lines = shop()
    name = lines.sku.map({"A": "Apple", "B": "Bun"})
    shopify = {"Name": "#1", "Total": 99, "Created at": lines.date.dt.strftime("%F %T -0500")}
    shopify |= {"Lineitem quantity": lines.quantity, "Lineitem name": name, "Lineitem price": lines.price}
    shopify |= {"Lineitem compare at price": 20, "Lineitem sku": lines.sku.replace("B", "")}
    square = {"Date": lines.date.dt.strftime("%m/%d/%Y"), "Item": name, "Qty": lines.quantity}
    square |= {"SKU": lines.sku.replace("B", ""), "Gross Sales": "$99.00"}
    square |= {"Net Sales": (lines.price * lines.quantity).map("${:.2f}".format)}
    for export in (shopify, square):
        sales = read(pd.DataFrame(export).to_csv(index=False))
        assert (sales.products, sales.names) == (["A", "Bun"], ["Apple", "Bun"])
        assert (sales.price.tolist(), sales.units.sum()) == (LIST_PRICES.tolist() * 2, lines.quantity.sum())


def test_a_timestamp_comes_before_a_week_number():
    lines = shop().rename(columns={"date": "transaction_timestamp"}).assign(week=1)
    assert read_sales(lines).columns["date"] == "transaction_timestamp"


def test_every_line_of_a_cancelled_or_voided_shopify_order_is_left_out(read):
    lines = shop()
    order, is_first = lines.index // 3, lines.index % 3 == 0
    status = np.select([order == 100, order == 101], ["voided", "refunded"], "paid")
    export = {"Name": "#" + order.astype(str), "Financial Status": np.where(is_first, status, "")}
    export |= {"Created at": lines.date, "Lineitem quantity": lines.quantity, "Lineitem price": lines.price}
    export |= {"Cancelled at": np.where(is_first & (order == 200), "2024-02-01 09:30:00 -0500", "")}
    frame = pd.DataFrame(export)
    for sales in (read(frame.to_csv(index=False)), read_sales(frame.replace("", None))):
        assert sales.units.sum() == lines.quantity[~order.isin([100, 200])].sum()
        assert dict(sales.notes)["rows-skipped"] == "Left out 6 rows: 6 of cancelled orders."


def test_a_status_counts_only_where_rows_are_orders(weekly):
    lines = shop().assign(order_id=1, status=["Completed"] * 700 + ["Canceled"] + ["Completed"] * 799)
    assert read_sales(lines).units.sum() == lines.quantity.drop(700).sum()
    assert read_sales(weekly.assign(status="expired")).units.sum() == weekly.units.sum()


def test_the_order_of_rows_does_not_matter(assert_same):
    rng = np.random.default_rng(2)
    lines = shop(0.3, 300).assign(**{name: rng.random(300) for name in ("rain", "stock", "cost")})
    lines["quantity"] *= 0.37
    flags = {"covariate": "rain", "stock": "stock", "cost": "cost"}
    assert_same(read_sales(lines, **flags), read_sales(lines.sample(frac=1, random_state=0), **flags))


def test_a_wholesalers_list_prices(real_data):
    sales = read_sales(real_data / "online_retail_top30.csv")
    prices = dict(zip(sales.products, np.split(sales.price, sales.offsets[1:-1]), strict=True))
    assert (set(prices["22423"]), set(prices["22197"])) == ({12.75}, {0.85})
    assert prices["22411"].tolist() == [1.95] * 16 + [2.08] * 35
    assert all("volume-discount" in dict(sales.product_notes[i]) for i in range(30))


def test_blocks_of_products_do_not_change_the_result(monkeypatch, assert_same):
    whole = read_sales(shop(0.3))
    monkeypatch.setattr("bayesprice.sales.periods.totals.BLOCK_ROWS", 100)
    assert_same(read_sales(shop(0.3)), whole)
