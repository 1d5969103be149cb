"""Advice that is followed week after week: few changes, held tests, and costs that stay put."""

import numpy as np
import pandas as pd
import pytest

import bayesprice
from tests.helpers import by_product, codes, weekly

PRICES = np.repeat(np.random.default_rng(1).uniform(9, 11, 20).round(2), 5)
PRICES[-10:] = 10.0


def cheap_shop():
    """Demand hardly answers the price, so every price should keep rising."""
    return pd.concat(
        [weekly(name, seed=i, price=PRICES, elasticity=-0.4, noise=0.03) for i, name in enumerate("ABC")]
    )


def followed(sales, weeks, **flags):
    """Charge the advice for some weeks, and return each week's table."""
    tables, random = [], np.random.default_rng(0)
    for _ in range(weeks):
        tables.append(table := bayesprice.recommend(sales, **flags).to_frame())
        units = 300 * np.exp(-0.4 * (table.price / 10 - 1) + 0.03 * random.normal(size=len(table)))
        week = table[["product", "price"]].assign(week=sales.week.max() + pd.Timedelta(days=7), units=units)
        sales = pd.concat([sales, week])
    return tables


def test_a_new_price_stands_until_its_date_and_the_assumed_cost_stays(tmp_path):
    tables = followed(cheap_shop(), 7, margin=0.4, journal=tmp_path / "journal")
    changes = np.array([table.change != 0 for table in tables])
    assert changes[0].all()
    assert not changes[1:5].any()
    assert changes[5].all()
    assert {*tables[0].keep_until, *tables[4].keep_until} == {"2026-01-12"}
    assert all(np.allclose(table.cost, tables[0].cost) for table in tables)


@pytest.mark.parametrize(("flags", "highest"), [({}, 13.0), ({"max_total_change": "12%"}, 11.2)])
def test_advice_goes_only_so_far_from_the_sellers_price(tmp_path, flags, highest):
    tables = followed(cheap_shop(), 6, cost=6, min_gap=1, journal=tmp_path / "journal", **flags)
    assert tables[-1].price.tolist() == pytest.approx([highest] * 3, abs=0.13)
    assert max(table.price.max() for table in tables) <= highest + 1e-9


def test_a_given_gap_counts_the_sellers_own_changes():
    assert (bayesprice.recommend(cheap_shop(), cost=6, min_gap=10).to_frame().change > 0).all()
    assert (bayesprice.recommend(cheap_shop(), cost=6, min_gap=11).to_frame().change == 0).all()


def test_a_change_must_earn_its_cost_over_the_horizon():
    def moves(cost):
        return bayesprice.recommend(cheap_shop(), cost=6, horizon=10, change_cost=cost).to_frame()

    gains = 10 * moves(0).expected_gain
    assert (moves(0.3 * gains.min()).change > 0).all()
    assert (moves(3 * gains.max()).change == 0).all()


@pytest.mark.parametrize("flags", [{"min_gap": 0}, {"change_cost": -1}, {"max_total_change": "much"}])
def test_a_bad_pace_names_its_flag(flags):
    with pytest.raises(bayesprice.InputError, match="--" + next(iter(flags)).replace("_", "-")):
        bayesprice.recommend(cheap_shop(), cost=6, **flags)


def test_only_a_few_products_that_sell_well_and_are_on_sale_are_tested():
    sizes = np.geomspace(1.5, 400, 60)
    sales = pd.concat([weekly(f"p{i:02}", 40, i, price=10.0, units=size) for i, size in enumerate(sizes)])
    sales = sales[(sales["product"] != "p59") | (sales.week < "2025-11-10")]
    found = bayesprice.recommend(sales, cost=6).to_frame()
    tested = found[found.action.isin(["test", "explore"])]
    assert 1 <= len(tested) <= 6
    assert tested["product"].between("p40", "p58").all()
    assert tested.reason.str.contains("until 2026-01-12").all()
    assert (found.change.fillna(0) != 0).mean() <= 0.12


def test_a_margin_moves_prices_less_than_the_same_costs_known():
    elasticities = np.linspace(-3.6, -1.8, 12)
    sales = pd.concat(
        [weekly(f"p{i}", seed=i, price=PRICES, elasticity=e, noise=0.03) for i, e in enumerate(elasticities)]
    )
    known, assumed = (bayesprice.recommend(sales, margin=one, horizon=1) for one in ("40%..40%", "40%"))
    assert assumed.to_frame().change.abs().mean() < 0.5 * known.to_frame().change.abs().mean()
    assert "assumed-margin" in codes(assumed.to_dict()) - codes(known.to_dict())


def test_no_price_is_called_below_an_assumed_cost():
    sales = weekly(price=np.append(PRICES[:-8], [4.0] * 8))
    assert "below-cost" in codes(by_product(bayesprice.recommend(sales, cost=6))["A"])
    assert "below-cost" not in codes(by_product(bayesprice.recommend(sales, margin=0.4))["A"])
