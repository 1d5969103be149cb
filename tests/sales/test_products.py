import numpy as np
import pandas as pd
import pytest

from bayesprice.sales import read_sales, select
from tests.sales.shops import MONDAY, assert_table, clean, codes, for_any_shop, sales, totals


def in_sizes(seed):
    """Cups come in two sizes at two prices, and everything in colours at one."""
    lines, random = sales(seed, per_week=50), np.random.default_rng(seed)
    size = np.where(lines["product"] == "Cup", random.choice(["Large", "Small"], len(lines)), "Regular")
    lines = lines.assign(size=size, colour=random.choice(["Red", "Blue"], len(lines)))
    lines["price"] += 1.5 * (size == "Large")
    apart = lines["product"].where(size == "Regular", lines["product"] + " / " + size)
    return lines, totals(lines.assign(product=apart))


VARIANTS = {
    "Square": lambda s: {"Price Point Name": s["size"]},
    "two columns": lambda s: {"Größe": s["size"], "Farbe": s.colour},
    "Etsy": lambda s: {
        "Variations": "Color:"
        + s.colour
        + ",Size:"
        + s["size"]
        + ",Personalization:No. "
        + s.index.astype(str)
    },
}


@pytest.mark.parametrize("layout", VARIANTS)
@for_any_shop
def test_variants_with_prices_of_their_own_are_products(layout, seed):
    lines, expected = in_sizes(seed)
    assert_table(read_sales(clean(lines).assign(**VARIANTS[layout](lines))), expected)


def test_an_old_id_selects_its_variants_and_none_keeps_them_together():
    lines, expected = in_sizes(0)
    found = read_sales(clean(lines).assign(size=lines["size"]))
    assert [found.products[i] for i in select(found, "Cup")] == ["Cup / Large", "Cup / Small"]
    assert found.columns["variant"] == "size"
    assert len(read_sales(clean(lines).assign(size=lines["size"]), variant="none").products) == 3
    parts = expected["product"].str.partition(" / ")
    assert_table(read_sales(expected.assign(product=parts[0], size=parts[2])), expected)


@for_any_shop
def test_modifiers_are_taken_out_of_the_price(seed):
    lines, charges = sales(seed), {"": 0, "Oat milk": 0.6, "Oat milk, Extra shot": 1.35, "No ice": 0}
    extras = np.random.default_rng(seed).choice(list(charges), len(lines), p=[0.3, 0.4, 0.2, 0.1])
    export = clean(lines).assign(price=lines.price + pd.Series(extras).map(charges))
    assert_table(read_sales(export.assign(**{"Modifiers Applied": extras})), totals(lines))


@pytest.mark.parametrize("period", ["day", "week"])
@for_any_shop
def test_two_standing_prices_are_no_change(period, seed):
    lines, random = sales(seed, per_week=60, moves=False), np.random.default_rng(seed)
    lines["price"] -= 3 * ((lines["product"] == "Bowl") & (random.random(len(lines)) < 0.5))
    found = read_sales(clean(lines), period=period)
    assert len(set(found.price[: found.offsets[1]])) == 1
    assert ["two-prices" in codes(found, product) for product in found.products] == [True, False, False]


@for_any_shop
def test_a_real_change_shows_through_two_standing_prices(seed):
    lines = sales(seed, per_week=60, moves=False)
    lines["price"] += 2 * (lines.date >= MONDAY + pd.Timedelta(weeks=8))
    members = np.random.default_rng(seed).random(len(lines)) < 0.5
    found = read_sales(clean(lines).assign(price=lines.price - 3 * members))
    assert np.diff(found.price.reshape(3, -1)).round(2).tolist() == [[0] * 7 + [2] + [0] * 7] * 3


@pytest.mark.parametrize("period", ["day", "week"])
@for_any_shop
def test_prices_that_change_within_periods_are_still_changes(period, seed):
    lines = sales(seed, per_week=80, moves=False)
    spell = (lines.date - MONDAY + pd.Timedelta(days=4, hours=14)).dt.days // 7
    found = read_sales(clean(lines).assign(price=lines.price + spell % 2), period=period)
    assert np.count_nonzero(np.diff(found.price[: found.offsets[1]])) >= 10
    assert not any("two-prices" in codes(found, product) for product in found.products)


@for_any_shop
def test_a_stray_sale_is_no_change(seed):
    lines = sales(seed, per_week=4, moves=False)
    stray = lines.copy()
    stray.loc[np.random.default_rng(seed).integers(len(lines)), "price"] += 14.37
    found, control = (read_sales(clean(own), period="day") for own in (stray, lines))
    assert (found.price.tolist(), found.units.tolist()) == (control.price.tolist(), control.units.tolist())


@for_any_shop
def test_weighed_goods_give_no_evidence_unless_the_weight_is_there(seed):
    lines = sales(seed)
    weight = np.where(
        lines["product"] == "Cup", np.random.default_rng(seed).lognormal(0, 0.4, len(lines)), 1
    ).round(3)
    export = clean(lines).drop(columns="price").assign(revenue=(lines.price * lines.units * weight).round(2))
    found, truth = read_sales(export), totals(lines).price.to_numpy().reshape(3, -1)
    assert len(set(found.price.reshape(3, -1)[1])) == 1
    assert found.price.reshape(3, -1)[::2].tolist() == truth[::2].tolist()
    assert "open-price" in codes(found, "Cup")
    assert read_sales(export.assign(units=lines.units * weight)).price.tolist() == truth.ravel().tolist()


@for_any_shop
def test_what_is_not_goods_is_left_out_and_says_why(seed):
    lines = clean(sales(seed))
    others = [
        "Tip",
        "Acme Gift Card - $25.00",
        "Standard Shipping",
        "Custom Amount",
        "Trinkgeld",
        "Frais de port",
    ]
    extra = lines.sample(60, random_state=seed).assign(product=others * 10)
    found = read_sales(pd.concat([lines, extra]))
    assert_table(found, totals(lines))
    assert {found.products[i] for i in found.unpriced} == set(others)


def test_goods_with_such_words_in_their_names_are_priced():
    names = ["Felt tip pen", "Tip Top bread", "Shipping box", "Gift card holder", "Porto", "Manual grinder"]
    assert not read_sales(pd.DataFrame({"product": names, "price": 2, "units": 3})).unpriced
    assert not read_sales(pd.DataFrame({"product": ["Delivery"], "price": 2, "units": 3})).unpriced


@for_any_shop
def test_a_product_that_stopped_selling_is_not_priced(seed):
    lines = sales(seed)
    weeks, end = totals(lines), MONDAY + pd.Timedelta(weeks=6)
    gone = (weeks["product"] == "Cup") & (weeks.date >= end)
    zeros = weeks.assign(units=weeks.units * ~gone, price=weeks.price.mask(gone).ffill())
    for export in (clean(lines)[(lines["product"] != "Cup") | (lines.date < end)], weeks[~gone], zeros):
        found = read_sales(export)
        assert list(found.unpriced) == [1]
        assert "10 weeks" in found.unpriced[1]
    assert not read_sales(zeros.assign(stock=range(1, len(zeros) + 1))).unpriced
    coming = weeks[gone][-1:].assign(units=np.nan, date=MONDAY + pd.Timedelta(weeks=16))
    assert not read_sales(pd.concat([weeks[~gone], coming])).unpriced


def test_a_rare_seller_has_not_stopped():
    lines = clean(sales(0))
    rare = lines.iloc[[0, len(lines) // 3]].assign(product="Vase")
    assert not read_sales(pd.concat([lines, rare])).unpriced
