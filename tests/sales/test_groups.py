"""The arithmetic on groups, against its plain definitions."""

import math
import threading

import numpy as np
import pytest

from bayesprice.sales.groups import THREADED_ROWS, in_parallel, pair_ids, total, varies


@pytest.mark.parametrize("spread", [1, 10_000])
def test_pairs_are_numbered_in_order_however_sparse(spread):
    first, second = np.random.default_rng(0).integers(0, 12, (2, 200)) * spread
    expected = np.unique(np.column_stack([first, second]), axis=0, return_inverse=True)[1]
    np.testing.assert_array_equal(pair_ids(first, second), expected.ravel())


def test_a_group_varies_only_with_two_different_known_values():
    group = np.array([3, 0, 1, 0, 2, 1, 3, 3])
    values = np.array([1, 5, 2, 5, np.nan, np.nan, 4, 1])
    assert varies(group, values, 5).tolist() == [False, False, False, True, False]


def test_a_last_group_of_zeros_has_a_total():
    found = total(np.array([0, 0, 1, 2]), np.array([0.1, 0.2, 0.5, 0.0]))
    assert found.tolist() == [math.fsum([0.1, 0.2]), 0.5, 0.0]


@pytest.mark.parametrize(
    ("items", "rows", "is_threaded"),
    [(3, THREADED_ROWS, True), (3, THREADED_ROWS - 1, False), (1, THREADED_ROWS, False)],
)
def test_only_long_work_starts_threads(items, rows, is_threaded):
    found = in_parallel(lambda item: (item, threading.get_ident()), range(items), rows)
    assert [item for item, _ in found] == list(range(items))
    assert all((thread != threading.get_ident()) == is_threaded for _, thread in found)
