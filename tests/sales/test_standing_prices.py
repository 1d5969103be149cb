"""Prices that stand side by side are no changes, and prices that each sale has to itself may still move."""

import numpy as np
import pandas as pd
import pytest

from bayesprice.sales import read_sales
from tests.sales.shops import MONDAY, assert_table, clean, codes, for_any_shop, sales, totals

# Each side channel's header, its two values, and the factors on its price and its units.
CHANNELS = {
    "wholesale": ("kanava", ("puoti", "tukku"), 0.7, 12),
    "a store column": ("Location", ("Shop", "Wholesale"), 0.7, 1),
    "a card fee": ("maksu", ("käteinen", "kortti"), 1.03, 1),
}


def through_channel(lines, kind, seed, share=0.6):
    header, names, markup, bulk = CHANNELS[kind]
    side = np.random.default_rng(seed).random(len(lines)) < share
    lines = lines.assign(units=lines.units * np.where(side, bulk, 1))
    price = (lines.price * np.where(side, markup, 1)).round(2)
    return lines, clean(lines).assign(price=price, **{header: np.array(names)[1 * side]})


def rarely(seed, sales_a_year):
    random = np.random.default_rng(seed)
    days = MONDAY + pd.to_timedelta(np.sort(random.integers(0, 364, sales_a_year)), unit="D")
    return pd.DataFrame({"date": days, "product": "Vase", "units": 1, "price": 32.0})


@pytest.mark.parametrize("kind", CHANNELS)
@for_any_shop
def test_a_channel_takes_the_shelfs_price(kind, seed):
    lines, export = through_channel(sales(seed, per_week=40), kind, seed)
    found = read_sales(export)
    assert_table(found, totals(lines))
    assert found.columns["channel"] == CHANNELS[kind][0]


@for_any_shop
def test_a_channel_that_comes_and_goes_in_a_table_of_totals(seed):
    weeks = totals(sales(seed))
    trade = weeks.sample(frac=0.6, random_state=seed).assign(price=lambda own: (0.7 * own.price).round(2))
    found = read_sales(pd.concat([weeks.assign(channel="Shop"), trade.assign(channel="Trade")]))
    assert_table(found, weeks.assign(units=weeks.units.add(trade.units, fill_value=0)))


@pytest.mark.parametrize("has_column", [True, False])
@pytest.mark.parametrize("kind", CHANNELS)
@for_any_shop
def test_a_rare_sellers_channels_are_no_changes(kind, has_column, seed):
    _, export = through_channel(rarely(seed, 45), kind, seed, share=0.5)
    export = export if has_column else clean(export)
    found = read_sales(export.assign(order_id=range(len(export))), period="week")
    assert set(found.price) == {32}


@for_any_shop
def test_a_rare_sellers_real_changes_stay(seed):
    lines = rarely(seed, 100)
    lines["price"] += 4 * ((lines.date - MONDAY).dt.days // 56 % 2)
    found = read_sales(lines.assign(order_id=range(len(lines))), period="week")
    assert np.count_nonzero(np.diff(found.price)) == 6


def subscriptions(seed):
    """Monthly invoices. Those who join from the second year pay 14, and the others keep their 10."""
    random = np.random.default_rng(seed)
    joined = np.sort(random.integers(0, 560, 500))
    joined[[0, -1]] = 0, 559
    months = random.geometric(0.15, len(joined))
    customer = np.repeat(np.arange(len(joined)), months)
    month = np.concatenate([np.arange(own) for own in months])
    day = joined[customer] + 30 * month
    lines = pd.DataFrame({"date": MONDAY + pd.to_timedelta(day, unit="D"), "product": "Plan", "units": 1})
    lines = lines.assign(
        price=np.where(joined[customer] < 364, 10.0, 14.0), customer=customer, is_new=month == 0
    )
    return lines[day < 560].sort_values("date", kind="stable")


MARKS = {
    "words": lambda lines: {"type": np.where(lines.is_new, "new", "renewal")},
    "unknown words": lambda lines: {"laji": np.where(lines.is_new, "uusi", "jatko")},
    "customers": lambda lines: {"tilaaja": lines.customer},
}


@pytest.mark.parametrize("marks", MARKS)
@for_any_shop
def test_renewals_at_old_rates_are_left_out(marks, seed):
    lines = subscriptions(seed)
    found = read_sales(clean(lines).assign(**MARKS[marks](lines)))
    control = read_sales(clean(lines[lines.is_new]))
    assert (found.price.tolist(), found.units.tolist()) == (control.price.tolist(), control.units.tolist())
    assert (found.price[-1], "old-rates" in codes(found)) == (14, True)


@for_any_shop
def test_an_old_rate_that_dies_out_needs_no_column(seed):
    found = read_sales(clean(subscriptions(seed)))
    assert (found.price[:52].tolist(), found.price[54:].tolist()) == ([10] * 52, [14] * 26)


@for_any_shop
def test_each_period_of_bookings_has_its_middle_rate(seed):
    lines = sales(seed, moves=False)
    week = (lines.date - MONDAY).dt.days // 7
    noise = np.random.default_rng(seed).normal(0, 0.25, len(lines))
    lines["price"] = (5 * lines.price * np.exp(0.4 * np.sin(week / 2.5) + noise)).round(2)
    middle = lines.groupby(["product", week]).price.quantile(0.5, interpolation="higher")
    found = read_sales(clean(lines).assign(units=1))
    assert_table(found, totals(lines.assign(units=1)).assign(price=middle.to_numpy()))
    assert "middle-price" in codes(found, "Cup")
