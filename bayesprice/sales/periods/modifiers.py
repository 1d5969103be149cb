"""Takes the charge for extras, such as oat milk, out of the price."""

import numpy as np

from bayesprice.sales.groups import Ints, best_of_run, median, pair_ids, run_ids
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.money import FULL, full_price, nearest, rounded_like
from bayesprice.sales.meaning.records import Context, Rows

PLAIN_ENOUGH = 0.1  # share of a product's sales with no extras, from which those set its price


def without_extras(rows: Rows, context: Context, log: Log) -> Rows:
    """Every sale at the price of the plain product or, if it is seldom sold plain, of its usual form."""
    if "modifier" not in context.columns:
        return rows
    column = context.columns["modifier"]
    codes = column.codes[rows.place]
    form = pair_ids(rows.product, codes)
    is_base = _base_forms(rows.product, form, column.matches("^$")[codes])[form]
    if is_base.all():
        return rows
    full, day = full_price(rows), run_ids(rows.product, rows.day)
    base = np.where(is_base, full, np.nan)
    same_day = median(day, base, day[-1] + 1)[day]
    # A charge is best seen beside a plain sale of the same day, and else beside the nearest.
    forms = int(form.max()) + 1
    charge = median(form, full - same_day, forms)
    charge = np.where(np.isnan(charge), median(form, full - nearest(rows, full, base), forms), charge)
    bare = np.where(
        is_base, full, np.where(np.isnan(same_day), rounded_like(full - charge[form], full), same_day)
    )
    bare = np.where(bare > 0, bare, nearest(rows, full, base))
    if not (changed := bare != full).any():
        return rows
    log.use("modifier", column.name)
    log.note(
        "modifiers",
        f"The charge for {column.name!r} was taken out of the price of {count(changed.sum(), 'sale')}. "
        "Turn that off with --variant none.",
    )
    price = rows.numbers["price"]
    numbers = {"price": np.where(changed, rounded_like(price * bare / full, bare), price)}
    if FULL in rows.numbers:
        numbers[FULL] = np.where(np.isnan(rows.numbers[FULL]), np.nan, bare)
    return rows.with_numbers(**numbers)


def _base_forms(product: Ints, form: Ints, is_plain: np.ndarray) -> np.ndarray:
    """Per form, a product with one set of extras: whether it is the one whose price counts."""
    sales, owner = np.bincount(form), np.zeros(int(form.max()) + 1, int)
    owner[form] = product
    common_and_plain = np.bincount(form, is_plain) >= PLAIN_ENOUGH * np.bincount(product)[owner]
    base = np.zeros(len(sales), bool)
    base[best_of_run(run_ids(owner), sales + 1.0 * len(form) * common_and_plain)] = True
    return base
