"""The products whose rows mix several prices at one time, for which other columns are worth a look."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesprice.sales.groups import Ints, Mask, compact, run_lengths, run_starts, share, sums
from bayesprice.sales.meaning.channels import BULK
from bayesprice.sales.meaning.money import full_price, quantity
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.meaning.separation import ANOTHER_PRICE, BY_VALUES
from bayesprice.sales.periods.clock import infer_clock
from bayesprice.sales.table import Floats

OFTEN = 0.01  # in a large file: share of a product's rows that differ from the one before on the same day
OFTEN_IF_RARE = 0.15  # share that differ from the one before on any day, for a product that sells rarely
# Other columns cost a second pass through the file. In a larger one than this, rare sellers and bulk orders
# are left to the rules that need no column.
SMALL_FILE = 100_000
SAMPLE_ROWS = 50_000  # enough to choose among columns


@dataclass(frozen=True)
class Mixtures:
    """The priced rows of those products, sorted by product and then by day.

    Where stores are kept apart, a product here is one product in one store.
    """

    whole: Rows  # all the file's rows
    product: Ints
    day: Ints
    place: Ints
    logs: Floats  # of the price before discounts
    sizes: Floats  # log units
    parent: Ints  # for each product here, the file's
    is_rare: Mask  # for each product here: whether its rows are single sales, on few of its days
    products: int  # in the file

    def __len__(self) -> int:
        return len(self.product)

    @property
    def size(self) -> int:
        return len(self.parent)

    @cached_property
    def steps(self) -> Floats:
        """Each product's mean step in log price from one row to the next."""
        follows = ~run_starts(self.product)
        return share(self.product, np.abs(np.diff(self.logs, prepend=0.0)) * follows, follows, self.size)

    @property
    def mean_step(self) -> float:
        return float(self.steps[self.product].mean())

    def of_products(self, marked: Mask) -> Mask:
        """For each of the file's products, whether it is marked in any store."""
        return sums(self.parent, marked, self.products) > 0


def find_mixtures(rows: Rows, context: Context, store: Ints | None, is_sample: bool = True) -> Mixtures:
    """Pick out the rows of the products that have prices side by side. Without dates, any might.

    Args:
        rows: the file's rows, with the price paid.
        context: what is known about the file.
        store: each row's store, if stores are to be kept apart.
        is_sample: whether some of those products, spread over a large file, will do.
    """
    price, units, size = full_price(rows), quantity(rows), len(context.products)
    mixed = np.ones(size, bool) if len(rows) <= SMALL_FILE else _differ_within_days(rows, price, units, size)
    if is_sample and len(rows) > SMALL_FILE:
        rows_of = run_lengths(rows.product, size)
        mixed &= (np.cumsum(mixed) - 1) % (rows_of[mixed].sum() // SAMPLE_ROWS + 1) == 0
    kept = np.flatnonzero(mixed[rows.product] & (price > 0) & (units > 0)) if mixed.any() else np.arange(0)
    product, parent = rows.product[kept], np.arange(size)
    if store is not None and len(kept):
        stores = int(store.max()) + 1
        series, product = np.unique(product.astype(np.int64) * stores + store[kept], return_inverse=True)
        order = np.argsort(product, kind="stable")
        kept, product, parent = kept[order], product[order], series // stores
    day, logs = rows.day[kept], np.log(price[kept])

    rows_of = np.bincount(product, minlength=len(parent))
    differs = ~run_starts(product) & (np.abs(np.diff(logs, prepend=0.0)) > ANOTHER_PRICE)
    changes = sums(product, differs, len(parent))
    same_day = sums(product, differs & ~run_starts(day), len(parent))
    is_rare = sells_rarely(product, day, len(parent)) & context.dated
    mixed = (same_day >= BY_VALUES.changes) | (
        is_rare & (changes >= np.maximum(OFTEN_IF_RARE * rows_of, BY_VALUES.changes))
    )
    if "date" not in context.columns:
        mixed = changes > 0
    own = mixed[product]
    used, product = compact(product[own], len(parent))
    kept = kept[own]
    columns = (product, day[own], rows.place[kept], logs[own], np.log(units[kept]))
    return Mixtures(rows, *columns, parent[used], is_rare[used], size)


def sells_rarely(product: Ints, day: Ints, size: int) -> Mask:
    """For each product, whether it has fewer rows than days, in a file whose rows may fall on any day."""
    if not len(day) or ((spacing := infer_clock(product, day, True)).regular and spacing.days > 1):
        return np.zeros(size, bool)
    rows = run_lengths(product, size)
    last = np.cumsum(rows) - 1
    first = np.minimum(last - rows + 1, len(day) - 1)
    return (rows > 0) & (rows <= day[last] - day[first])


def _differ_within_days(rows: Rows, price: Floats, units: Floats, size: int) -> Mask:
    """For each product, whether orders of like size often paid different prices on one day."""
    later = 1 + np.flatnonzero((price[1:] != price[:-1]) & (rows.day[1:] == rows.day[:-1]))
    later = later[rows.product[later] == rows.product[later - 1]]
    one, other = units[later], units[later - 1]
    counts = np.abs(price[later] - price[later - 1]) > ANOTHER_PRICE * price[later]
    counts &= np.maximum(one, other) < np.exp(BULK) * np.minimum(one, other)
    rows_of = run_lengths(rows.product, size)
    return sums(rows.product[later], counts, size) >= np.maximum(OFTEN * rows_of, BY_VALUES.changes)
