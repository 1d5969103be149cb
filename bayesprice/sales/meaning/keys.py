"""Finds, by the prices alone, the column that is the product, a variant or a channel."""

import re
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import Column
from bayesprice.sales.files.headers import phrase
from bayesprice.sales.groups import Ints, Mask, largest, pair_ids, run_ids, run_starts, share, sums, varies
from bayesprice.sales.meaning.channels import BULK, FEE, is_called_a_channel
from bayesprice.sales.meaning.mixtures import SMALL_FILE, Mixtures
from bayesprice.sales.meaning.records import Context
from bayesprice.sales.meaning.separation import BY_VALUES, Separation, separation, unexplained_share
from bayesprice.sales.meaning.spare import spare_labels
from bayesprice.sales.meaning.variants import UNEXPLAINED

Role = Literal["product", "variant", "channel"]

# Stores of one chain charge within about 15% of each other: a standard deviation in logs of half that.
STORES_SPREAD = 0.08
STORES_DIFFER = 0.2  # share of the steps between stores that may change the price, if the chain has one price
UNDATED_SPREAD = 0.2  # without dates, a smaller one could be the phases of one product's test
AS_GOOD = 0.05  # of the mean step in price; columns that leave within this of each other explain alike
MOST = 0.9  # share of the rows, or of a column's texts
MOST_VARIANTS = 30  # of one product, on average; a column with more values holds customers
VALUES_PER_PRICE = 8  # a catalogue with more products at each price is a list of customers too
CODE = r"^[^\s]*\d[^\s]*$"
SAYS_PRODUCT = re.compile(r"\b(products?|items?|articles?|sku|upc|ean|dish|goods)\b")


@dataclass(frozen=True)
class Key:
    """A column that tells some products' prices apart."""

    column: Column
    place: int
    role: Role
    products: Mask  # those to which it applies
    name: int | None = None  # for a product's code: the place of a column that describes it


@dataclass(frozen=True)
class _Trial:
    """A column, tried on the rows in question."""

    place: int
    column: Column
    value: Ints
    found: Separation
    unexplained: float  # over all those rows

    @property
    def holds_codes(self) -> bool:
        return _holds_codes(self.column)


def find_key(mixtures: Mixtures, context: Context, may_be_product: bool) -> Key | None:
    """The spare column that best separates prices that stand side by side, if any does.

    Args:
        mixtures: the rows of the products that have such prices.
        context: what is known about the file.
        may_be_product: whether the column may take the product's role, which no flag has given.

    Raises:
        InputError: if two readings are about as likely.
    """
    if not mixtures:
        return None
    # In a large file, columns of many values are worth a second pass only if they could be the product.
    seeks_product = "product" not in context.columns or not _holds_codes(context.columns["product"])
    few_values = len(mixtures.whole) > SMALL_FILE and not seeks_product
    tried = (
        _try(mixtures, context, place, column) for place, column in spare_labels(context, few_values).items()
    )
    trials = [trial for trial in tried if trial]
    if not trials:
        return None
    if "date" in context.columns:
        trials = [one for one in trials if not any(_only_adds_time(one, other, mixtures) for other in trials)]
    least = min(trial.unexplained for trial in trials)
    best = [trial for trial in trials if trial.unexplained <= least + AS_GOOD * mixtures.mean_step]
    if may_be_product and "product" not in context.columns:
        return _as_product(best, mixtures, context)
    if may_be_product and seeks_product:
        for trial in best:
            if trial.holds_codes and _belongs_to_one_product(trial, mixtures):
                name = context.sheet.headers.index(context.columns["product"].name)
                return Key(trial.column, trial.place, "product", trial.found.separates, name)
    chosen = min(best, key=lambda trial: (trial.found.values.sum(), trial.holds_codes))
    return _as_part(chosen, mixtures, context) if "date" in context.columns else None


