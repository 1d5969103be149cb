import numpy as np
import pandas as pd
import pytest

import bayesprice
from tests.helpers import by_product, codes, weekly

pytestmark = pytest.mark.slow


def with_outages(product, spells, seed=0, **more):
    frame = weekly(product, seed=seed, **more).round({"units": 0})
    for first, end in spells:
        frame.loc[first : end - 1, "units"] = 0
    return frame


def test_outages_are_named_and_leave_the_elasticity_known():
    spells = {"back": [(30, 36), (80, 88)], "still out": [(97, 100)], "gone": [(50, 100)]}
    frame = pd.concat([with_outages(name, own) for name, own in spells.items()])
    found = by_product(bayesprice.fit(frame))
    unbroken = by_product(bayesprice.fit(pd.concat([with_outages(name, []) for name in spells])))
    messages = {name: {note["code"]: note["message"] for note in found[name]["notes"]} for name in found}
    assert "In 14 periods" in messages["back"]["outage"]
    assert "back on sale" in messages["still out"]["outage"]
    assert "step-change" in messages["gone"]
    for name in ("back", "still out"):
        assert "step-change" not in messages[name]
        assert abs(found[name]["slope"] + 0.2) < min(3 * found[name]["slope_sd"], 0.06)
        assert found[name]["slope_sd"] < 1.25 * unbroken[name]["slope_sd"]


def test_slow_sellers_have_no_outages():
    random = np.random.default_rng(0)
    frame = pd.concat([weekly(f"P{i}", seed=i, units=2) for i in range(3)])
    found = by_product(bayesprice.fit(frame.assign(units=random.poisson(frame.units))))
    assert all(codes(product) & {"outage", "zero-sales"} == {"zero-sales"} for product in found.values())


def test_predictions_go_on_through_outages():
    frame = pd.concat([with_outages(f"P{i}", [(20, 28), (75 + i, 81 + i)], seed=i) for i in range(3)])
    found = bayesprice.backtest(frame).to_dict()
    assert len(found["predictions"]) == 90
    assert found["rmse_log"] < 0.2  # the noise is 0.15
    assert found["coverage"] > 0.8


def test_the_filter_stays_sane_through_a_real_shops_outages(real_data):
    found = bayesprice.backtest(real_data / "brazil_daily.csv").to_frame()
    assert found.period.tolist() == list(range(648, 927))
    boldest = found.loc[found["median"].idxmax()]
    assert boldest.low < boldest.units
    assert np.median(np.abs(np.log(found["median"] / found.units)[found.units > 0])) < np.log(1.5)
