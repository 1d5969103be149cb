"""The paper's study, against values that were computed independently of this project."""

import numpy as np
import pytest

import bayesprice

RUNS, REFERENCE_RUNS = 4096, 20_000
# Four standard errors of a difference, in units of ours: the reference's follows from its number of runs.
ERRORS = 4 * np.sqrt(1 + RUNS / REFERENCE_RUNS)

# CR(t)/t at 100, 200 and 400; then the mean slope and price at 400.
STUDY = {
    "random": (5198, 5198, 5198, -1.500, None),
    "myopic": (7434, 7489, 7525, -1.495, 0.905),
    "epsilon:k0=0,k1=0.5,k2=0.05": (7813, 8041, 8159, None, None),
    "softmax:k0=0,k1=3000,k2=0.05": (7858, 8140, 8293, None, None),
    "design:c=8": (7896, 8114, 8222, None, None),
    "design:c=14": (7768, 8163, 8362, None, None),
    "design:c=20": (7523, 8097, 8386, None, None),
    "look-ahead:tc=70": (8210, 8365, 8443, -1.627, 0.674),
    "look-ahead:tc=170": (8103, 8377, 8514, -1.581, 0.671),
    "look-ahead:k=200,rho=0.05": (8149, 8359, 8465, None, None),
    "look-ahead:tc=170,eta=0.01": (8076, 8352, 8496, None, None),
    "look-ahead:tc=170,max_change=0.25": (7660, 8083, 8295, None, None),
    "look-ahead:tc=70,max_change=0.25": (7980, 8195, 8303, None, None),
}


@pytest.mark.parametrize("policy", STUDY)
def test_row_of_the_study(policy, unoptimised):
    *revenues, slope, price = STUDY[policy]
    outcome = bayesprice.simulate("paper", policy, runs=RUNS, periods=400, keep_paths=True)[policy]
    for period, revenue in zip((100, 200, 400), revenues, strict=True):
        error = outcome.mean_revenue_se[period - 1]
        assert outcome.mean_revenue[period - 1] == pytest.approx(revenue, abs=ERRORS * error)
    if slope is not None:
        error = np.sqrt(outcome.slope_mse[-1] / RUNS)
        assert outcome.mean_slope[-1] == pytest.approx(slope, abs=ERRORS * error)
    if price is not None:
        error = outcome.price_paths[:, -1].std() / np.sqrt(RUNS)
        assert outcome.mean_price[-1] == pytest.approx(price, abs=ERRORS * error)


def test_regret_on_a_population():
    market = "paper:best_price=0.167..3,intercept=7..9"
    outcome = bayesprice.simulate(market, "look-ahead", runs=RUNS, periods=100)["look-ahead"]
    assert outcome.regret == pytest.approx(9.2, abs=4 * np.hypot(outcome.regret_se, 0.2))
