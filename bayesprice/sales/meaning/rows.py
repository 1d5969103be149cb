"""A sheet's rows as numbers, in order of product and time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import Column, Sheet, encode
from bayesprice.sales.files.headers import USUAL, key
from bayesprice.sales.files.sources import check_rows
from bayesprice.sales.groups import Ints, Mask, in_parallel, run_starts, stable_order
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.clutter import TOTAL, find_clutter
from bayesprice.sales.meaning.columns import Layout
from bayesprice.sales.meaning.covariates import Driver, read_driver
from bayesprice.sales.meaning.dates import Times, join_year, read_times
from bayesprice.sales.meaning.hours import to_the_hour
from bayesprice.sales.meaning.labels import find_cancelled, label_columns, note_labels
from bayesprice.sales.meaning.numerals import CURRENCY, read_numbers, scan
from bayesprice.sales.meaning.products import Products, identify
from bayesprice.sales.options import Options
from bayesprice.sales.table import Floats

NUMERIC_ROLES = ("price", "units", "revenue", "visitors", "stock", "cost", "min_price", "max_price")
# More rows than this share without a date or an id are a fault in the export, not a few strays.
MOST_UNPLACED = 0.2


@dataclass(frozen=True)
class Rows:
    """Parallel arrays, sorted by product and then by day."""

    product: Ints
    day: Ints  # days since 1970; or the period's number; or the row's place in its product
    hour: Ints
    place: Ints  # the row's index in its columns, for messages
    numbers: dict[str, Floats]  # by role
    covariates: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.product)

    def keep(self, kept: Mask | Ints | slice) -> "Rows":
        """These rows, given as a mask, in a new order or as a slice."""
        if isinstance(kept, np.ndarray) and kept.dtype == bool and kept.all():
            return self
        return Rows(
            *_taken(kept, self.product, self.day, self.hour, self.place, self.numbers, self.covariates)
        )

    def drop(self, dropped: Mask, reason: str, log: Log) -> "Rows":
        log.skip(reason, np.count_nonzero(dropped))
        return self.keep(~dropped)


@dataclass(frozen=True)
class Context:
    """What is known about a file besides its rows."""

    name: str
    columns: dict[str, Column]  # the first of each role
    products: list[str]
    names: list[str] | None
    drivers: list[Driver]
    dated: bool
    one_per_sale: bool

    def refuse(self, rows: Rows, faulty: Mask, role: str, problem: str) -> None:
        """Raise at the faulty row that comes first in the file. The problem reads on from its cell."""
        if faulty.any():
            column, place = self.columns[role], int(rows.place[faulty].min())
            raise column.error_at(place, f"{column.text_at(place)!r} {problem}")


def read_rows(sheet: Sheet, layout: Layout, options: Options, log: Log) -> tuple[Rows, Context]:
    columns = _load(sheet, layout, log)
    by_role = {role: columns[places[0]] for role, places in layout.roles.items()}
    size = len(next(iter(columns.values())).codes)

    numerals = {role: scan(by_role[role]) for role in NUMERIC_ROLES if role in by_role}
    marks = set[str]().union(*(column.marks for column in numerals.values()))
    numbers = {role: read_numbers(column, options.decimal, marks) for role, column in numerals.items()}
    if "units" in by_role and not options.named["units"]:
        _refuse_money_as_units(by_role["units"], numbers, log)
    drivers = [read_driver(columns[i], options.decimal, marks) for i in layout.roles.get("covariate", [])]
    covariates = {name: values for driver in drivers for name, values in driver.series.items()}
    products = identify([columns[i] for i in layout.roles.get("product", [])], by_role.get("name"), size, log)
    times = _times(by_role, size, options)

    totals = _total_rows(by_role.get("product"), numbers)
    nameless, dateless = (
        (products.of_row < 0) & ~totals,
        np.isnan(times.day) & (products.of_row >= 0) & ~totals,
    )
    log.skip("of totals", np.count_nonzero(totals))
    for role, unplaced in (("product", nameless), ("date", dateless)):
        if np.count_nonzero(unplaced) > max(MOST_UNPLACED * size, 2) or unplaced.all():
            problem = f"it is empty in {unplaced.sum():,} of {size:,} rows. Fill it in, or change --{role}."
            raise by_role[role].error_at(int(np.argmax(unplaced)), problem)
        log.skip(f"with no {role}", np.count_nonzero(unplaced))
    if totals.any():
        products = _without(products, totals)

    placed = ~(totals | nameless | dateless)
    if not placed.any():
        raise InputError(f"{sheet.name} has no usable rows: {log.reasons()}.")
    day = (times.day if placed.all() else np.nan_to_num(times.day)).astype(np.int32)
    rows = Rows(products.of_row, day, times.hour, np.arange(size, dtype=np.int32), numbers, covariates)
    rows = rows.keep(placed)
    rows = rows.keep(stable_order(rows.product, rows.day))
    if "date" not in by_role:
        places = np.arange(len(rows), dtype=np.int32)
        rows = replace(
            rows, day=places - np.maximum.accumulate(np.where(run_starts(rows.product), places, 0))
        )
    context = Context(
        sheet.name, by_role, products.ids, products.names, drivers, times.dated, layout.one_per_sale
    )
    return rows, context


def _load(sheet: Sheet, layout: Layout, log: Log) -> dict[int, Column]:
    used = {i for places in layout.roles.values() for i in places}
    labelled = label_columns(sheet, layout)
    places = sorted({0, *used, *labelled})
    loaded = dict(zip(places, sheet.load(places), strict=True))
    check_rows(sheet.name, len(loaded[0].values))
    labels = {name: loaded[i] for i, name in labelled.items()}
    note_labels(sheet, labels, log)
    if (date := layout.first("date")) is not None:
        loaded[date] = to_the_hour(loaded[date])
    encoded = in_parallel(lambda i: encode(sheet, sheet.headers[i], loaded.pop(i)), used)
    columns = dict(zip(used, encoded, strict=True))
    # The first column often labels a total, but may be costly: it can hold a million order numbers.
    if 0 in loaded and loaded[0].is_text and (date is None or columns[date].matches("^$").any()):
        columns[0] = encode(sheet, sheet.headers[0], loaded.pop(0))
    kept = ~find_clutter(columns, layout, log)
    if not kept.any():
        raise InputError(f"{sheet.name} has a header but no sales. It needs a row per sale or per period.")
    cancelled = kept & find_cancelled(sheet, labels, len(kept))
    log.skip("of cancelled orders", np.count_nonzero(cancelled))
    kept &= ~cancelled
    if not kept.any():
        raise InputError(f"{sheet.name} has no usable rows: {log.reasons()}.")
    return dict(zip(columns, in_parallel(lambda column: column.keep(kept), columns.values()), strict=True))


def _times(by_role: dict[str, Column], size: int, options: Options) -> Times:
    if "date" not in by_role:
        return Times(np.zeros(size), np.zeros(size, np.int8), False)
    times = read_times(by_role["date"], options.date_order)
    # Numbers past the length of a year run on across years, and need no help.
    longest = {"day": 366, "month": 12}.get(key(by_role["date"].name), 53)
    if (
        times.dated
        or "year" not in by_role
        or not (times.day <= longest).any()
        or np.nanmax(times.day) > longest
    ):
        return times
    year = read_numbers(scan(by_role["year"]), ".", set())
    with_month = "month" in by_role and key(by_role["date"].name) == "day"
    month = read_numbers(scan(by_role["month"]), ".", set()) if with_month else None
    return join_year(times, by_role["date"], year, month)


def _taken(kept: Mask | Ints | slice, *fields: Any) -> list[Any]:
    """Each array, or dictionary of arrays, at these rows."""
    arrays = [array for field in fields for array in (field.values() if isinstance(field, dict) else [field])]
    each = map if isinstance(kept, slice) else in_parallel
    taken = iter(each(lambda values: values[kept], arrays))
    return [
        {key: next(taken) for key in field} if isinstance(field, dict) else next(taken) for field in fields
    ]


def _total_rows(product: Column | None, numbers: dict[str, Floats]) -> Mask:
    """Rows of a product called Total that add up the others, once or at two levels."""
    amounts = numbers["units" if "units" in numbers else "revenue"]
    if product is None or not (called_total := product.matches(TOTAL)).any():
        return np.zeros(len(amounts), bool)
    labelled = called_total[product.codes]
    adds_up = np.isclose(
        np.nansum(amounts[labelled]), np.nansum(amounts[~labelled]) * np.array([1, 2]), rtol=1e-3
    )
    return labelled & adds_up.any()


def _without(products: Products, dropped: Mask) -> Products:
    gone = np.isin(np.arange(len(products.ids)), products.of_row[dropped])
    kept = np.flatnonzero(~gone)
    names = products.names and [products.names[i] for i in kept]
    return Products(
        [products.ids[i] for i in kept], names, (np.cumsum(~gone, dtype=np.int32) - 1)[products.of_row]
    )


def _refuse_money_as_units(column: Column, numbers: dict[str, Floats], log: Log) -> None:
    """A column called Sales holds units in some files and money in others."""
    if key(column.name) not in USUAL["units"][-1] or "price" not in numbers:
        return
    sold = (numbers["units"] > 0) & (numbers["price"] > 0)
    amount, price = numbers["units"][sold], numbers["price"][sold]
    fractional = np.abs(amount - np.rint(amount)) > 1e-3
    multiples = np.abs(amount - np.rint(amount / price) * price) < 0.006
    fix = f"Give --revenue {column.name!r} if it is money, or --units {column.name!r} if it is units."
    money_header = any(sign in column.name for sign in "$€£")
    if (
        money_header
        or column.matches(CURRENCY).any()
        or (multiples.all() and np.count_nonzero(price > 1) >= 8)
    ):
        raise InputError(
            f"{column.sheet.name}, column {column.name!r}: this looks like money, not units. {fix}"
        )
    if np.count_nonzero(fractional) > 0.5 * len(amount):
        log.note("units-assumed", f"{column.name!r} was read as units, though it has fractions. {fix}")
