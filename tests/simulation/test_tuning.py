"""`tune`, against known optima and a grid search."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import bayesprice
from bayesprice import InputError
from bayesprice.cli import build_app, tune
from bayesprice.simulation import tuning

SEASON = {"runs": 2048, "periods": 30}


def test_finds_a_distant_minimum_of_a_noisy_staircase():
    best = np.array([0.003, 700.0])

    def regrets(candidates, trial):
        shift = np.random.default_rng(trial).normal(0, 0.05, 2)
        return np.sum((np.round(10 * (np.log(candidates / best) + shift)) / 10) ** 2, axis=1)

    found = tuning.minimise(tuning.Problem(regrets, np.full(2, np.inf)), np.ones(2), lambda _: None)
    # Within one stair, and one standard deviation of the noise.
    np.testing.assert_allclose(np.log(found), np.log(best), atol=0.15)


def test_never_tries_a_constant_above_its_bound():
    def regrets(candidates, trial):
        assert (candidates <= 1).all()
        return -candidates[:, 0]

    assert tuning.minimise(tuning.Problem(regrets, np.ones(1)), np.array([0.3]), lambda _: None) == 1


def test_the_gradient_finds_the_best_fixed_price():
    result = bayesprice.tune("log-linear:slope=-1.5", "fixed:price=2.5", runs=8, periods=3, cost=0.1)
    assert result.method == "gradient"
    assert result.constants["price"] == pytest.approx(0.1 + 1 / 1.5, rel=0.02)


@pytest.fixture(scope="module")
def tuned():
    return bayesprice.tune("paper", "cils:kappa=40", seed=3, **SEASON)


def test_is_as_good_as_a_grid_search(tuned):
    grid = [f"cils:kappa={kappa:.3g}" for kappa in np.geomspace(0.05, 10, 24)]
    best = min(bayesprice.simulate("paper", grid, seed=1, **SEASON), key=lambda each: each.regret).policy
    played = bayesprice.simulate("paper", [tuned.policy, best], seed=2, **SEASON)
    gaps = played[tuned.policy].season_regrets - played[best].season_regrets
    assert gaps.mean() <= 3 * gaps.std() / np.sqrt(gaps.size)
    assert tuned.gain > 3 * tuned.gain_se


def test_reports_what_simulate_gives_with_the_same_seed(tuned):
    played = bayesprice.simulate("paper", [tuned.policy, tuned.start], seed=3, **SEASON)
    assert (tuned.regret, tuned.start_regret) == (played[tuned.policy].regret, played[tuned.start].regret)
    assert tuned.to_frame().loc[0, "kappa"] == tuned.constants["kappa"]
    assert tuned.policy in repr(tuned)


def test_the_command_holds_zeros_and_the_step_limit(monkeypatch):
    monkeypatch.setattr(tune, "cache_compiled_code", lambda: None)
    monkeypatch.setattr(tune, "use_every_core", lambda: None)
    flags = ["--policy", "epsilon:max_change=50%", "--runs", "1", "--periods", "5", "--format", "json"]
    result = json.loads(CliRunner().invoke(build_app(), ["tune", *flags]).stdout)
    assert list(result["constants"]) == ["k1", "k2"]
    assert result["policy"].startswith("epsilon:k0=0,")
    assert result["policy"].endswith(",max_change=0.5")
    assert result["regret_se"] is None


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": "auto"}, "with constants: look-ahead, cvp"),
        ({"policy": lambda situation, key: 1.0}, "SPEC of a policy"),
        ({"policy": "cvp:alpha=2"}, "between 0 and 1"),
        ({"policy": "cils:kappa=0", **SEASON}, "nothing to tune"),
        ({"market": "nowhere"}, "Choose from: paper"),
        ({"market": "-"}, "Name a file"),
        ({"runs": 0}, "--runs"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        bayesprice.tune(**arguments)
