"""Offers made side by side are not periods."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import bayesprice
from bayesprice.sales import read_sales
from tests.helpers import by_product
from tests.sales.shops import for_any_shop


def offers(seed, prices, visitors):
    """The elasticity at a price of 10 is -0.5."""
    units = np.random.default_rng(seed).binomial(visitors, expit(1 - 0.1 * np.array(prices)))
    return pd.DataFrame({"price": prices, "units": units, "kävijät": visitors})


@pytest.mark.parametrize("dates", [{}, {"date": "2025-06-01"}])
@for_any_shop
def test_the_order_of_arms_means_nothing(assert_same, dates, seed):
    arms = offers(seed, [6, 8, 10, 12, 14] * 2, 200).assign(**dates)
    found = read_sales(arms, visitors="kävijät")
    assert_same(read_sales(arms.sample(frac=1, random_state=seed), visitors="kävijät"), found)
    assert (found.are_arms, set(found.time), found.price[-1]) == (True, {0}, 10)
    again = bayesprice.read(bayesprice.read(arms, visitors="kävijät").to_frame(), visitors="visitors")
    assert again.to_frame().units.tolist() == found.units.tolist()


def test_rows_are_periods_if_they_have_dates_or_a_flag_says_so():
    arms = offers(0, [14, 6, 10], 200)
    for export, flags in ((arms, {"date": "none"}), (arms.assign(week=[1, 2, 3]), {})):
        found = read_sales(export, visitors="kävijät", **flags)
        assert (found.are_arms, found.time.tolist(), found.price.tolist()) == (False, [0, 1, 2], [14, 6, 10])


def test_four_arms_are_evidence_enough():
    (fit,) = by_product(bayesprice.fit(offers(0, [4, 10, 16, 22], 150), visitors="kävijät")).values()
    assert fit["elasticity_low"] < -0.5 < fit["elasticity_high"] < 0
    assert "few-periods" not in {note["code"] for note in fit["notes"]}
