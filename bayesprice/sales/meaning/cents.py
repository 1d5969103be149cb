"""The smallest step of a price, and differences that come only from rounding to it."""

import numpy as np
import pyarrow as pa

from bayesprice.sales.groups import Ints, Mask, best_of_run, largest, ranked, run_starts, share
from bayesprice.sales.table import Floats

CENT = 0.01
FLOAT_NOISE = 1e-7  # relative; covers values that have been through float32
# Prices with more significant digits than this are averages, not what was on the label.
LABEL_DIGITS = 5
FINER_DIGITS = 3  # that a price may have beyond those of the takings
TENTHS_BELOW = 10  # dearer goods are not posted in tenths of a cent
_SAMPLE = 500_000  # rows enough to tell the coin


def infer_step(prices: Floats, amounts: Floats | None = None) -> float:
    """The smallest coin, judged from the digits of `amounts` (by default the prices) and the prices' size."""
    every = len(prices) // _SAMPLE + 1
    prices, amounts = prices[::every], (prices if amounts is None else amounts)[::every]
    if not (prices > 0).any():
        return CENT
    # Sorting is several times faster than np.median where values repeat.
    ordered = np.sort(prices[prices > 0])
    typical = float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    distinct, rows = np.unique(amounts[amounts > 0], return_counts=True)
    # Cents for prices from 1 to 100, and in proportion for each factor of 100.
    by_size = min(10.0 ** (2 * np.floor(np.log10(typical) / 2 + FLOAT_NOISE) - 2), 1.0)
    for decimals in range(12):
        step = 10.0**-decimals
        if step < CENT and typical / step >= 10**LABEL_DIGITS:
            break
        on_grid = np.abs(distinct - np.round(distinct, decimals)) <= np.minimum(
            FLOAT_NOISE * distinct, step / 20
        )
        if rows[on_grid].sum() >= 0.99 * rows.sum():
            smallest = CENT if step >= CENT and typical >= 0.1 else 0.0
            return round(max(min(step, by_size), smallest), 15)
    return round(max(by_size, CENT if typical >= 0.5 else 0.0), 15)


def product_steps(product: Ints, prices: Floats, products: int) -> Floats:
    """The file's step, but for products on another scale, such as fuel or screws beside groceries."""
    common = infer_step(prices)
    steps, offered = np.full(products, common), prices > 0
    if not offered.all():
        product, prices = product[offered], prices[offered]
    highest = largest(product, prices, products)
    if common == CENT:  # only a cheap product can then have another step
        is_cheap = (highest < TENTHS_BELOW)[product]
        product, prices = product[is_cheap], prices[is_cheap]
    rows = np.bincount(product, minlength=products)

    def fit(step: float) -> Mask:
        coins = prices / step
        off = np.abs(coins - np.rint(coins)) > np.minimum(FLOAT_NOISE * coins, 0.05)
        return np.bincount(product[off], minlength=products) <= 0.01 * rows

    if common != CENT:
        steps[(highest >= 10 * CENT) & fit(CENT) & ((common < CENT) | ~fit(common))] = CENT
    # A posted price may have a tenth of a cent. With more digits it is an average, which says nothing.
    finer = (steps >= CENT) & (highest < TENTHS_BELOW) & ~fit(CENT)
    if finer.any():
        steps[finer & fit(CENT / 10) & _has_tenths(product, prices, products)] = CENT / 10
    starts = np.searchsorted(product, np.arange(products + 1))
    for i in np.flatnonzero(highest < 10 * CENT):
        steps[i] = infer_step(prices[starts[i] : starts[i + 1]])
    return steps


def _has_tenths(product: Ints, prices: Floats, products: int) -> Mask:
    """Per product: whether most prices end in tenths of a cent, other than an average's half."""
    return share(product, np.rint(1000 * prices) % 5 > 0, np.ones(len(prices)), products) > 0.5


def without_float_noise(values: Floats) -> Floats:
    """Rounded to 13 significant digits, so that 0.1 + 0.2 is the same price as 0.3."""
    scale = 10.0 ** np.clip(12 - np.floor(np.log10(np.where(values != 0, np.abs(values), 1))), 0, 22)
    return np.rint(values * scale) / scale


def is_quotient(price: Floats, units: Floats) -> bool:
    """Whether a price column was worked out as takings in cents over units."""
    # A posted price such as 1.299 fits on a grid; quotients do not.
    distinct = pa.array(price).unique().to_numpy()
    if not np.any(np.abs(distinct - np.round(distinct, 5)) > 1e-9 * distinct):
        return False
    takings = 100 * price * units
    return not np.any(np.abs(takings - np.rint(takings)) > 1e-3)


def unit_prices(product: Ints, revenue: Floats, units: Floats) -> Floats:
    """Revenue over units, made equal within a product where rounded revenue explains the difference."""
    price = revenue / units
    if not len(price):
        return price
    if (coin := infer_step(price, revenue)) < CENT:
        coin = max(coin, min(infer_step(revenue), CENT))
    decimals = round(-np.log10(coin))
    rounded = np.round(price, decimals)
    if units.min() >= 1 and np.all(np.abs(rounded - price) <= 1e-12 * price):
        return rounded
    distinct, rank = ranked(price)
    levels, level = ranked(product.astype(np.int64) * len(distinct) + rank)
    most_units = np.zeros(len(levels))
    np.maximum.at(most_units, level, units)
    slack = coin / 2 / most_units * (1 - 1e-6)  # just under, so that a real change of one cent survives
    return _merge(levels // len(distinct), distinct[levels % len(distinct)], slack, decimals)[level]


def _merge(product: Ints, price: Floats, slack: Floats, decimals: int) -> Floats:
    """Move sorted prices, each known to within its slack, to the best known price that they could equal."""
    merged = price.copy()
    left = np.arange(len(price))
    # A vague price can chain two real ones together, so each pass settles one price per chain.
    for _ in range(8):
        if not len(left):
            break
        value, reach = price[left], slack[left]
        starts = run_starts(product[left])
        starts[1:] |= np.diff(value) > reach[1:] + reach[:-1]
        chain = np.cumsum(starts) - 1
        anchor = best_of_run(chain, -reach)[chain]
        target = value[anchor]
        # The shortest price within reach. One with more digits than the takings must show in several rows.
        for digits in range(decimals + FINER_DIGITS, decimals - 1, -1):
            rounded = np.round(value[anchor], digits)
            fits = (np.abs(rounded - value[anchor]) <= reach[anchor] * 1.001) & (rounded > 0)
            target = np.where(
                fits & ((digits == decimals) | (np.bincount(chain)[chain] > 2)), rounded, target
            )
        settled = np.abs(value - value[anchor]) <= reach + reach[anchor]
        merged[left[settled]] = np.where(target > 0, target, value)[settled]
        left = left[~settled]
    return without_float_noise(merged)