def store_as_channel(mixtures: Mixtures, context: Context) -> Key | None:
    """The column of stores, if they charge prices whose mix would pass for changes.

    Args:
        mixtures: the rows of the products that have prices side by side, with their stores together.
        context: what is known about the file. It has a store column that no flag named.
    """
    column = context.columns["store"]
    trial = _try(mixtures, context, -1, column) if mixtures and "date" in context.columns else None
    if trial is None:
        return None
    found, size = trial.found, mixtures.size
    days = sums(mixtures.product, run_starts(mixtures.product, mixtures.day), size)
    is_full = np.bincount(mixtures.product, minlength=size) >= MOST * found.values * days
    # The mean of stores that all report, or that charge much the same, is a fair price for the chain.
    is_chain = found.is_grid & (is_full | (found.spread < STORES_SPREAD)) & (not is_called_a_channel(column))
    if np.mean(is_chain[found.separates]) > 0.5:
        return None
    return Key(column, -1, "channel", np.ones(mixtures.products, bool))


def _try(mixtures: Mixtures, context: Context, place: int, column: Column) -> _Trial | None:
    """None if the column separates no product's prices."""
    value, product, logs = column.codes[mixtures.place], mixtures.product, mixtures.logs
    if 2 * len(column.texts) > len(column.codes) or _is_an_amount(column, value, mixtures):
        return None
    found = separation(product, mixtures.day, value, logs, mixtures.is_rare, BY_VALUES)
    rows = np.bincount(product, minlength=mixtures.size)
    if "date" not in context.columns:
        fits = unexplained_share(product, value, logs, mixtures.size) < UNEXPLAINED
        # Blocks of rows at one price each are the periods of one product.
        is_mixed = sums(product, run_starts(product, value), mixtures.size) > 2 * found.values
        is_plain = (found.spread >= UNDATED_SPREAD) & (is_mixed | (found.unexplained > 0))
        found = found._replace(separates=fits & is_plain & (rows >= 3 * found.values))
    if not found.separates.any():
        return None
    left = np.where(found.separates, found.unexplained, mixtures.steps)
    return _Trial(place, column, value, found, float(np.average(left, weights=rows)))


def _only_adds_time(finer: _Trial, coarser: _Trial, mixtures: Mixtures) -> bool:
    """Whether a column splits another's values only into spells, as a batch number does a product."""
    if finer.found.values.sum() <= coarser.found.values.sum() or not _determines(finer.value, coarser.value):
        return False
    day = run_ids(mixtures.product, mixtures.day)
    return bool(pair_ids(day, finer.value).max() <= pair_ids(day, coarser.value).max())


def _is_an_amount(column: Column, value: Ints, mixtures: Mixtures) -> bool:
    """Whether whole numbers go in proportion to the price or the takings, as a cost or a tax in yen does."""
    if not column.matches(r"^[1-9]\d*$").all():
        return False
    logs = np.log(column.texts.cast("float64").to_numpy())[value]
    return any(
        np.std(logs - own) < np.std(own) / 4 for own in (mixtures.logs, mixtures.logs + mixtures.sizes)
    )


def _holds_codes(column: Column) -> bool:
    return bool(column.matches(CODE).sum() >= MOST * column.matches(".").sum())


def _belongs_to_one_product(trial: _Trial, mixtures: Mixtures) -> bool:
    """Whether each value goes with one product, as a code does and a store or a size does not."""
    whole, column = mixtures.whole, trial.column
    shared = varies(column.codes[whole.place], whole.product, len(column.texts)) & column.matches(".")
    return bool(shared.mean() <= 1 - MOST and column.matches(".")[column.codes].mean() >= MOST)


