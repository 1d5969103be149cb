"""`--plain` against values that statsmodels gave on the real files."""

import pandas as pd
import pytest

import bayesprice
from tests.helpers import by_product, codes


@pytest.mark.parametrize(
    ("file", "product", "flags", "expected"),
    [
        (
            "gadgets_weekly",
            "1",
            {},
            {"intercept": 5.180876, "slope": -0.107348, "slope_sd": 0.011222, "noise": 0.409722},
        ),
        (
            "gadgets_weekly",
            "1",
            {"covariate": "feat_main_page"},
            {"intercept": 3.981221, "slope": -0.065715, "slope_sd": 0.012480, "feat_main_page": 0.952519},
        ),
        (
            "gadgets_weekly",
            "1",
            {"model": "poisson"},
            {"intercept": 5.732678, "slope": -0.124214, "slope_sd": 0.002703},
        ),
        (
            "gadgets_weekly",
            "1",
            {"model": "negative-binomial"},
            {"intercept": 5.423679, "slope": -0.109917, "dispersion": 0.285982},
        ),
        (
            "cheese",
            "LOS ANGELES - LUCKY",
            {},
            {"intercept": 11.811564, "slope": -0.777936, "slope_sd": 0.074455},
        ),
        ("oj", "tropicana", {}, {"intercept": 11.915903, "slope": -0.976982}),
        (
            "oj",
            "all",
            {"product": "none", "model": "constant-elasticity"},
            {"intercept": 10.423422, "slope": -1.601307},
        ),
    ],
)
def test_plain_fits(real_data, file, product, flags, expected):
    found = by_product(bayesprice.fit(real_data / f"{file}.csv", plain=True, only=product, **flags))[product]
    found |= found["coefficients"]
    assert {key: found[key] for key in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
def test_the_bed_nets(real_data):
    offers = pd.read_csv(real_data / "bednets.csv").eval("Visitors = Purchases + Non_Purchases")
    flags = {
        "product": "none",
        "units": "Purchases",
        "visitors": "Visitors",
        "model": "logistic",
        "plain": True,
    }
    found = by_product(
        bayesprice.recommend(offers, max_change=None, policy="myopic", price_step=0, cost=0, **flags)
    )["all"]
    assert [found["intercept"], found["slope"], found["slope_sd"]] == pytest.approx(
        [1.784948, -0.018919, 0.001302], abs=1e-6
    )
    assert found["myopic_price"] == pytest.approx(100.186, abs=1e-3)


def test_a_period_that_sold_nothing_is_left_out_of_a_log_model_with_a_note(real_data):
    found = by_product(bayesprice.fit(real_data / "gadgets_weekly.csv", plain=True))
    assert {name for name, product in found.items() if "zero-sales" in codes(product)} == {"29", "32", "43"}
    assert found["29"]["n"] == 99
