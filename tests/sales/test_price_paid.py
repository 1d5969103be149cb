import numpy as np
import pandas as pd
import pytest

from bayesprice.messages import InputError
from bayesprice.sales import read_sales
from tests.sales.shops import (
    assert_table,
    clean,
    codes,
    for_any_shop,
    on_first_line,
    sales,
    totals,
    with_coupons,
)


def table(lines, **columns):
    return clean(lines).drop(columns="price").assign(**columns)


def money(amounts, sign="$"):
    return amounts.map(lambda amount: f"{'-' * (amount < 0)}{sign}{abs(amount):.2f}")


def shopify(s, line_discounts=False, vat=0.0, sales_tax=0.0):
    subtotal = on_first_line(s, s.listed * s.units - s.off)
    return pd.DataFrame(
        {"Name": "#" + s.order.astype(str), "Subtotal": subtotal, "Shipping": 0 * subtotal + 4.9}
        | {"Taxes": ((subtotal + 4.9) * vat / (1 + vat) + subtotal * sales_tax).round(2)}
        | {"Total": (subtotal * (1 + sales_tax) + 4.9).round(2), "Discount Amount": on_first_line(s, s.off)}
        | {"Created at": s.date.dt.strftime("%F %T -0500"), "Lineitem quantity": s.units}
        | {"Lineitem name": s["product"], "Lineitem price": s.listed, "Lineitem sku": ""}
        | {"Lineitem discount": s.off * line_discounts}
    )


def square(s, vat=0.0, sales_tax=0.0):
    paid = s.listed * s.units - s.off
    net, off = (paid / (1 + vat)).round(2), (s.off / (1 + vat)).round(2)
    amounts = {"Gross Sales": net + off, "Discounts": -off, "Net Sales": net}
    amounts["Tax"] = paid - net + (net * sales_tax).round(2)
    return pd.DataFrame(
        {
            "Date": s.date.dt.strftime("%F"),
            "Item": s["product"],
            "Qty": s.units,
            "Price Point Name": "Regular",
        }
        | {name: money(values, "£" if vat else "$") for name, values in amounts.items()}
        | {"Transaction ID": s.order}
    )


def amazon(s, vat=0.0):
    line = (s.listed * s.units).round(2)
    return pd.DataFrame(
        {"amazon-order-id": s.order, "purchase-date": s.date.dt.strftime("%FT%T+00:00"), "sku": s["product"]}
        | {"quantity": s.units, "item-price": line, "item-tax": ((line - s.off) * vat / (1 + vat)).round(2)}
        | {"shipping-price": 3.0, "item-promotion-discount": s.off.replace(0, np.nan)}
    )


def etsy(s):
    return pd.DataFrame(
        {"Sale Date": s.date.dt.strftime("%m/%d/%y"), "Item Name": s["product"], "Quantity": s.units}
        | {"Price": s.listed, "Discount Amount": on_first_line(s, s.off).fillna(0), "Shipping Discount": 0}
        | {
            "Item Total": (s.listed * s.units).round(2),
            "Transaction ID": s.index,
            "Order ID": s.order,
            "SKU": "",
        }
    )


def woocommerce(s, cost):
    return pd.DataFrame(
        {"Order Number": s.order, "Order Status": "Completed", "Order Date": s.date, "Order Total Amount": 99}
        | {"Cart Discount Amount": on_first_line(s, s.off).ffill(), "SKU": s["product"], "Item #": 1}
        | {"Quantity (- Refund)": s.units, "Item Cost": cost}
    )


def toast(s):
    line = (s.listed * s.units).round(2)
    kept = pd.DataFrame(
        {"Order Id": s.order, "Sent Date": s.date, "Order Date": s.date, "Item Id": 7, "SKU": ""}
        | {"Menu Item": s["product"], "Gross Price": line, "Discnt": s.off, "Net Price": line - s.off}
        | {"Qty": s.units, "Tax": ((line - s.off) * 0.0825).round(2), "Void?": "false"}
    )
    return pd.concat([kept, kept[::9].assign(**{"Void?": "true"})])


