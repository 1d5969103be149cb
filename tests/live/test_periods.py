import datetime
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayesprice import InputError, Pricer
from bayesprice.api.pricer_arguments import stamp
from bayesprice.pricing.live.clock import on_the_calendar
from bayesprice.shop.design import blank_design
from tests.live.shops import demand, steady, taught

PRICES, UNITS = {"lid": 2.0, "tea": 5.0}, {"tea": 41.5, "lid": 90.5}


@pytest.mark.parametrize(
    ("prices", "units"),
    [
        (PRICES, UNITS),
        (pd.Series(PRICES), pd.Series(UNITS)),
        (PRICES | {"mug": 3.0}, pd.Series(UNITS | {"mug": None}, dtype="Float64")),
        (pd.Series([5, 9, 2], index=[2, 1, 0]), pd.Series([41.5, np.nan, 90.5], index=list("xyz"))),
    ],
)
def test_every_form_of_a_period_means_the_same(prices, units):
    pricer, plain = taught(steady(), 2), taught(steady(), 2)
    pricer.observe(prices, units)
    plain.observe([5, np.nan, 2], [41.5, np.nan, 90.5])
    assert pricer.to_bytes() == plain.to_bytes()


@pytest.mark.parametrize(
    ("prices", "units", "more", "message"),
    [
        (PRICES, UNITS | {"cup": 1}, {}, "unknown product 'cup'"),
        (pd.Series({"tea": 5, "lid": 2, "cup": 1}), 5, {}, "unknown product 'cup'"),
        (PRICES, pd.Series([1, 2], index=["tea", "tea"]), {}, "once.*'tea'"),
        ({"tea": 5}, UNITS, {}, "needs its price.*'lid'"),
        (PRICES, UNITS, {"context": {"promo": {"cup": 1}}}, "unknown product 'cup'"),
        (PRICES, UNITS, {"period": 7}, "7 is too early: only the latest 13"),
        (PRICES, UNITS, {"period": "2026-03-02"}, "Keep to dates, or to numbers"),
        (PRICES, UNITS, {"period": "last week"}, "must be a date"),
        (PRICES, UNITS, {"period": 20260302}, "must be a date"),
        (PRICES, UNITS, {"period": pd.NaT}, "must be a date"),
        (PRICES, UNITS, {"period": 21.5}, "must be a date"),
    ],
)
def test_a_refused_period_says_why_and_changes_nothing(prices, units, more, message):
    pricer = taught(steady(), 20, first=1)
    before = pricer.to_bytes()
    with pytest.raises(InputError, match=message):
        pricer.observe(prices, units, **more)
    assert pricer.to_bytes() == before


@pytest.mark.parametrize(
    "again",
    [
        "2026-03-02",
        "2026-W10",
        datetime.date(2026, 3, 2),
        np.datetime64("2026-03-02"),
        pd.Timestamp("2026-03-02", tz="Asia/Tokyo"),
        pd.Period("2026-03-04", "W"),
    ],
)
def test_a_retried_job_counts_once(again):
    pricer = steady()
    pricer.observe(PRICES, UNITS, period="2026-03-02")
    before = pricer.to_bytes()
    pricer.observe(PRICES, UNITS, period=again)
    assert pricer.to_bytes() == before


@pytest.mark.parametrize("periods", [13, 25, 26, 27, 40])
@pytest.mark.parametrize("is_late", [False, True])
def test_a_period_corrected_or_told_late_gives_least_squares_on_the_final_history(periods, is_late):
    random, pricer = np.random.default_rng(0), steady(1, policy="myopic")
    price = random.uniform(2, 8, periods)
    units, wrong = demand(price) * np.exp(0.1 * np.cos(np.arange(periods))), periods - 13 + is_late
    for period in range(periods):
        if not (is_late and period == wrong):
            pricer.observe(price[period], units[period] * (1.2 if period == wrong else 1), period=period)
        pricer = Pricer.from_bytes(pricer.to_bytes()) if period == 20 else pricer
    pricer.observe(price[wrong], units[wrong], period=wrong)
    assert pricer.price()[0] == pytest.approx(-1 / np.polyfit(price, np.log(units), 1)[0], rel=1e-4)
    assert pricer.horizon == 40 - periods


@pytest.mark.parametrize(
    ("periods", "passed"),
    [
        ([1, 2, 7], 7),
        ([1, None, None, 5], 5),
        (["2026-03-02", "2026-03-09", "2026-04-06"], 6),
        (["2026-03-02", "2026-03-09", "2026-03-17", "2026-03-23"], 4),
        (["2026-03-02", "2026-03-09", None, "2026-03-30"], 5),
        (["2026-01", "2026-02", "2026-03", "2026-07"], 7),
        (["2026-03-02 09:00", "2026-03-02 10:00", "2026-03-02 13:00"], 5),
        (["2026-03-09", "2026-03-30", "2026-03-02", "2026-03-16"], 5),
    ],
)
def test_gaps_count_as_time(periods, passed):
    pricer = steady()
    for period in periods:
        pricer.observe(PRICES, UNITS, period=period)
    assert pricer.horizon == 40 - passed


def test_a_gap_lets_demand_drift_as_periods_off_sale_do():
    skipped, absent, unbroken = (taught(steady(drift="auto", horizon=None), 12, first=0) for _ in range(3))
    for _ in range(60):
        absent.observe({}, {})
    np.testing.assert_allclose(skipped.price(period=72), absent.price(), rtol=1e-3)
    assert not np.allclose(unbroken.price(), absent.price(), rtol=1e-2)
    for pricer in (skipped, absent):
        taught(pricer, 2, best=6.0, first=72)
    np.testing.assert_allclose(skipped.price(), absent.price(), rtol=1e-3)
    with pytest.raises(InputError, match="told already"):
        skipped.price(period=73)


def test_a_product_may_be_told_for_a_period_before_it_was_added():
    late, early = steady(["tea"]), steady(["tea", "lid"])
    for period in range(4):
        prices, units = (
            {"tea": 3.0 + period, "lid": 6.0 - period},
            {"tea": 50.5 - period, "lid": 30.5 + 9 * period},
        )
        early.observe(prices, units, period=period)
        if period < 2:
            late.observe(prices["tea"], units["tea"], period=period)
        if period == 1:
            late.add(["lid"], price_range=(1, 10))
            late.observe({"tea": 3, "lid": 6}, {"tea": 50.5, "lid": 30.5}, period=0)
        if period >= 1:
            late.observe(prices, units, period=period)
    np.testing.assert_array_equal(late.price(), early.price())


@pytest.mark.parametrize(
    ("days", "dates", "numbers"),
    [
        (7.0, ["2025-01-28", "2025-01-29", "2025-02-04", "2025-02-05"], [0, 1, 1, 2]),
        (365.25 / 12, ["2025-04-30", "2025-05-01", "2025-05-31", "2026-03-01"], [0, 1, 1, 11]),
        (365.25 / 4, ["2025-12-31", "2026-01-01", "2026-03-31", "2026-04-01"], [0, 1, 1, 2]),
    ],
)
def test_after_dated_sales_any_day_stands_for_its_period(days, dates, numbers):
    """The sales had four periods, from the first day of 2025."""
    design = replace(blank_design(1), first_day=stamp("2025-01-01").value, period_days=days)
    assert [on_the_calendar(stamp(date), design, 4.0).value for date in dates] == numbers