def _as_product(best: list[_Trial], mixtures: Mixtures, context: Context) -> Key | None:
    """For a file with no product column. The finest column wins, so that a category does not."""
    prices = len(np.unique(mixtures.logs.round(2)))
    best = [trial for trial in best if trial.found.values.max() <= VALUES_PER_PRICE * prices]
    if not best:
        return None
    chosen, *others = sorted(
        best, key=lambda trial: (-_says_product(trial), -trial.found.values.max(), -trial.holds_codes)
    )
    if not _says_product(chosen):
        for other in others:
            if not _determines(chosen.value, other.value):
                one, two = chosen.column.name, other.column.name
                raise InputError(
                    f"{context.name}: the columns {one!r} and {two!r} each tell its prices apart, so either "
                    f"could be the product. Give --product {one!r} or --product {two!r}."
                )
        if _is_channel(chosen, mixtures):
            return _as_part(chosen, mixtures, context)
        if _could_be_stores(chosen):
            if np.max(chosen.found.differing) <= STORES_DIFFER:
                return None
            name = chosen.column.name
            raise InputError(
                f"{context.name}: the values of {name!r} have similar prices side by side, so they could be "
                f"products, or stores that sell one. Give --product {name!r}, or --product none "
                f"--store {name!r}."
            )
    twins = [
        one for one in others if _determines(chosen.value, one.value) and _determines(one.value, chosen.value)
    ]
    code = next((one for one in (chosen, *twins) if one.holds_codes), chosen)
    name_place = next(
        (one.place for one in (chosen, *twins) if one is not code and not one.holds_codes), None
    )
    return Key(code.column, code.place, "product", code.found.separates, name_place)


def _says_product(trial: _Trial) -> bool:
    name = phrase(trial.column.name)
    return bool(SAYS_PRODUCT.search(name)) and not re.search(r"categor|group|type|class|line", name)


def _determines(one: Ints, other: Ints) -> bool:
    """Whether nearly every row has the value of `other` that is usual for its value of `one`."""
    pair = pair_ids(one, other)
    return bool(np.nansum(largest(one, np.bincount(pair)[pair], int(one.max()) + 1)) >= MOST * len(one))


def _as_part(trial: _Trial, mixtures: Mixtures, context: Context) -> Key | None:
    """The column as a channel or a variant; None if it holds stores or customers."""
    column = trial.column
    is_own = (
        "product" in context.columns
        and len(context.products) > 1
        and _belongs_to_one_product(trial, mixtures)
    )
    if not is_own and not is_called_a_channel(column) and _could_be_stores(trial):
        return None
    is_channel = not is_own and _is_channel(trial, mixtures)
    if not is_channel and trial.found.values[trial.found.separates].mean() > MOST_VARIANTS:
        return None
    products = mixtures.of_products(trial.found.separates)
    if not is_channel:
        return Key(column, trial.place, "variant", products)
    if _is_mostly_empty(column):  # a coupon's code, which may also be that of a sale for everyone
        return Key(column, trial.place, "channel", products & mixtures.of_products(mixtures.is_rare))
    return Key(column, trial.place, "channel", np.ones_like(products))


def _could_be_stores(trial: _Trial) -> bool:
    found = trial.found
    return bool(
        found.is_grid[found.separates].all() and np.median(found.spread[found.separates]) < STORES_SPREAD
    )


def _is_mostly_empty(column: Column) -> bool:
    return bool(column.matches("^$")[column.codes].mean() > 1 - MOST)


def _is_channel(trial: _Trial, mixtures: Mixtures) -> bool:
    """Whether the values are ways to buy one thing: by their names, a fee's small gap, or bulk orders."""
    found, column = trial.found, trial.column
    if is_called_a_channel(column) or _is_mostly_empty(column):
        return True
    if found.is_grid[found.separates].all() or found.values[found.separates].mean() > 3:
        return False
    level = pair_ids(mixtures.product, trial.value)
    sizes = share(level, mixtures.sizes, np.ones(len(level)))[level]
    gap = largest(mixtures.product, sizes, mixtures.size) + largest(mixtures.product, -sizes, mixtures.size)
    return bool(np.median(found.spread[found.separates]) < FEE / 2 or np.median(gap[found.separates]) > BULK)
