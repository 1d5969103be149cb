"""Only sales are sales."""

import numpy as np
import pandas as pd
import pytest

from bayesprice.sales import read_sales
from tests.sales.shops import MONDAY, assert_table, clean, codes, for_any_shop, sales, totals


@pytest.mark.parametrize(
    ("header", "sold", "unsold"),
    [
        ("ReservationStatus", "Check-Out", ["Canceled", "No-Show"]),
        ("tila", "Completed", ["Cancelled", "Draft", "Pending payment"]),
        ("Financial Status", "paid", ["pending", "voided", "unpaid"]),
        ("is_canceled", "0", ["1"]),
        ("No-show", "No", ["Yes"]),
        ("Paid", "true", ["false"]),
    ],
)
@for_any_shop
def test_orders_that_came_to_nothing_are_left_out(header, sold, unsold, seed):
    lines = clean(sales(seed))
    others = lines.sample(300, random_state=seed).assign(**{header: np.resize(unsold, 300)})
    export = pd.concat([lines.assign(**{header: sold}), others]).sort_values("date")
    assert_table(read_sales(export), totals(lines))


def test_statuses_that_do_not_undo_a_sale():
    lines = clean(sales(0)).assign(order_id=1)
    some = lines.index % 4 == 0
    for header, usual, other in (
        ("Fulfillment Status", "fulfilled", "pending"),
        ("Subscription status", "active", "cancelled"),
        ("Financial Status", "pending", "paid"),  # cash on delivery
    ):
        assert_table(read_sales(lines.assign(**{header: np.where(some, other, usual)})), totals(lines))


@pytest.mark.parametrize(
    "kinds", [("Order", "Shipping label", "Payout"), ("Tilaus", "Postimaksu", "Tilitys")]
)
@for_any_shop
def test_a_ledgers_other_entries_are_left_out(read, kinds, seed):
    lines = sales(seed)
    charged = (lines.price * lines.units).round(2)
    orders = pd.DataFrame({"Date": lines.date, "laji": kinds[0], "Item ID": lines["product"]})
    orders = orders.assign(
        **{"Quantity": lines.units, "Item subtotal": charged, "Net amount": 0.87 * charged + 4}
    )
    labels = orders.assign(**{"laji": kinds[1], "Quantity": "--", "Item subtotal": "--", "Net amount": -3.9})
    payouts = labels.assign(**{"laji": kinds[2], "Item ID": "--"})
    export = pd.concat([orders, labels, payouts]).sort_values("Date")
    assert_table(read(export.to_csv(index=False)), totals(lines))


@for_any_shop
def test_zeros_before_a_launch_are_no_evidence(seed):
    weeks = totals(sales(seed))
    early = (weeks["product"] == "Cup") & (weeks.date < MONDAY + pd.Timedelta(weeks=1 + seed % 8))
    export = weeks.assign(units=weeks.units * ~early, price=weeks.price.mask(early, 12.0))
    assert_table(read_sales(export), weeks[~early])
    assert_table(read_sales(export, plain=True), export)
    assert_table(read_sales(export.assign(stock=range(1, 49))), export)


def test_a_slow_sellers_first_zeros_stay():
    units = [0, 0, 1, 0, 0, 2, 0, 1, 0, 0]
    assert read_sales(pd.DataFrame({"week": range(10), "price": 3, "units": units})).units.tolist() == units


@for_any_shop
def test_a_last_period_that_is_only_partly_there(seed):
    weeks = totals(sales(seed, per_week=200, moves=False))
    last = weeks.date == weeks.date.max()
    export = weeks.assign(units=weeks.units.mask(last, weeks.units * 3 // 7))
    found = read_sales(export)
    assert_table(found, weeks[~last])
    assert (found.next_time.tolist(), "partial-period" in codes(found)) == ([16] * 3, True)
    alone = read_sales(export[export["product"] == "Cup"])
    assert (len(alone.units), "partial-period" in codes(alone)) == (16, True)
    for whole in (weeks, export.assign(price=export.price * (1 + 0.3 * last))):
        assert not read_sales(whole).notes
