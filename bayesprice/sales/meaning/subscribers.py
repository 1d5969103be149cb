"""Old subscribers, who go on paying a rate that is no longer offered."""

import numpy as np

from bayesprice.sales.files.cells import Column
from bayesprice.sales.groups import (
    Mask,
    carry_back,
    carry_forward,
    largest,
    pair_ids,
    ranked,
    run_starts,
    share,
    sums,
)
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.mixtures import SMALL_FILE, Mixtures
from bayesprice.sales.meaning.money import FULL, to_the_cent, with_price
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.meaning.spare import spare_labels
from bayesprice.sales.table import Floats

RENEWAL = r"renew|recurring|subscription.cycle|rebill|verl[äa]nger|renouvel|renova|rinnovo"
FEW_KINDS = 6  # of invoice; a column with more values may hold customers
FEWEST = 8  # sales at an old rate, and switches between it and the new one
NEARLY_ALL = 0.9
SHORTEST_DAYS = 28  # for which both rates are paid; a shorter overlap is a change being rolled out
CLEAR = 3.0  # standard errors of a trend


def without_old_rates(rows: Rows, mixtures: Mixtures, context: Context, log: Log) -> Rows:
    """The rows, with only the price that a new customer is offered.

    Renewals that a column shows are left out, since they are no answer to that price. Without such a column,
    they take the new price.

    Args:
        rows: the file's rows, with the price paid.
        mixtures: those of the products that have prices side by side.
        context: what is known about the file.
        log: for the notes, and the count of rows left out.
    """
    if not mixtures or not context.dated:
        return rows
    level = pair_ids(mixtures.product, ranked(mixtures.logs.round(3))[1])
    since, newest = _newest_prices(mixtures, level)
    lingers = ~np.isnan(since)
    for column in sorted(
        spare_labels(context, len(rows) > SMALL_FILE).values(), key=lambda column: len(column.texts)
    ):
        is_called_so = len(column.texts) <= FEW_KINDS and bool(column.matches(RENEWAL).any())
        for is_new in _first_purchases(column, mixtures) if is_called_so or lingers.any() else []:
            found = _pay_old_rates(mixtures, level, is_new, is_called_so) & (lingers | is_called_so)
            if found.any():
                log.use("renewal", column.name)
                _note(mixtures, found, f"By {column.name!r}, their renewals were left out", log)
                renewals = mixtures.place[found[mixtures.product] & ~is_new]
                return rows.drop(np.isin(rows.place, renewals), "of renewals", log)
    if not lingers.any():
        return rows
    is_old = mixtures.logs < newest[mixtures.product] - 1e-3
    found = _is_dying_out(mixtures, since, is_old)
    if not found.any():
        return rows
    _note(mixtures, found, "Their sales count at the newer price since it began", log)
    moved = found[mixtures.product] & (mixtures.day >= since[mixtures.product]) & is_old
    price = np.full(int(rows.place.max()) + 1, np.nan)
    price[mixtures.place[moved]] = to_the_cent(np.exp(newest[mixtures.product[moved]]))
    rows = with_price(rows, price[rows.place])
    if FULL in rows.numbers:
        rows = rows.with_numbers(**{FULL: np.where(np.isnan(price[rows.place]), rows.numbers[FULL], np.nan)})
    return rows


def _newest_prices(mixtures: Mixtures, level: np.ndarray) -> tuple[Floats, Floats]:
    """The first day of each product's newest price, or NaN unless a lower one lingers; and its log."""
    product, size, levels = mixtures.product, mixtures.size, int(level.max()) + 1
    first = -largest(level, -mixtures.day, levels)[level]
    since = largest(product, np.where(np.bincount(level)[level] >= FEWEST / 2, first, np.nan), size)
    newest = largest(product, np.where(first == since[product], mixtures.logs, np.nan), size)
    lingers = (first < since[product] - SHORTEST_DAYS) & (mixtures.day > since[product])
    is_long = largest(product[lingers], mixtures.day[lingers], size) - since >= SHORTEST_DAYS / 2
    earlier = mixtures.day < since[product]
    is_long &= share(product, earlier & (mixtures.logs < newest[product]), earlier, size) >= NEARLY_ALL
    return np.where(is_long & (sums(product, lingers, size) >= FEWEST), since, np.nan), newest


