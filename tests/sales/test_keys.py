"""A product key separates prices, whatever its header says."""

import numpy as np
import pandas as pd
import pytest

from bayesprice.messages import InputError
from bayesprice.sales import read_sales
from tests.sales.shops import MONDAY, assert_table, clean, codes, for_any_shop, sales, totals

IDS = {"Bowl": "7001", "Cup": "7002", "Jug": "7003"}


def with_distractions(export, seed):
    """Columns that are not the product: a waiter, a receipt, a shelf that holds two products, and a cost."""
    random = np.random.default_rng(seed)
    return export.assign(
        myyjä=random.choice(["Aino", "Eero", "Ilmari"], len(export)),
        kuitti=np.arange(len(export)) // 2,
        hylly=np.where(export.price < 25, "ala", "ylä"),
        kulu=(60 * export.price).round().astype(int),
    )


@pytest.mark.parametrize("layout", [clean, totals])
@for_any_shop
def test_the_product_is_found_under_any_header(layout, seed):
    lines = sales(seed)
    found = read_sales(with_distractions(layout(lines), seed).rename(columns={"product": "tuote"}))
    assert_table(found, totals(lines))
    assert (found.columns["product"], "product-found" in codes(found)) == ("tuote", True)


@for_any_shop
def test_a_greengrocers_hundreds_of_codes_are_found(seed):
    random = np.random.default_rng(seed)
    days = pd.MultiIndex.from_product([range(5000, 5240), pd.date_range(MONDAY, periods=30)])
    export = days.to_frame(index=False, name=["编号", "date"]).assign(units=random.uniform(5, 40, len(days)))
    export["price"] = (np.repeat(random.uniform(2, 30, 240), 30) * random.lognormal(0, 0.1, len(days))).round(
        1
    )
    export = export[random.random(len(export)) < 0.7].round({"units": 3})
    expected = export.assign(product=export["编号"].astype(str))
    assert_table(read_sales(export.sort_values("date", kind="stable")), expected)


@for_any_shop
def test_products_are_found_without_dates(seed):
    weeks = totals(sales(seed))
    found = read_sales(weeks.drop(columns="date").rename(columns={"product": "tuote"}))
    assert (found.products, found.price.tolist()) == (list(IDS), weeks.price.tolist())


@pytest.mark.parametrize("header", ["upc_id", "tunnus"])
@pytest.mark.parametrize("layout", [clean, totals])
@for_any_shop
def test_a_code_comes_before_a_description_that_two_things_share(header, layout, seed):
    lines = sales(seed)
    export = layout(lines)
    export = export.assign(**{header: export["product"].map(IDS)}).replace({"product": {"Jug": "Bowl"}})
    found = read_sales(export.rename(columns={"product": "description"}))
    assert_table(found, totals(lines).replace({"product": IDS}))
    assert found.names == ["Bowl", "Cup", "Bowl"]


@for_any_shop
def test_a_code_comes_before_its_own_name(seed):
    weeks = totals(sales(seed))
    found = read_sales(weeks.assign(tunnus=weeks["product"].map(IDS)).rename(columns={"product": "nimi"}))
    assert (found.products, found.names) == (list(IDS.values()), list(IDS))


@pytest.mark.parametrize("product", ["product", "tuote"])
@pytest.mark.parametrize("layout", [clean, totals])
@for_any_shop
def test_a_variant_is_found_under_any_header(product, layout, seed):
    lines = sales(seed, per_week=50)
    size = np.random.default_rng(seed).choice(["iso", "pieni"], len(lines))
    lines = lines.assign(
        product=lines["product"] + " / " + size,
        price=(lines.price * np.where(size == "iso", 1.3, 1)).round(2),
    )
    parts = layout(lines)["product"].str.partition(" / ")
    export = layout(lines).drop(columns="product").assign(**{product: parts[0], "koko": parts[2]})
    assert_table(read_sales(export), totals(lines))
    assert len(read_sales(export, variant="none").products) == 3


@for_any_shop
def test_columns_that_do_not_separate_prices_change_nothing(seed):
    lines, random = sales(seed), np.random.default_rng(seed)
    mixed = clean(lines).assign(price=lines.price - 1.0 * (random.random(len(lines)) < 0.15))
    noise = {"myyjä": random.choice(list("abc"), len(lines)), "viikko": lines.date.dt.isocalendar().week}
    noise |= {
        "asiakas": random.integers(0, 300, len(lines)),
        "jakso": np.where(lines.cut > 0, "ale", "perus"),
    }
    found, control = read_sales(mixed.assign(**noise)), read_sales(mixed)
    assert (found.products, found.price.tolist()) == (control.products, control.price.tolist())
    assert found.units.tolist() == control.units.tolist()


def test_two_likely_readings_are_refused_with_both_commands():
    cups = totals(sales(0)).query("product == 'Cup'").drop(columns="product")
    export = pd.concat(
        [cups.assign(x=name, price=cups.price + more) for name, more in (("p", 0), ("q", 0.5))]
    )
    with pytest.raises(InputError, match="--product 'x', or --product none --store 'x'"):
        read_sales(export)
    assert read_sales(export, product="x").products == ["p", "q"]
    assert read_sales(export, product="none", store="x").stores.sales.labels["store"] == ["p", "q"]


def test_a_products_id_is_not_offered_as_a_store():
    weeks = totals(sales(0))
    twins = pd.concat([weeks.assign(tunnus=weeks["product"] + end) for end in "12"])
    assert "--product 'tunnus'" in dict(read_sales(twins).notes)["rows-merged"]
    stores = pd.concat([weeks.assign(paikka=name) for name in "NS"])
    assert "--store 'paikka'" in dict(read_sales(stores).notes)["rows-merged"]
