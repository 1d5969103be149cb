"""A simulated shop's true prices and sales, to be written in the layouts of real exports."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

WEEKS = 16
MONDAY = pd.Timestamp("2025-01-06")
USUAL_PRICES = {"Bowl": 19.99, "Cup": 8.5, "Jug": 32.0}


def for_any_shop(test):
    return settings(max_examples=3)(given(seed=st.integers(0, 2**32 - 1))(test))


def sales(seed, per_week=25, moves=True):
    """A row per sale. `listed` is the label's price, and `price` what everyone paid after `cut`."""
    random, parts = np.random.default_rng(seed), []
    cuts = np.repeat(random.permutation([0, 0, 0, 0, 0, 0.1, 0.2, 0.3]), 2) * moves
    for product, usual in USUAL_PRICES.items():
        listed = usual + moves * np.repeat(random.permutation([0, 0, 1, 2]), 4)
        week = np.repeat(np.arange(WEEKS), 5 + random.poisson(per_week * (1 + 2 * cuts)))
        # The first and last weeks are whole, and each product sells all through them.
        minute = np.where(np.diff(week, prepend=-1), 0, random.integers(0, 7 * 1440, len(week)))
        minute[-1] = 7 * 1440 - 1
        columns = {"date": MONDAY + pd.to_timedelta(7 * 1440 * week + minute, unit="min"), "product": product}
        columns |= {"units": random.choice([1, 1, 1, 2, 3], len(week)), "listed": listed[week].round(2)}
        parts.append(pd.DataFrame(columns | {"cut": cuts[week]}))
    lines = pd.concat(parts).sort_values("date", kind="stable", ignore_index=True)
    opens = (random.random(len(lines)) < 0.7) | (lines.date.dt.date != lines.date.dt.date.shift())
    return lines.assign(order=1000 + opens.cumsum(), price=(lines.listed * (1 - lines.cut) - 1e-9).round(2))


def clean(lines):
    return lines[["date", "product", "units", "price"]]


def totals(lines):
    """A row per product and week: the true table."""
    week = lines.date.dt.to_period("W").dt.start_time.rename("date")
    table = lines.groupby(["product", week]).agg(price=("price", "first"), units=("units", "sum"))
    return table.reset_index()


def with_coupons(lines, seed, share=0.2):
    """Some of the orders outside the sales get a cut of their own."""
    random = np.random.default_rng(seed)
    own = random.choice([0, 0.05, 0.15], lines.order.max() + 1, p=[1 - share, share / 2, share / 2])
    cut = lines.cut.where(lines.cut > 0, own[lines.order])
    return lines.assign(cut=cut, off=(lines.listed * lines.units * cut + 1e-9).round(2))


def on_first_line(lines, values):
    """Each order's sum, as Shopify and Etsy state it."""
    return values.groupby(lines.order).transform("sum").round(2).where(~lines.order.duplicated())


def assert_table(sales, expected):
    assert np.repeat(sales.products, sales.lengths).tolist() == expected["product"].tolist()
    assert sales.date.tolist() == expected.date.dt.date.tolist()
    assert sales.units.tolist() == expected.units.tolist()
    np.testing.assert_allclose(sales.price, expected.price, rtol=0, atol=1e-9)


def codes(sales, product=None):
    notes = sales.notes if product is None else sales.product_notes.get(sales.products.index(product), [])
    return {note.code for note in notes}
