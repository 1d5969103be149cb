"""`impact` on tests that were run some other way."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayesprice
from bayesprice import InputError

FLAGS = {"cost": "cost", "store": "store", "arm": "arm", "control": "old", "since": "2025-07-07"}


def stores(noise=0.0):
    """Simulated. From the 27th week, the even stores charge 11 for 10, and sell 5% less."""
    week, store, product = np.indices((38, 12, 2)).reshape(3, -1)
    is_new, random = store % 2 == 0, np.random.default_rng(0)
    is_on = is_new & (week >= 26)
    units = 40 * (1 + store) * (1 + product) * (1.5 + np.sin(week)) * np.where(is_on, 0.95, 1)
    columns = {
        "week": np.datetime64("2025-01-06") + 7 * week,
        "store": store,
        "product": np.array(["a", "b"])[product],
    }
    columns |= {"price": 10.0 + is_on, "units": units * np.exp(noise * random.normal(size=len(week)))}
    return pd.DataFrame({**columns, "cost": 6.0, "arm": np.where(is_new, "new", "old")})


def arm_of(sales, **flags):
    (arm,) = bayesprice.impact(sales, **FLAGS | flags).to_dict()["arms"]
    return arm


def test_the_lifts_are_the_arithmetic_ones():
    sales = stores()
    arm, sold = arm_of(sales), sales.units[sales.price > 10].sum()
    assert arm["profit_lift"] == pytest.approx(0.95 * 5 / 4 - 1)
    assert (arm["revenue_lift"], arm["units_lift"]) == pytest.approx((0.95 * 1.1 - 1, -0.05))
    assert arm["profit_gain"] == pytest.approx(5 * sold - 4 * sold / 0.95)
    assert (arm["arm"], arm["verdict"]) == ("new", "gaining")
    assert arm_of(sales, control="new")["verdict"] == "losing"


def test_profit_is_net_of_tax_and_follows_the_costs():
    sales = stores()
    assert arm_of(sales, tax="25%")["profit_lift"] == pytest.approx(0.95 * (8.8 - 6) / (8 - 6) - 1)
    assert arm_of(sales, cost=None, margin="40%")["profit_lift"] == pytest.approx(0.95 * 5 / 4 - 1, abs=0.005)
    sales.loc[sales.week >= "2025-07-07", "cost"] = 8.0
    assert arm_of(sales)["profit_lift"] == pytest.approx(0.95 * 3 / 2 - 1)


def test_closed_stores_and_new_or_delisted_products_are_no_lift():
    sales = stores()
    late = sales.week >= "2025-08-01"
    launch = sales[late & (sales.arm == "new") & (sales["product"] == "a")].assign(product="c")
    gone = late & ((sales.store == 10) | ((sales.store == 3) & (sales["product"] == "b")))
    found = bayesprice.impact(pd.concat([sales[~gone], launch]), **FLAGS).to_dict()
    assert found["arms"][0]["profit_lift"] == pytest.approx(0.95 * 5 / 4 - 1, abs=0.002)
    assert {"left-out", "vanished"} <= {note["code"] for note in found["notes"]}


def test_a_slow_sellers_missing_rows_are_sales_lost():
    sales = stores().assign(units=2.0, price=10.0)
    is_killed = (sales.arm == "new") & (sales["product"] == "b") & (sales.week >= "2025-07-07")
    assert arm_of(sales[~is_killed])["units_lift"] == pytest.approx(-0.5)


def test_arms_that_are_the_same_get_no_verdict():
    arm = arm_of(stores().assign(price=10.0, units=30.0))
    assert (arm["profit_lift"], arm["verdict"]) == (pytest.approx(0), "too-early")


@pytest.mark.parametrize(
    "sales",
    [
        stores(0.1).assign(cost=20.0),
        stores(0.1).query("store < 2"),
        stores(0.1).query("week >= '2025-07-07'"),
    ],
    ids=["loss", "two stores", "no history"],
)
def test_thin_evidence_is_said_in_words_and_strict_json(sales):
    found = bayesprice.impact(sales, **FLAGS)
    assert json.loads(found.to_json())["arms"][0]["verdict"] == "too-early"
    assert "nan" not in repr(found).lower()


def test_since_is_in_the_files_own_numbers():
    sales = stores()
    sales["week"] = 100 + 2 * (sales.week - sales.week.min()).dt.days // 7
    assert arm_of(sales, since=152)["units_lift"] == pytest.approx(-0.05)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"control": "x"}, "'new', 'old'"),
        ({"since": "2030-01-01"}, "after the last sales"),
        ({"since": "26"}, "must be a date"),
        ({"since": None}, "Missing: --since"),
        ({"store": None}, "add --store"),
        ({"journal": "j"}, "Not both"),
        ({"arm": None, "control": None, "since": None, "journal": "no/such.journal"}, "does not exist"),
    ],
)
def test_bad_flags_name_the_fix(flags, words):
    with pytest.raises(InputError, match=words):
        arm_of(stores(), **flags)


@pytest.mark.slow
def test_the_command_prints_json(tmp_path):
    stores(0.1).to_csv(tmp_path / "s.csv", index=False)
    flags = [word for name, value in FLAGS.items() for word in (f"--{name}", value)]
    line = [sys.executable, "-m", "bayesprice", "impact", tmp_path / "s.csv", *flags, "--format", "json"]
    (arm,) = json.loads(subprocess.run(line, capture_output=True, check=True).stdout)["arms"]
    assert arm["profit_lift"] == pytest.approx(arm_of(stores(0.1))["profit_lift"])


def test_the_real_stores_price_test(real_data):
    """Mean log profit in weeks 156 to 160, less that in 129 to 154, gives 0.123 with an error of 0.032."""
    flags = FLAGS | {"control": "low", "since": 156}
    high = bayesprice.impact(real_data / "oj_stores.csv", **flags).to_frame().set_index("arm").loc["high"]
    assert high.profit_lift == pytest.approx(0.123, abs=0.032)
    assert high.profit_lift_low > 0
