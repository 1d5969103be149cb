"""The helpers for tables of unequal histories, against a plain loop over the products."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from bayesprice.shop import ragged


class Table(NamedTuple):
    offsets: np.ndarray
    time: np.ndarray
    values: np.ndarray
    is_marked: np.ndarray

    @property
    def count(self):
        return len(self.offsets) - 1

    @property
    def gappy(self):
        return np.where(self.is_marked, self.values, np.nan)

    def each(self, *columns):
        """Yield each product's part of these columns."""
        return zip(*(np.split(column, self.offsets[1:-1]) for column in columns), strict=True)


@st.composite
def tables(draw):
    """Products may have no rows, and periods may be missing."""
    row = st.tuples(st.integers(1, 4), st.floats(-100, 100), st.booleans())
    products = draw(st.lists(st.lists(row, max_size=7), min_size=1, max_size=5))
    rows = [one for product in products for one in product]
    time = np.concatenate([np.cumsum([0.0, *(step for step, _, _ in product)])[1:] for product in products])
    values, is_marked = (
        np.array([one[place] for one in rows], kind) for place, kind in ((1, float), (2, bool))
    )
    return Table(np.cumsum([0, *map(len, products)]), time, values, is_marked)


def assert_close(found, expected):
    np.testing.assert_allclose(found, np.array(expected, float), atol=1e-9, strict=False)
    assert len(found) == len(expected)


@given(tables())
def test_each_row_has_its_product_and_its_place(table):
    expected = [(i, place) for i, (own,) in enumerate(table.each(table.values)) for place in range(len(own))]
    assert list(zip(ragged.owners(table), ragged.places(table), strict=True)) == expected


@given(tables())
def test_first_last_total_and_mean_are_zero_for_a_product_with_no_rows(table):
    parts, owner = [own.tolist() or [0.0] for (own,) in table.each(table.values)], ragged.owners(table)
    assert_close(ragged.first_rows(table, table.values), [own[0] for own in parts])
    assert_close(ragged.last_rows(table, table.values), [own[-1] for own in parts])
    assert_close(ragged.totals(owner, table.values, table.count), [sum(own) for own in parts])
    assert_close(ragged.means(owner, table.values, table.count), [np.mean(own) for own in parts])


@given(tables(), st.sampled_from([0.0, 0.25, 0.5, 1.0]))
def test_quantiles_and_extremes_pass_over_nan(table, share):
    parts = [own[~np.isnan(own)].tolist() or [np.nan] for (own,) in table.each(table.gappy)]
    arguments = ragged.owners(table), table.gappy, table.count
    assert_close(ragged.quantiles(*arguments, share), [np.quantile(own, share) for own in parts])
    least, greatest = ragged.extremes(*arguments)
    assert_close(least, [min(own) for own in parts])
    assert_close(greatest, [max(own) for own in parts])


@given(tables())
def test_rises_and_running_totals_start_again_with_each_product(table):
    parts = [own for (own,) in table.each(table.values)]
    assert_close(
        ragged.rises(table, table.values), np.concatenate([np.diff(own, prepend=own[:1]) for own in parts])
    )
    assert_close(ragged.cumulated(table, table.values), np.concatenate([np.cumsum(own) for own in parts]))


@given(tables(), st.floats(0, 1))
def test_a_faded_total_counts_the_time_between_rows(table, kept):
    before = table.values.copy()
    expected = [
        kept ** (time[place] - time[: place + 1]) @ values[: place + 1]
        for time, values in table.each(table.time, table.values)
        for place in range(len(time))
    ]
    assert_close(ragged.faded(table, table.values, kept), expected)
    np.testing.assert_array_equal(table.values, before)


@given(tables())
def test_the_latest_marked_row_is_never_another_products(table):
    expected = [
        max(rows[: place + 1][is_marked[: place + 1]], default=rows[0] - 1)
        for rows, is_marked in table.each(np.arange(len(table.time)), table.is_marked)
        for place in range(len(rows))
    ]
    assert ragged.latest(table, table.is_marked).tolist() == expected


@given(tables(), st.booleans())
def test_gaps_are_filled_as_pandas_fills_them(table, backwards):
    parts = [pd.Series(own).ffill() for (own,) in table.each(table.gappy)]
    expected = np.concatenate([(own.bfill() if backwards else own).fillna(-7.0) for own in parts])
    assert_close(ragged.filled(table, table.gappy, -7.0, backwards), expected)
