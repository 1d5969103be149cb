import numpy as np
import pandas as pd
import pytest

import bayesprice
from bayesprice.sales import read_sales


def test_a_cost_is_an_instrument_too_and_its_gaps_are_filled(weekly):
    frame = weekly.assign(cost=[np.nan, 2.0, np.nan, 2.5, *[np.nan] * 4])
    sales = read_sales(frame, cost="cost", instrument="cost")
    assert sales.instruments["cost"].tolist() == [2.0, 2.0, 2.0, 2.5, 0, 0, 0, 0]
    assert (sales.cost[0], sales.columns["instrument"], sales.covariates) == (2.5, "cost", {})
    assert "empty in 6 periods" in {note.code: note.message for note in sales.notes}["instrument-filled"]


def test_switches_and_categories_become_numbers_and_no_covariate(weekly):
    frame = weekly.assign(promo=["yes", "no"] * 4, supplier=["a", "a", "b", "c"] * 2)
    assert list(read_sales(frame).covariates) == ["promo"]
    sales = read_sales(frame, instrument=["promo", "supplier"])
    assert {name: values[:4].tolist() for name, values in sales.instruments.items()} == {
        "promo": [1, 0, 1, 0],
        "supplier=b": [0, 0, 1, 0],
        "supplier=c": [0, 0, 0, 1],
    }
    assert sales.covariates == {}


def test_days_are_averaged_into_weeks():
    days = pd.date_range("2024-01-01", periods=21)
    frame = pd.DataFrame({"date": days, "price": 2.0, "units": 5, "wind": np.arange(21) + 2})
    assert bayesprice.read(frame, period="week", instrument="wind").to_frame().wind.tolist() == [5, 12, 19]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"instrument": "wnd"}, "no column 'wnd' for --instrument. Did you mean 'wind'"),
        ({"instrument": "price"}, "read as --price"),
        ({"instrument": "units"}, "read as --units"),
        ({"instrument": "wind", "units": "wind"}, "read as --units"),
        ({"instrument": "wind", "covariate": "wind"}, "read as --covariate"),
        ({"instrument": "still"}, "never changes"),
    ],
)
def test_what_cannot_be_an_instrument_is_refused(weekly, flags, words):
    with pytest.raises(bayesprice.InputError, match=words):
        read_sales(weekly.assign(wind=range(8), still=3), **flags)


@pytest.mark.parametrize(
    ("model", "instrument", "slope", "error"),
    [
        ("constant-elasticity", "stormy", -1.082408, 0.465719),
        ("constant-elasticity", ["stormy", "mixed"], -1.014107, 0.387045),
        ("log-linear", "stormy", -1.165542, 0.499632),
    ],
)
def test_the_fish_market_gives_two_stage_least_squares(real_data, model, instrument, slope, error):
    fit = bayesprice.fit(real_data / "fulton.csv", plain=True, model=model, instrument=instrument)
    (fish,) = fit.to_dict()["products"]
    assert (fish["slope"], fish["slope_sd"]) == pytest.approx((slope, error), abs=5e-7)
    if (model, instrument) == ("constant-elasticity", "stormy"):
        assert round(fish["first_stage_f"], 1) == 20.7
        assert "stage F" in repr(fit)
