import numpy as np
import pytest

from bayesprice.sales import read_sales
from tests.sales.shops import clean, codes, for_any_shop, sales, totals


def promoted(seed):
    weeks = totals(sales(seed))
    on = np.random.default_rng(seed).permutation(len(weeks)) < 15
    return weeks.assign(units=weeks.units * (1 + 2 * on)), on


def in_short_supply(seed):
    weeks = totals(sales(seed))
    supply = int(weeks.units.quantile(0.7)) + np.arange(len(weeks)) % 3
    return weeks.assign(units=np.minimum(weeks.units, supply)), np.maximum(supply - weeks.units, 0)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("promo", (0, 1)),
        ("On Display", ("no", "yes")),
        ("Aktion", ("", "x")),
        ("Promotion type", ("none", "flyer")),
    ],
)
@for_any_shop
def test_a_plain_promotion_is_used_as_if_named(name, values, seed):
    weeks, on = promoted(seed)
    export = weeks.assign(**{name: np.array(values)[1 * on]})
    found = read_sales(export)
    (covariate,) = found.covariates.values()
    assert (covariate.values.tolist(), covariate.upcoming.tolist()) == (on.tolist(), [0] * 3)
    assert (found.columns["covariate"], "promotion-found" in codes(found)) == (name, True)
    off = read_sales(export, covariate="none")
    assert (off.covariates, off.notes) == ({}, [])
    assert read_sales(export, plain=True).covariates == {}


@pytest.mark.parametrize("name", ["holiday", "xq_flag"])
@for_any_shop
def test_a_doubtful_one_gets_a_hint_if_sales_move_with_it(name, seed):
    weeks, on = promoted(seed)
    found = read_sales(weeks.assign(**{name: 1 * on}))
    assert not found.covariates
    assert f"--covariate '{name}'" in dict(found.notes)["unused-covariate"]


def test_columns_that_only_sound_like_one_are_left_alone():
    weeks, on = promoted(0)
    others = {"display": weeks["product"].str.len() * 5.2, "promo code": np.where(on, "SPRING", "")}
    others |= {"featured": weeks["product"] == "Cup", "stock code": range(len(weeks)), "stock": "see ledger"}
    assert read_sales(weeks.assign(**others)).notes == []
    lines = sales(0)
    assert not read_sales(clean(lines).assign(promo=lines.index % 5 == 0)).covariates
    assert list(read_sales(clean(lines).assign(promo=lines.cut > 0)).covariates) == ["promo"]


@for_any_shop
def test_the_stock_left_is_used_as_if_named(seed):
    weeks, left = in_short_supply(seed)
    for name, values in (("Closing stock", left), ("Bestand", left), ("stock", left + weeks.units)):
        found = read_sales(weeks.assign(**{name: values}))
        assert (found.stock.tolist(), found.columns["stock"]) == (left.tolist(), name)
    assert (read_sales(weeks.assign(sold_out=left == 0)).stock == 0).tolist() == (left == 0).tolist()
    assert read_sales(weeks.assign(stock=left), stock="none").stock is None
    assert read_sales(weeks.assign(stock=left), plain=True).stock is None
    doubtful = read_sales(weeks.assign(available=left))
    assert doubtful.stock is None
    assert "--stock 'available'" in dict(doubtful.notes)["unused-stock"]


def test_todays_stock_on_every_row_is_not_used():
    weeks = totals(sales(0))
    export = weeks.assign(stock=weeks["product"].map({"Bowl": 0, "Cup": 12, "Jug": 40}))
    assert read_sales(export).stock is None
    assert "stock-snapshot" in codes(read_sales(export)) & codes(read_sales(export, stock="stock"))


def test_money_that_is_owed_is_not_offered_as_stock():
    lines = clean(sales(0))
    owed = np.where(lines.index % 9 == 0, lines.index % 40, 0)
    for columns in (
        {"Outstanding Balance": owed},
        {"Balance": owed, "order_id": 1},
        {"Remaining": 1.01 * owed},
    ):
        assert "unused-stock" not in codes(read_sales(lines.assign(**columns)))
