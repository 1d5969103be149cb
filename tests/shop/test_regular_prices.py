"""What must hold of the regular prices that are read from any path, with a journal or without."""

from dataclasses import replace

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from bayesprice.sales import read_sales
from bayesprice.shop.panel import Panel
from bayesprice.shop.prices.advice import Advice
from bayesprice.shop.prices.regular import regular_prices
from tests.helpers import weekly

WEEKS, PRODUCTS = 40, 3
ROWS = WEEKS * PRODUCTS
SALES = read_sales(pd.concat([weekly(f"P{i}", WEEKS, seed=i) for i in range(PRODUCTS)]))
WEEK = np.arange(ROWS) % WEEKS

seeds = st.integers(0, 10**6)


def prices(seed):
    """Regular prices that change now and then, with deals of many depths and some weeks off sale."""
    random = np.random.default_rng(seed)
    steps = random.normal(0, 0.1, ROWS) * (random.random(ROWS) < random.uniform(0, 0.3))
    cuts = random.uniform(0, 0.5, ROWS) * (random.random(ROWS) < random.uniform(0, 0.4))
    return 10 * np.exp(np.cumsum(steps)) * (1 - cuts) * (random.random(ROWS) > 0.03)


def journal(seed, price):
    """Advice for the last ten weeks, of which about half was followed."""
    random = np.random.default_rng(seed + 1)
    advised = np.where(price > 0, price, 10.0) * random.choice([1.0, 1.0, 0.9, 1.25], ROWS)
    advised = np.where(WEEK >= WEEKS - 10, advised, np.nan)
    return Advice(advised * random.choice([1.0, 0.95, 1.1], ROWS), advised, 0.02 * advised)


def read(price, known=SALES.lengths, rule=None, **panel):
    return regular_prices(Panel(replace(SALES, price=price), **panel), np.zeros(ROWS, bool), known, rule)


@given(seeds, st.booleans())
def test_a_regular_price_is_finite_and_never_under_the_one_charged(seed, has_journal):
    price = prices(seed)
    found = read(price, advice=journal(seed, price) if has_journal else None)
    np.testing.assert_array_equal(found.charged[price > 0], price[price > 0])
    assert np.isfinite([found.charged, found.regular, found.followed, found.random]).all()
    assert (found.regular >= found.charged).all()
    assert (found.charged > 0).all()
    assert ((found.followed >= 0) & (found.followed <= 1)).all()
    assert not (found.is_ours & ~found.is_advised).any()


@given(seeds, st.sampled_from([0.01, 3.0, 1000.0]))
def test_the_currency_does_not_matter(seed, rate):
    price = prices(seed)
    np.testing.assert_allclose(read(rate * price).regular, rate * read(price).regular, rtol=1e-9)


@given(seeds, st.booleans())
def test_a_product_that_is_only_marked_down_has_no_deals(seed, has_journal):
    price = prices(seed)
    found = read(
        price, markdowns=np.ones(PRODUCTS, bool), advice=journal(seed, price) if has_journal else None
    )
    np.testing.assert_array_equal(found.regular, found.charged)


@given(seeds)
def test_a_price_that_was_charged_as_advised_is_regular_and_ours(seed):
    price = prices(seed)
    advice = journal(seed, price)
    found, is_followed = read(price, advice=advice), advice.price == price
    np.testing.assert_array_equal(found.regular[is_followed], price[is_followed])
    assert found.is_ours[is_followed].all()


@given(seeds)
def test_an_empty_journal_is_no_journal(seed):
    price = prices(seed)
    found = read(price, advice=Advice(*np.full((3, ROWS), np.nan)))
    np.testing.assert_array_equal(found.regular, read(price).regular)
    assert not found.is_advised.any()


@given(seeds, st.integers(25, WEEKS - 2))
def test_rows_that_came_after_the_fit_are_read_without_hindsight(seed, last):
    price, known = prices(seed), np.full(PRODUCTS, 25)
    rule = read(price).rule
    before, after = (
        read(one, known, rule) for one in (price, np.where(last < WEEK, prices(seed + 1), price))
    )
    np.testing.assert_array_equal(before.regular[last >= WEEK], after.regular[last >= WEEK])


@given(st.integers(5, 9), st.floats(0.1, 0.6), st.floats(0.5, 500))
def test_one_week_dips_off_a_steady_price_are_all_deals(every, depth, regular):
    found = read(regular * np.where(WEEK % every == 3, 1 - depth, 1.0))
    np.testing.assert_allclose(found.regular, regular, rtol=1e-9)


@given(st.floats(0.03, 0.25), st.integers(30, WEEKS - 1))
def test_a_deal_hides_no_advised_price(rise, week):
    old, new = np.full(ROWS, 10.0), np.full(ROWS, 10 * (1 + rise))
    is_advised = WEEK >= 28
    advice = Advice(*np.where(is_advised, [np.where(WEEK > 28, new, old), new, 0 * new], np.nan))
    regular = np.where(is_advised, new, old)
    found = read(regular * np.where(week == WEEK, 0.75, 1.0), advice=advice)
    np.testing.assert_allclose(found.regular, regular)