def paid(s):
    return (s.listed * (1 - s.cut) - 1e-9).round(2)


DISCOUNTS = {
    "Shopify, by order": shopify,
    "Shopify, by line": lambda s: shopify(s, line_discounts=True),
    "Shopify, with sales tax": lambda s: shopify(s, sales_tax=0.0825),
    "Square, with sales tax": lambda s: square(s, sales_tax=0.08875),
    "Amazon": amazon,
    "Etsy": etsy,
    "WooCommerce, before": lambda s: woocommerce(s, s.listed),
    "WooCommerce, after": lambda s: woocommerce(s, paid(s)),
    "Toast": toast,
    "money": lambda s: table(s, price=s.listed, discount=s.off),
    "money per unit": lambda s: table(s, price=s.listed, unit_discount=s.listed - paid(s)),
    "share": lambda s: table(s, price=s.listed, discount=s.cut),
    "percent": lambda s: table(s, price=s.listed, discount=(100 * s.cut).round()),
    "percent sign": lambda s: table(s, price=s.listed, Rabatt=s.cut.map("{:.0%}".format)),
    "already off the price": lambda s: table(s, price=paid(s), discount=s.cut),
    "already off the takings": lambda s: table(s, revenue=paid(s) * s.units, discount=s.cut),
    "shown by the takings": lambda s: table(s, price=s.listed, revenue=paid(s) * s.units),
    "a second price": lambda s: table(s, price=s.listed, discounted_price=paid(s).where(s.cut > 0)),
    "gross and net": lambda s: table(s, gross_sales=s.listed * s.units, net_sales=paid(s) * s.units),
    "repeated on each line": lambda s: table(
        s, order_id=s.order, price=s.listed, discount=on_first_line(s, s.off).ffill()
    ),
}


@pytest.mark.parametrize("layout", DISCOUNTS)
@for_any_shop
def test_a_sale_for_everyone_is_a_price_and_a_coupon_is_not(layout, seed):
    lines = sales(seed)
    found = read_sales(DISCOUNTS[layout](with_coupons(lines, seed)))
    assert_table(found, totals(lines))
    assert not found.tax.any()
    assert "amounts-disagree" not in codes(found)


@for_any_shop
def test_coupons_are_no_price_even_where_a_week_has_one_sale(seed):
    lines = with_coupons(sales(seed, moves=False), seed, share=0.4)
    lines = lines[(lines["product"] != "Jug") | (lines.index % 25 == 0)]
    found = read_sales(table(lines, revenue=paid(lines) * lines.units, discount=lines.cut))
    assert set(found.price) == {19.99, 8.5, 32}


@for_any_shop
def test_discounts_in_a_table_of_weeks(seed):
    lines = sales(seed)
    weeks, listed = totals(lines), totals(lines.assign(price=lines.listed)).price
    cut = (1 - weeks.price / listed).round(2)
    for columns in ({"discount_pct": 100 * cut}, {"discount": (listed - weeks.price) * weeks.units}):
        assert_table(read_sales(weeks.assign(price=listed, **columns)), weeks)
        assert_table(read_sales(weeks.assign(**columns)), weeks)


def test_free_shipping_is_no_cut_in_price():
    lines = sales(0, moves=False)
    export = shopify(lines.assign(off=0.0))
    assert_table(read_sales(export.assign(**{"Discount Amount": export.Shipping})), totals(lines))


def test_flags_name_a_discount_or_turn_it_off():
    lines = sales(0)
    export = table(lines, price=lines.listed, markdown=lines.cut)
    assert_table(read_sales(export, discount="markdown"), totals(lines))
    off = read_sales(shopify(with_coupons(lines, 0)), discount="none")
    assert_table(off, totals(lines.assign(price=lines.listed)))
    with pytest.raises(InputError, match="column 'markdown'.*not a number"):
        read_sales(export.assign(markdown="SPRING"), discount="markdown")
    assert_table(read_sales(clean(lines).assign(discount="SPRING")), totals(lines))


