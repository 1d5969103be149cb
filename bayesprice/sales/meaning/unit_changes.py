"""A new pack size or a new currency that a column shows. Earlier rows are converted, or else left out."""

from dataclasses import replace

import numpy as np

from bayesprice.sales.files.cells import NO_VALUE
from bayesprice.sales.groups import Mask, carry, largest, latest, median, run_starts, sums
from bayesprice.sales.log import Log, count, listing
from bayesprice.sales.meaning.money import FULL, full_price, to_the_cent
from bayesprice.sales.meaning.numerals import currency_signs, mixes_currencies, refuse_mixed_currencies
from bayesprice.sales.meaning.pack_sizes import pack_sizes
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.table import Floats

PER_UNIT = ("price", FULL, "cost", "min_price", "max_price")  # money for one unit
COUNTS = ("units", "stock")
# A pack that changes by less than this may keep its price. A larger change must show in the price.
SLIGHT_FACTOR = 1.4
RATE_FITS = 1.25  # the factor by which prices may differ across a change of currency, once converted


def in_latest_units(rows: Rows, context: Context, log: Log) -> Rows:
    """The rows, all in the currency and the pack size that each product has now.

    Args:
        rows: the file's rows, with the price paid.
        context: what is known about the file.
        log: for the notes that name each change.
    """
    return _in_latest_packs(_in_latest_currency(rows, context, log), context, log)


def _in_latest_currency(rows: Rows, context: Context, log: Log) -> Rows:
    money = context.columns["price" if "price" in context.columns else "revenue"]
    column, signs = money, currency_signs(money)
    if not mixes_currencies(signs):
        if "currency" not in context.columns:
            return rows
        column = context.columns["currency"]
        signs = np.where(column.matches(NO_VALUE), "", [text.upper() for text in column.texts.to_pylist()])
    names, of_text = np.unique(np.append("", signs), return_inverse=True)
    if len(names) < 3:
        return rows
    currency = of_text[1:][column.codes[rows.place]]
    known = currency > 0
    newest = (
        int(latest(0 * currency[known], rows.day[known], currency[known].astype(float), 1)[0])
        if known.any()
        else 0
    )
    is_old = known & (currency != newest)
    if not is_old.any():
        return rows
    since = rows.day[currency == newest].min()
    if "date" not in context.columns or rows.day[is_old].max() > since or rows.day[is_old].min() == since:
        refuse_mixed_currencies(money)
        listed = listing(names[1:].tolist(), 5)
        message = f"The rows are in several currencies, {listed}, and were read as if in one."
        log.note("mixed-currencies", f"{message} Convert them, or make the currency a second --product.")
        return rows
    is_old |= rows.day < since
    change = f"The currency became {names[newest]} {context.when(since)}."
    factor = _exchange_factor(rows, is_old, len(context.products))
    if factor is None:
        log.note("unit-break", f"{change} Only later rows are used; to keep the others, convert them.")
        return rows.drop(is_old, "in an earlier currency", log)
    name = context.columns["exchange_rate"].name
    log.use("exchange_rate", name)
    log.note("unit-break", f"{change} Earlier amounts were converted by {name!r}.")
    return _scaled(rows, factor, counts_too=False)


def _exchange_factor(rows: Rows, is_old: Mask, size: int) -> Floats | None:
    """What multiplies each row's money, by whichever reading of the file's rate makes the prices meet."""
    if "exchange_rate" not in rows.numbers:
        return None
    rate, price = rows.numbers["exchange_rate"], full_price(rows)
    rate, price = np.where(rate > 0, rate, np.nan), np.where(price > 0, price, np.nan)
    if np.isnan(rate[is_old]).all():
        return None
    rate = np.where(np.isnan(rate), np.nanmedian(rate[is_old]), rate)
    after = median(rows.product[~is_old], price[~is_old], size)
    best, least = None, max(np.log(RATE_FITS), abs(np.log(np.median(rate[is_old]))) / 2)
    for factor in (rate, 1 / rate, rate / np.median(rate[~is_old]), np.median(rate[~is_old]) / rate):
        gaps = np.log(median(rows.product[is_old], (price * factor)[is_old], size) / after)
        if not np.isnan(gaps).all() and (gap := abs(np.nanmedian(gaps))) < least:
            best, least = np.where(is_old, factor, 1.0), gap
    return best


def _in_latest_packs(rows: Rows, context: Context, log: Log) -> Rows:
    column = context.columns.get("pack_size")
    if column is None or "date" not in context.columns or column.name in log.found.get("bundle", []):
        return rows
    amounts, measures = pack_sizes(column)
    if len(np.unique(amounts[amounts > 0])) < 2:
        return rows
    size, product, given = len(context.products), rows.product, column.codes[rows.place]
    filled = carry(product, np.where(amounts[given] > 0, given, np.nan))
    known, codes = ~np.isnan(filled), np.nan_to_num(filled).astype(int)
    now = np.nan_to_num(latest(product, rows.day, filled, size)).astype(int)[product]
    factor = np.where(known & (measures[codes] == measures[now]), amounts[now] / amounts[codes], 1.0)
    factor = np.where(_is_repacked(rows, factor, size)[product], factor, 1.0)
    changes = np.flatnonzero(~run_starts(product) & run_starts(factor) & (factor == 1))
    if not len(changes):
        return rows
    log.use("pack_size", column.name)
    log.note(
        "unit-break",
        f"By {column.name!r}, the pack of {count(len(changes), 'product')} changed. Earlier prices, costs "
        "and units were converted to the pack that is sold now.",
    )
    for row in changes:
        old, new = (column.texts[int(codes[i])].as_py() for i in (row - 1, row))
        message = f"Its pack went from {old} to {new} {context.when(rows.day[row])}."
        log.note_product(
            product[row], "unit-break", f"{message} Earlier figures are converted to the new one."
        )
    return _scaled(rows, factor, counts_too=True)


def _is_repacked(rows: Rows, factor: Floats, size: int) -> Mask:
    """For each product, whether its sizes followed one another, and its price is that of a pack."""
    product, is_old = rows.product, factor != 1
    changes = sums(product, run_starts(product, factor), size)
    follows = largest(product[is_old], rows.day[is_old], size) <= -largest(
        product[~is_old], -rows.day[~is_old], size
    )
    price = full_price(rows)
    logs = np.log(np.where(price > 0, price, np.nan))
    jump = median(product[~is_old], logs[~is_old], size) - median(product[is_old], logs[is_old], size)
    resize = median(product[is_old], np.log(factor[is_old]), size)
    shows = (np.abs(resize) < np.log(SLIGHT_FACTOR)) | (np.abs(jump - resize) < np.abs(jump))
    lasted = largest(product, -rows.day * 1.0, size) > largest(product[~is_old], -rows.day[~is_old], size)
    return follows & lasted & shows & (2 * changes <= np.bincount(product, minlength=size))


def _scaled(rows: Rows, factor: Floats, counts_too: bool) -> Rows:
    """Multiply each unit's money. A new pack divides the counts; a new currency scales the takings."""
    numbers = dict(rows.numbers)
    for role in numbers.keys() & {*PER_UNIT, *(() if counts_too else ("revenue",))}:
        numbers[role] = np.where(factor == 1, numbers[role], to_the_cent(numbers[role] * factor))
    for role in numbers.keys() & set(COUNTS) if counts_too else ():
        numbers[role] = numbers[role] / factor
    return replace(rows, numbers=numbers)
