"""Plain log-linear fits of one length, so that NUTS compiles once for the whole file."""

import json
import signal
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray
from scipy import special, stats

import bayesprice
from bayesprice.api.loading import open_shop
from bayesprice.cli import main
from bayesprice.demand import BUILT_IN
from bayesprice.diagnostics import comparison
from bayesprice.diagnostics.case import case_for
from bayesprice.diagnostics.checks import check
from bayesprice.diagnostics.files import file_stem
from tests.helpers import by_product, codes, weekly

SALES = weekly(weeks=30, units=40.0).round({"units": 0})
LINE = sm.OLS(np.log(SALES["units"]), sm.add_constant(SALES["price"])).fit()
FLAGS = {"plain": True, "margin": "50%"}


def diagnosed(sales, **flags):
    return bayesprice.diagnose(sales, compare=False, **FLAGS, **flags)


@pytest.fixture(scope="module")
def result():
    return diagnosed(SALES)


def assert_matches(figures, mean, sd):
    assert (figures["mean"], figures["sd"]) == pytest.approx((mean, sd), rel=1e-5)
    assert figures["mcmc_mean"] == pytest.approx(mean, abs=4 * figures["mcse"])
    assert figures["mcmc_sd"] == pytest.approx(sd, rel=4 / np.sqrt(figures["ess_tail"]))


def test_both_sides_give_the_student_t_of_least_squares(result):
    found = by_product(result)["A"]
    assert (found["agree"], found["fits"], found["divergences"]) == (True, True, 0)
    assert found["verdict"].endswith("Not covered: whether the model is true.")
    for name, term in (("intercept", "const"), ("slope", "price")):
        assert_matches(found["parameters"][name], LINE.params[term], stats.t(28, scale=LINE.bse[term]).std())
        assert found["parameters"][name]["scale"] == pytest.approx(LINE.bse[term], rel=1e-5)
    noise = stats.invgamma(14, scale=LINE.ssr / 2)
    assert_matches(found["parameters"]["noise"], noise.mean(), noise.std())
    correlation = LINE.cov_params().iloc[0, 1] / LINE.bse.prod()
    assert found["correlations"][0]["correlation"] == pytest.approx(correlation)
    assert found["correlations"][0]["mcmc_correlation"] == pytest.approx(correlation, abs=0.002)
    residuals = [row["residual"] for row in found["residuals"]]
    np.testing.assert_allclose(residuals, LINE.resid / np.sqrt(LINE.scale), atol=0.06)


def test_a_known_noise_gives_a_normal_posterior():
    found = by_product(diagnosed(SALES, noise=0.09))["A"]
    assert found["agree"]
    assert "noise" not in found["parameters"]
    assert_matches(
        found["parameters"]["slope"], LINE.params["price"], LINE.bse["price"] * 0.3 / LINE.scale**0.5
    )


def test_the_price_is_recommends_and_an_exact_posterior_hardly_moves_it(result):
    found = by_product(result)["A"]
    assert found["price"] == by_product(bayesprice.recommend(SALES, **FLAGS))["A"]["price"]
    assert found["mcmc_price"] == pytest.approx(found["price"], rel=0.01)


def test_a_deliberately_wrong_posterior_is_rejected_and_mcmc_gives_the_right_price(result):
    problem = open_shop(SALES, **FLAGS)
    (group,) = problem.shop.groups
    belief = group.belief.state
    wrong = replace(
        group.belief,
        state=replace(
            belief, xy=0.7 * belief.xy, yy=belief.yy - 0.51 * belief.xy[:, 0] ** 2 / belief.xx[:, 0, 0]
        ),
    )
    shop = replace(problem.shop, groups=(replace(group, belief=wrong),))
    found = check(problem, case_for(shop, 0), 32, False, lambda _: None)
    assert found.agreement.outcome == "different"
    slope, right = found.agreement.parameters["slope"], by_product(result)["A"]["price"]
    assert slope["mcmc_mean"] == pytest.approx(LINE.params["price"], abs=4 * slope["mcse"])
    assert found.prices[0] > 1.05 * right
    assert found.prices[1] == pytest.approx(right, rel=0.01)


def test_the_same_seed_gives_the_same_result(result):
    assert diagnosed(SALES).to_json() == result.to_json() != diagnosed(SALES, seed=1).to_json()


@pytest.mark.parametrize(
    ("trait", "level"),
    [
        ("runs", np.sin(np.arange(30) / 4)),
        ("bend", 0.3 * (SALES["price"].to_numpy() - 10) ** 2),
        ("extremes", 3.0 * (np.arange(30) == 9)),
    ],
)
def test_the_predictive_check_names_what_the_model_misses(trait, level):
    found = by_product(diagnosed(weekly(weeks=30, level=level)))["A"]
    assert (found["agree"], found["fits"]) == (True, False)
    assert found["p_values"][trait] < 0.005


