"""Whether the price is that of one unit, and whether price, units and takings agree."""

from collections.abc import Iterator

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.files.headers import key
from bayesprice.sales.files.vocabulary import PACKS, VAGUE_TAKINGS, VAGUE_TAKINGS_ABROAD
from bayesprice.sales.groups import Mask
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.cents import without_float_noise
from bayesprice.sales.meaning.money import (
    FULL,
    HALF_CENT,
    full_price,
    quantity,
    ratio,
    unit_price,
    with_price,
)
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.meaning.tax import VAT_RATES
from bayesprice.sales.table import Floats

SAMPLE = 200_000  # rows enough to tell how a column behaves
CLOSE = 0.005  # a relative difference that is rounding
MOST = 0.8  # share of the rows that can tell
FEW = 0.05  # share of the rows that may disagree with no warning
WORTH_A_WARNING = 0.02  # a relative difference
FEWEST_PAIRS = 4
STEADIER = 0.25  # a price per unit moves at most this share of what a line's total does
IN_STEP = 0.6  # share of the rows; real changes of price blur the rest
BUNDLED = 0.2  # the least that a bundle's price rises with its size, in logs: "2 for 1" aside
AT_LIST_PRICE = 0.2  # share of rows that paid the price, from which lower takings are discounts


def agree(takings: Floats, expected: Floats, units: Floats) -> Mask:
    return np.abs(takings - expected) <= HALF_CENT * (np.abs(units) + 1) + CLOSE * np.abs(expected)


def per_unit(rows: Rows, context: Context, price_is_named: bool, log: Log) -> Rows:
    """With a price that is for a bundle divided, and one that is for a whole line taken as its takings."""
    if "price" not in rows.numbers or "units" not in rows.numbers:
        if "bundle" in rows.numbers:
            raise InputError(
                f"{context.name}: --bundle divides a price. Name it and the units: --price, --units."
            )
        return rows
    name, sample = context.columns["price"].name, rows.keep(slice(SAMPLE))
    if "bundle" in rows.numbers and ("bundle" not in context.guessed or _is_for_bundles(sample, context)):
        size, column = rows.numbers["bundle"], context.columns["bundle"].name
        log.use("bundle", column)
        log.note("bundle-price", f"{name!r} is for {column!r} units, and was divided by it. See --bundle.")
        price = without_float_noise(rows.numbers["price"] / np.where(size > 0, size, 1))
        return rows.with_numbers("bundle", price=price)
    if _is_line_total(sample):
        seen = f"{name!r} rises and falls with {context.columns['units'].name!r}, like the total of a line"
        if price_is_named:
            log.note("amounts-disagree", f"{seen}. If it is, give --revenue {name!r} in place of --price.")
            return rows.with_numbers("bundle", "takings")
        log.note(
            "line-total", f"{seen}, and was read as one. If it is a unit's price, give --price {name!r}."
        )
        context.columns["revenue"] = context.columns.pop("price")
        return rows.with_numbers("bundle", "takings", "price", revenue=rows.numbers["price"])
    return rows.with_numbers("bundle")


def _steps(rows: Rows, size: Floats) -> tuple[Floats, Floats]:
    """From each row of a product to the next with another size: the change in log price and in log size."""
    usable = (rows.numbers["price"] > 0) & (size > 0)
    price, size = np.diff(np.log(rows.numbers["price"][usable])), np.diff(np.log(size[usable]))
    telling = (np.diff(rows.product[usable]) == 0) & (size != 0)
    return price[telling], size[telling]


def _most(signs: Mask) -> bool:
    return len(signs) >= FEWEST_PAIRS and bool(signs.mean() >= MOST)


def _is_for_bundles(rows: Rows, context: Context) -> bool:
    size, units, price = (rows.numbers[role] for role in ("bundle", "units", "price"))
    if "takings" in rows.numbers:
        several = (size > 1) & (units > 0)
        return _most(agree(rows.numbers["takings"], ratio(price * units, size), units)[several])
    rise, growth = _steps(rows, size)
    is_whole = np.all(np.isnan(size) | (size == np.rint(size)))
    # Packs that are sold side by side, or that change once, are units in their own right.
    is_pack = key(context.columns["bundle"].name) in PACKS and (
        len(rise) < FEWEST_PAIRS or _side_by_side(rows)
    )
    return bool(is_whole and not is_pack and len(rise) > 0 and np.mean(rise / growth > BUNDLED) >= MOST)


def _side_by_side(rows: Rows) -> bool:
    steps = (np.diff(rows.numbers["bundle"]) != 0) & (np.diff(rows.product) == 0)
    return bool(np.mean(np.diff(rows.day)[steps] == 0) > 1 - MOST)


