import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bayesprice
from tests.helpers import weekly


def test_plain_predictions_are_least_squares_with_its_interval():
    frame = weekly(weeks=40)
    found = bayesprice.backtest(frame, plain=True).to_frame()
    assert found.period.tolist() == list(range(28, 40))
    for row in found.itertuples():
        ols = sm.OLS(np.log(frame.units[: row.period]), sm.add_constant(frame.price[: row.period])).fit()
        expected = np.exp(ols.get_prediction([1, row.price]).summary_frame(0.1).iloc[0])
        assert [row.low, row.median, row.high] == pytest.approx(
            expected[["obs_ci_lower", "mean", "obs_ci_upper"]].tolist()
        )
        assert row.least_squares == pytest.approx(row.median)


def test_nothing_is_learnt_from_later_rows():
    frame = pd.concat([weekly(f"P{i}", seed=i) for i in range(3)])
    later = frame.index >= 85
    changed = frame.assign(
        units=np.where(later, frame.units * 9, frame.units), price=frame.price + 5 * (frame.index > 85)
    )
    before, after = (bayesprice.backtest(one).to_frame() for one in (frame, changed))
    columns, early = ["low", "median", "high"], before.period <= 85
    pd.testing.assert_frame_equal(before[early][columns], after[early][columns])
    assert not np.allclose(before[~early]["median"], after[~early]["median"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "promotion", "target", "least_squares", "same_as_last"),
    [("gadgets_weekly", "feat_main_page", 0.56, 0.696, 0.791), ("cheese", "DISP", 0.28, 0.823, 0.516)],
)
def test_the_real_files(real_data, file, promotion, target, least_squares, same_as_last):
    found = bayesprice.backtest(real_data / f"{file}.csv", covariate="none").to_dict()
    assert found["rmse_log"] <= target
    assert 0.87 <= found["coverage"] <= 0.93
    assert found["rmse_log_least_squares"] == pytest.approx(least_squares, abs=5e-4)
    assert found["rmse_log_same_as_last"] == pytest.approx(same_as_last, abs=5e-4)
    assert (
        bayesprice.backtest(real_data / f"{file}.csv", covariate=promotion).to_dict()["rmse_log"]
        < found["rmse_log"]
    )