def _first_purchases(column: Column, mixtures: Mixtures) -> list[Mask]:
    """Each way in which the column could mark new customers' rows."""
    value = column.codes[mixtures.place]
    if len(column.texts) > FEW_KINDS:
        is_first = np.zeros(len(value), bool)
        is_first[np.unique(pair_ids(mixtures.product, value), return_index=True)[1]] = True
        return [is_first]
    if (renews := column.matches(RENEWAL)).any():
        return [~renews[value]]
    return [value == code for code in np.argsort(column.texts.to_numpy(zero_copy_only=False))]


def _pay_old_rates(mixtures: Mixtures, level: np.ndarray, is_new: Mask, is_called_so: bool) -> Mask:
    """For each product, whether the marked rows keep to one price, and the others pay it or an older."""
    product, size = mixtures.product, mixtures.size
    offered = np.where(is_new, level, np.nan)
    is_current = (level == carry_forward(product, offered)) | (level == carry_back(product, offered))
    last_offered = largest(level[is_new], mixtures.day[is_new], int(level.max()) + 1)[level]
    is_outdated = ~is_current & (last_offered < mixtures.day)
    if is_called_so:
        return (sums(product, ~is_current, size) >= FEWEST) & (sums(product, is_new, size) >= FEWEST)

    def switches(among: Mask, values: np.ndarray) -> Floats:
        own = product[among]
        return sums(own, run_starts(values[among]) & ~run_starts(own), size)

    prices = np.bincount(product[is_new][np.unique(level[is_new], return_index=True)[1]], minlength=size)
    new = sums(product, is_new, size)
    is_steady = (switches(is_new, level) <= np.minimum(2 * prices, new / 4)) & (prices > 1)
    # Newer subscribers renew at the new rate, which tells this from a variant whose price has not yet moved.
    is_mixed = switches(~is_new, is_outdated) >= FEWEST
    fits = share(product, ~is_new & (is_current | is_outdated), ~is_new, size) >= NEARLY_ALL
    # And what was outdated for the others must be so for the marked rows too, by more than chance.
    late = mixtures.day >= -largest(product[is_outdated], -mixtures.day[is_outdated], size)[product]
    expected = share(product, is_outdated, late & ~is_new, size) * sums(product, late & is_new, size)
    return is_steady & is_mixed & fits & (expected >= FEWEST)


def _is_dying_out(mixtures: Mixtures, since: Floats, is_old: Mask) -> Mask:
    """For each product, whether sales at older, lower prices dwindle while those at the newest grow."""
    product, size = mixtures.product, mixtures.size
    length = largest(product, mixtures.day, size) - since + 1
    after = mixtures.day >= since[product]
    # Sales at a steady rate are uniform in time, with a variance of 1/12.
    time = np.nan_to_num((mixtures.day - since[product] + 0.5) / length[product] - 0.5)
    old, new = (
        sums(product, time * own, size) * np.sqrt(12 / np.maximum(sums(product, own, size), 1))
        for own in (after & is_old, after & ~is_old)
    )
    still_paid = share(product, is_old & (time > 0.25), after & (time > 0.25), size) > 1 - NEARLY_ALL
    return still_paid & (old < -CLEAR / 2) & (new > CLEAR / 2) & (new - old > np.sqrt(2) * CLEAR)


def _note(mixtures: Mixtures, found: Mask, done: str, log: Log) -> None:
    products = int(mixtures.of_products(found).sum())
    log.note(
        "old-rates",
        f"For {count(products, 'product')}, earlier customers still pay a rate that is no longer offered. "
        f"{done}, so the advice is for new customers. Turn that off with --variant none.",
    )