def _is_line_total(rows: Rows) -> bool:
    price, units = rows.numbers["price"], rows.numbers["units"]
    if "takings" in rows.numbers:
        takings, several = rows.numbers["takings"], (units > 1) & (price > 0)
        if _most(agree(takings, price * units, units)[several]):
            return False
        if _most((np.abs(takings - price) <= HALF_CENT)[several]):
            return True
    rise, growth = _steps(rows, units)
    return len(rise) >= FEWEST_PAIRS and bool(
        np.mean(np.abs(rise - growth) < STEADIER * np.abs(growth)) > IN_STEP
    )


def reconcile(rows: Rows, context: Context, may_correct: bool, tax_rate: float | None, log: Log) -> Rows:
    """Compare the takings with price times units. Where some rows took less, those had a discount."""
    numbers, units = rows.numbers, quantity(rows)
    role = next((role for role in ("gross", "takings", "paid") if role in numbers), None)
    if role is None:
        return rows
    if role == "gross":
        listed, takings = numbers["gross"], numbers["revenue"]
    else:
        listed, takings = unit_price(rows) * units, numbers[role] * (units if role == "paid" else 1)
    rows, judged = rows.with_numbers("gross", "paid"), (listed > 0) & (takings > 0) & (units > 0)
    tax = np.nan_to_num(numbers.get("tax", np.full(1, tax_rate or 0.0)))
    fits = np.zeros(len(rows), bool)
    for base in [listed] + [full_price(rows) * units] * (FULL in numbers):
        for expected in _with_and_without(base, tax):
            fits |= agree(takings, expected, units)
    off = judged & ~fits
    if not off.any():
        return rows
    column = context.columns[role].name
    lower = off & (takings < listed)
    if (role == "paid" or _are_discounts(lower, off, judged)) and may_correct and FULL not in numbers:
        log.use("revenue" if role == "takings" else role, column)
        log.note(
            "discount",
            f"By {column!r}, {lower.sum():,} of {judged.sum():,} rows paid less than the full price. That "
            "was read as a discount; turn it off with --discount none.",
        )
        paid, full = (np.where(lower, ratio(amount, units), np.nan) for amount in (takings, listed))
        return with_price(rows, paid).with_numbers(**{FULL: full})
    factor = takings / np.where(judged, listed, 1)
    off &= np.abs(factor - 1) > WORTH_A_WARNING
    if role == "takings" and off.sum() > FEW * judged.sum() and not _is_the_orders(rows, context, off):
        _warn(rows, context, column, off, judged, factor, log)
    return rows


def _is_the_orders(rows: Rows, context: Context, off: Mask) -> bool:
    """Whether the takings are a whole order's: by a vague name, or by repeating on the file's next line."""
    if not context.one_per_sale:
        return False
    order = np.argsort(rows.place)
    repeats = np.append(np.diff(rows.numbers["takings"][order]) == 0, False)
    is_vague = key(context.columns["takings"].name) in VAGUE_TAKINGS | VAGUE_TAKINGS_ABROAD
    return is_vague or bool(np.mean((repeats | np.roll(repeats, 1))[off[order]]) >= MOST)


def _with_and_without(amount: Floats, tax: Floats) -> Iterator[Floats]:
    """The takings that an amount could give, whether the tax is money or a rate, and within it or on top."""
    yield amount
    if tax.any():
        yield from (amount + tax, amount - tax)
        for factor in (1 + np.abs(tax), 1 + np.abs(tax) / 100):
            yield from (amount * factor, amount / factor)


def _are_discounts(lower: Mask, off: Mask, judged: Mask) -> bool:
    return bool(lower.sum() >= (1 - FEW) * off.sum() and off.sum() <= (1 - AT_LIST_PRICE) * judged.sum())


def _warn(
    rows: Rows, context: Context, column: str, off: Mask, judged: Mask, factor: Floats, log: Log
) -> None:
    price, typical = context.columns["price"].name, float(np.median(factor[off]))
    units = context.columns["units"].name if "units" in context.columns else "rows"
    rate = max(typical, 1 / typical) - 1
    is_steady = np.mean(np.abs(factor[off] / typical - 1) < CLOSE) >= MOST
    if is_steady and np.abs(VAT_RATES - rate).min() < CLOSE / 2 and typical < 1:
        fix = f"If {price!r} includes a tax that {column!r} leaves out, give --tax {rate:.1%}."
    else:
        fix = f"The prices come from {price!r}; if {column!r} is right, give --revenue {column!r}."
    first = np.flatnonzero(off)[np.argmin(rows.place[off])]
    where = context.sheet.locate(int(context.columns["price"].in_sheet(rows.place[first])), column)
    log.note(
        "amounts-disagree",
        f"{column!r} is not {price!r} times {units!r} in {off.sum():,} of {judged.sum():,} rows, but "
        f"typically {typical:.2f} times that (first at {where}). {fix}",
    )
