"""A user's own effect, as the manual writes it."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesprice
from tests.helpers import codes, weekly

PAGE = Path(__file__).parents[2] / "docs" / "add-an-effect.md"


@pytest.fixture(scope="module")
def christmas(tmp_path_factory):
    code = re.search(r"# holiday\.py\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S)[1]
    assert len(code.splitlines()) < 60
    (file := tmp_path_factory.mktemp("effect") / "holiday.py").write_text(code)
    return f"{file}:christmas"


def until(last):
    """Six products that sell 0.6 more in logs in the week before Christmas."""
    dates = pd.date_range(end=last, periods=100, freq="7D")
    rush = 0.6 * ((dates.month == 12) & (dates.day >= 18) & (dates.day <= 24))
    return pd.concat([weekly(f"p{i}", seed=i, level=rush, noise=0.2).assign(week=dates) for i in range(6)])


def test_it_is_learnt_and_forecast_by_recommend_and_by_a_pricer(christmas):
    sales, flags = until("2025-12-15"), {"cost": 6, "horizon": 1}
    with_it = bayesprice.recommend(sales, effect=christmas, **flags)
    assert "christmas" in codes(with_it.to_dict())
    usual = 300 * np.exp(-2 * (with_it.to_frame().price / 10 - 1))
    assert np.log(with_it.to_frame().expected_units / usual).mean() == pytest.approx(0.6, abs=0.2)
    explained = bayesprice.Pricer.from_sales(sales, effect=christmas, **flags).explain().to_frame()
    np.testing.assert_allclose(explained.expected_units, with_it.to_frame().expected_units, rtol=1e-6)


def test_it_improves_a_backtest_that_spans_it(christmas):
    sales = until("2026-02-02")
    with_it, without = (bayesprice.backtest(sales, effect=one).to_dict() for one in (christmas, None))
    assert with_it["rmse_log"] < 0.95 * without["rmse_log"]


def test_a_regressor_that_is_not_finite_is_refused_by_name():
    class Broken(bayesprice.Effect):
        name = "broken"

        def regressor(self, path):
            return path.time * np.nan

    with pytest.raises(bayesprice.InputError, match="'broken' must give one finite number"):
        bayesprice.fit(weekly(), effect=Broken())
    with pytest.raises(bayesprice.InputError, match="no-carry-over"):
        bayesprice.fit(weekly(), effect="no-such-thing")
