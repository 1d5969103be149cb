import numpy as np
import pytest
from scipy import optimize

from bayesprice import InputError, Pricer
from bayesprice.runtime import executables
from tests.live.shops import RANGE, by_id, demand, steady, taught


def test_set_changes_the_terms_and_keeps_what_was_learnt():
    pricer = taught(steady(policy="myopic"), 20, noise=0.01)
    pricer.set(["tea"], cost=2.0)
    pricer.set(["mug", "lid"], price_range={"lid": (6, 7)})
    np.testing.assert_allclose(pricer.price(), [2 + 4, 4, 6], rtol=0.01)


def test_terms_set_before_the_first_period_are_as_if_given_at_the_start():
    pricer = Pricer((50, 900), 40, ["tea", "mug", "lid"], cost=30, drift="none", max_change=None)
    pricer.set(pricer.products, price_range=RANGE, cost=0)
    np.testing.assert_array_equal(taught(pricer, 3).price(), taught(steady(), 3).price())


def test_removing_a_product_leaves_the_others_and_its_id_starts_afresh():
    pricer = taught(steady(), 10, best=6.0)
    before = by_id(pricer)
    pricer.remove(["mug"])
    assert by_id(pricer) == {"tea": before["tea"], "lid": before["lid"]}
    assert b"mug" not in pricer.to_bytes()
    pricer.add(["mug"], price_range=RANGE)
    assert pricer.products == ("tea", "lid", "mug")
    assert pricer.price()[2] == steady(horizon=30).price()[0]


def test_a_catalogue_may_be_empty():
    pricer = steady([])
    pricer.observe({}, {})
    pricer = Pricer.from_bytes(pricer.to_bytes())
    assert pricer.price().shape == (0,)
    pricer.add("tea", RANGE)
    assert taught(pricer, 2).price().shape == (1,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.add(["cup", "tea"], price_range=RANGE), "'tea' already"),
        (lambda p: p.add(["cup", "cup"], price_range=RANGE), "'cup' 2 times"),
        (lambda p: p.add(["cup", None], price_range=RANGE), "id must be text"),
        (lambda p: p.add(["cup", "jug"], price_range={"cup": RANGE}), "price_range.*'jug'"),
        (lambda p: p.add(["cup"], price_range=RANGE, markdown_only=True), "Give stock="),
        (lambda p: p.remove(["tea", "mugs"]), "'mugs'. Did you mean 'mug'"),
        (lambda p: p.set(["tea", "mug"], cost=[1, 10]), "cost.*'mug'"),
        (lambda p: p.set(["tea"], cost=np.nan), "cost.*'tea'"),
        (lambda p: p.set(["tea"], price_range=(3, 2)), "price_range.*'tea'"),
        (lambda p: p.set(["tea"], stock=-1), "stock must be 0 or more"),
        (lambda p: p.set(["tea"], stock=5, sell_by=0), "sell_by must be"),
    ],
)
def test_a_refused_change_names_the_product_and_changes_nothing(call, message):
    pricer = taught(steady(), 2)
    before = pricer.to_bytes()
    with pytest.raises(InputError, match=message):
        call(pricer)
    assert pricer.to_bytes() == before


def test_a_new_product_starts_from_a_shop_that_agrees_even_if_that_was_removed():
    pricer = taught(steady(list("abcdefgh")), 12, best=6.5)
    pricer.remove(pricer.products)
    pricer.add(["new", "dear"], price_range={"new": RANGE, "dear": (100, 1000)})
    np.testing.assert_allclose(pricer.price(), [6.5, 650], rtol=0.1)
    assert steady().price()[0] < 4


def test_a_shop_that_disagrees_teaches_nothing():
    pricer = taught(steady(list("abcdefgh")), 12, best=np.geomspace(1, 10, 8))
    pricer.add(["new"], price_range=RANGE)
    assert pricer.price()[-1] == pytest.approx(steady(horizon=28).price()[0], rel=1e-3)


def test_products_that_agree_borrow_and_an_exception_is_not_dragged_along():
    best = np.array([6.0] * 63 + [2.0])
    errors = np.log(taught(steady(64, horizon=12), 12, best=best, noise=0.2).price() / best)
    alone = 0.2 / (np.sqrt(12) * 6 / np.sqrt(12)) * 6  # the standard error of least squares, over the slope
    assert np.sqrt(np.mean(errors[:-1] ** 2)) < 0.75 * alone
    assert abs(errors[-1]) < 0.2


def test_a_new_product_starts_from_its_category():
    pricer = steady(16, category=np.repeat(["cheap", "dear"], 8))
    taught(pricer, 30, best=np.repeat([3.0, 6.0], 8))
    pricer.add(["c", "d"], price_range=RANGE, category=["cheap", "dear"])
    np.testing.assert_allclose(pricer.price()[-2:], [3, 6], rtol=0.2)


def test_rivals_are_priced_for_their_joint_profit():
    """In a simulated nested logit, where most of what a cut sells comes from the rivals."""

    def units(price):
        appeal = np.exp(-0.9 * price)
        return 3000 * appeal / appeal.sum() * appeal.sum() ** 0.3

    def profit(price):
        return float((price - 1) @ units(price))

    best = -optimize.minimize_scalar(lambda p: -profit(np.full(4, p)), bounds=(2, 9)).fun
    random, found = np.random.default_rng(0), {}
    pricers = {
        name: Pricer((2, 9), 41, 4, cost=1, drift="none", max_change=None) for name in ("told", "late", "not")
    }
    pricers["told"].set(pricers["told"].products, category="tuna")
    for period in range(40):
        if period == 3:
            pricers["late"].set(pricers["late"].products, category="tuna")
        price = random.uniform(3.5, 5.5, 4)
        sold = units(price) * random.lognormal(0, 0.05, 4)
        for pricer in pricers.values():
            pricer.observe(price, sold)
    for name, pricer in pricers.items():
        found[name] = profit(pricer.price()) / best
    assert min(found["told"], found["late"]) > 0.97 > 0.9 > found["not"]
    np.testing.assert_array_equal(
        Pricer.from_bytes(pricers["told"].to_bytes()).price(), pricers["told"].price()
    )


def test_coming_and_going_compiles_nothing_and_the_state_stays_flat(monkeypatch):
    pricer, sizes = taught(steady(3), 3), {}
    pricer.price()
    monkeypatch.setattr(executables, "_compile", None)
    monkeypatch.setattr(executables, "_read", None)
    for period in range(3, 131):
        pricer.remove(pricer.products[:1])
        pricer.add([f"new {period:03}"], price_range=RANGE)
        pricer.observe(
            pricer.price(), demand(pricer.price()) * np.random.default_rng(period).lognormal(0, 0.1, 3)
        )
        sizes[period] = len(pricer.to_bytes()) if period % 13 == 0 else None
    assert sizes[130] == pytest.approx(sizes[78], rel=0.02)