def net(s, rate):
    return (paid(s) * s.units / (1 + rate)).round(2)


TAXES = {
    "Square": lambda s, rate: square(s, vat=rate),
    "Shopify": lambda s, rate: shopify(s, vat=rate),
    "Amazon": lambda s, rate: amazon(s, vat=rate),
    "amount within": lambda s, rate: table(s, price=s.price, VAT=paid(s) * s.units - net(s, rate)),
    "amount on top": lambda s, rate: table(
        s,
        net_price=(s.price / (1 + rate)).round(2),
        VAT=paid(s) * s.units - net(s, rate),
        total=s.price * s.units,
    ),
    "rate within": lambda s, rate: table(s, Preis=s.price, **{"MwSt %": round(100 * rate)}),
    "both prices": lambda s, rate: table(
        s, **{"Prix HT": (s.price / (1 + rate)).round(2), "Prix TTC": s.price}
    ),
}


@pytest.mark.parametrize("layout", TAXES)
@for_any_shop
def test_prices_are_those_on_the_shelf(layout, seed):
    lines, rate = sales(seed), (0.07, 0.1, 0.19, 0.2, 0.21)[seed % 5]
    if layout == "Amazon":
        rate = max(rate, 0.19)  # a low rate in an unnamed currency could be a sales tax
    found = read_sales(TAXES[layout](with_coupons(lines, seed, share=0.2 * (layout[0].isupper())), rate))
    assert_table(found, totals(lines))
    assert found.tax.tolist() == [rate] * 3


def test_each_product_has_its_own_rate():
    lines = with_coupons(sales(0), 0)
    rates = {"Bowl": 0.2, "Cup": 0.05, "Jug": 0.0}
    export = pd.concat(
        [square(lines[lines["product"] == name], vat=rate or 1e-9) for name, rate in rates.items()]
    )
    assert read_sales(export).tax.tolist() == list(rates.values())


def test_the_tax_flag():
    lines = sales(0)
    for told in ("20%", 0.2):
        found = read_sales(clean(lines), tax=told)
        assert_table(found, totals(lines))
        assert found.tax.tolist() == [0.2] * 3
    export = square(with_coupons(lines, 0), vat=0.2)
    assert_table(read_sales(export, tax="20%"), totals(lines))
    assert read_sales(export, tax="none").price.max() < 30
    assert read_sales(clean(lines).assign(levy=0.1), tax="levy").tax.tolist() == [0.1] * 3
    with pytest.raises(InputError, match="such as 20%"):
        read_sales(clean(lines), tax=20)


@for_any_shop
def test_a_price_that_is_the_lines_total(seed):
    lines = sales(seed)
    export = table(lines, price=lines.price * lines.units)
    assert_table(read_sales(export), totals(lines))
    assert "amounts-disagree" in codes(read_sales(export, price="price"))


@for_any_shop
def test_a_price_that_is_for_a_bundle(seed):
    weeks = totals(sales(seed))
    size = np.random.default_rng(seed).choice([1, 1, 2, 3], len(weeks))
    export = weeks.assign(price=weeks.price * size)
    assert_table(read_sales(export.assign(price_qty=size)), weeks)
    assert_table(read_sales(export.rename(columns={"units": "MOVE"}).assign(QTY=size)), weeks)
    assert_table(read_sales(export.assign(n=size), bundle="n"), weeks)
    assert_table(read_sales(export.assign(price_qty=size), bundle="none"), export)
    packs = pd.concat([weeks.assign(pack_size=1), weeks.assign(pack_size=6, price=5 * weeks.price)])
    assert read_sales(packs).products[:2] == ["Bowl / 1", "Bowl / 6"]