@pytest.mark.parametrize("as_counts", [False, True])
def test_loo_is_on_the_scale_of_units_and_matches_refitting_without_each_period(as_counts):
    sales = weekly(weeks=30, units=4.0, noise=0.2).round({"units": 0})
    logs, design = np.log(sales["units"].to_numpy()), sm.add_constant(sales["price"].to_numpy())
    exact = []
    for left in range(30):
        line = sm.OLS(np.delete(logs, left), np.delete(design, left, axis=0)).fit()
        scale = np.sqrt(line.scale + design[left] @ line.cov_params() @ design[left])
        forecast, units = stats.t(27, design[left] @ line.params, scale), sales["units"][left]
        cell = forecast.cdf(np.log(units + 0.5)) - forecast.cdf(np.log(units - 0.5))
        exact.append(np.log(cell if as_counts else forecast.pdf(logs[left]) / units))
    case = case_for(open_shop(sales, **FLAGS).shop, 0)
    found, settled = comparison.left_out(
        case, BUILT_IN["log-linear"], 32, as_counts, np.random.default_rng(0)
    )
    assert settled
    assert found.elpd.sum() == pytest.approx(np.sum(exact), abs=0.6)
    assert np.median(np.abs(found.elpd - exact)) < 0.02


def test_arviz_gets_named_periods_the_log_likelihood_and_predictions(result):
    data = result.to_arviz()
    assert type(data).__name__ in ("InferenceData", "DataTree")
    assert dict(data.log_likelihood["units"].sizes) == {"chain": 4, "draw": 1000, "period": 30}
    np.testing.assert_array_equal(data.observed_data["period"], SALES["week"])
    draws = {name: data.posterior[name].to_numpy()[..., None] for name in ("intercept", "slope", "noise")}
    means = draws["intercept"] + draws["slope"] * SALES["price"].to_numpy()
    densities = stats.lognorm.logpdf(SALES["units"], np.sqrt(draws["noise"]), scale=np.exp(means))
    np.testing.assert_allclose(data.log_likelihood["units"], densities, atol=1e-8)
    shocks = (np.log(data.posterior_predictive["units"].to_numpy()) - means) / np.sqrt(draws["noise"])
    assert stats.kstest(special.ndtr(shocks.ravel()), "uniform").pvalue > 1e-4


def test_a_large_shop_is_checked_on_a_stated_few():
    sizes = {"a": 50.0, "b": 900.0, "c": 20.0, "d": 400.0, "e": 100.0}
    found = diagnosed(pd.concat(weekly(name, 30, units=units) for name, units in sizes.items()))
    assert list(by_product(found)) == ["b", "d", "c"]
    assert "products-chosen" in codes(found.to_dict())
    with pytest.raises(bayesprice.InputError, match="b, d, c"):
        found.to_arviz()


@pytest.mark.parametrize(
    ("sales", "reason"), [(weekly(weeks=30, price=10.0), "never moved"), (SALES[:2], "every period")]
)
def test_a_product_with_no_posterior_is_passed_over_with_the_reason(sales, reason):
    found = diagnosed(sales)
    assert by_product(found)["A"]["agree"] is None
    assert reason in by_product(found)["A"]["verdict"]
    assert len(found.to_frame()) == 1


@pytest.mark.parametrize("noise", [0, -1.0, np.nan, np.inf, "much"])
def test_a_bad_noise_is_refused(noise):
    with pytest.raises(bayesprice.InputError, match="--noise"):
        bayesprice.diagnose(SALES, noise=noise)


def test_the_command_writes_its_files_whatever_the_product_is_called(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    SALES.assign(product="../$\\frac{$ 茶").to_csv("sales.csv", index=False)

    def run(folder):
        line = f"bayesprice diagnose sales.csv --plain --margin 50% --no-compare --format json --out {folder}"
        monkeypatch.setattr(sys, "argv", line.split())
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capfd.readouterr()

    assert run("sales.csv/checks")[:2] == (2, "")
    status, out, _ = run("checks")
    assert status == 0
    assert sorted(path.suffix for path in tmp_path.glob("checks/*")) == [
        ".json",
        ".nc",
        ".png",
        ".png",
        ".png",
    ]
    slope = json.loads(out, parse_constant=pytest.fail)["products"][0]["parameters"]["slope"]
    with xarray.open_dataset(next(tmp_path.glob("checks/*.nc")), group="posterior") as saved:
        assert saved["slope"].mean() == pytest.approx(slope["mcmc_mean"])


def test_file_names_differ_even_where_case_is_ignored():
    ids = ["a", "A", "a/b", "a b", "a-b", "..", "", "茶", "x" * 300, "x" * 301]
    stems = {file_stem(product).lower() for product in ids}
    assert len(stems) == len(ids)
    assert all(len(stem) < 64 and stem.replace("-", "").isalnum() for stem in stems)