@for_any_shop
def test_takings_that_contradict_the_price_are_pointed_out(seed):
    weeks = totals(sales(seed))
    weeks["revenue"] = weeks.price * weeks.units
    assert not read_sales(weeks).notes
    capped = weeks.assign(price=weeks.price.clip(upper=20))
    message = dict(read_sales(capped).notes)["amounts-disagree"]
    assert "'price'" in message
    assert "--revenue 'revenue'" in message
    assert_table(read_sales(capped, revenue="revenue"), weeks)


@for_any_shop
def test_each_product_has_its_own_step(seed):
    lines = sales(seed)
    bulk = lines["product"] == "Cup"
    lines.loc[bulk, "price"] = (lines.price / 4000).round(4)
    lines.loc[bulk, "units"] = np.random.default_rng(seed).integers(5000, 15000, bulk.sum())
    found = read_sales(table(lines, revenue=(lines.price * lines.units).round(2)))
    assert_table(found, totals(lines))
    assert found.price_step.tolist() == [0.01, 1e-6, 0.01]


def test_fuel_keeps_its_tenths_of_a_cent():
    frame = pd.DataFrame({"sku": ["Diesel", "Milk"] * 2, "price": [1.459, 1.89, 1.479, 1.99], "units": 9})
    assert read_sales(frame).price_step.tolist() == [0.001, 0.01]


def woocommerce_with_totals(s, rate, refunded=0):
    """Its prices leave the tax out, and have the discount off."""
    cost = (paid(s) / (1 + rate)).round(2)
    subtotal, goods = (
        (price * s.units / (1 + rate)).groupby(s.order).transform("sum").round(2)
        for price in (s.listed, paid(s))
    )
    tax = ((goods + 3) * rate).round(2)
    return pd.DataFrame(
        {"Order Number": s.order, "Order Date": s.date, "Cart Discount Amount": (subtotal - goods).round(2)}
        | {"Order Subtotal Amount": subtotal, "Order Shipping Amount": 3.0, "Order Total Tax Amount": tax}
        | {"Order Total Amount": (goods + 3 + tax).round(2), "SKU": s["product"]}
        | {"Quantity (- Refund)": s.units - refunded, "Item Cost": cost}
    )


@pytest.mark.parametrize("flags", [{}, {"tax": "20%"}, {"tax": "+20%"}])
@for_any_shop
def test_the_orders_totals_show_that_prices_leave_out_vat(flags, seed):
    lines = sales(seed)
    refunded = (lines.units > 1) & (np.random.default_rng(seed).random(len(lines)) < 0.2)
    found = read_sales(woocommerce_with_totals(with_coupons(lines, seed), 0.2, 1 * refunded), **flags)
    assert_table(found, totals(lines.assign(units=lines.units - refunded)))
    assert found.tax.tolist() == [0.2] * 3


@for_any_shop
def test_a_sales_tax_on_top_of_the_order_is_no_part_of_the_price(seed):
    lines = sales(seed)
    export = woocommerce_with_totals(with_coupons(lines, seed), 0)
    tax = (0.0825 * export["Order Total Amount"]).round(2)
    export["Order Total Amount"] += tax
    found = read_sales(export.assign(**{"Order Total Tax Amount": tax}))
    assert_table(found, totals(lines))
    assert not found.tax.any()


@for_any_shop
def test_a_plus_says_that_prices_leave_the_tax_out(seed):
    lines = sales(seed)
    for export in (table(lines, price=(lines.price / 1.2).round(2)), table(lines, revenue=net(lines, 0.2))):
        for found in (read_sales(export, tax="+20%"), read_sales(export.assign(alv="20%"), tax="+alv")):
            assert_table(found, totals(lines))
            assert found.tax.tolist() == [0.2] * 3


@for_any_shop
def test_discounts_with_tax_in_beside_takings_without(seed):
    lines = with_coupons(sales(seed), seed)
    charged = lines.listed * lines.units - lines.off
    takings = (charged / 1.1).round(2)
    found = read_sales(
        table(lines, net_sales=takings, discounts=-lines.off, tax=(charged - takings).round(2))
    )
    assert_table(found, totals(sales(seed)))
