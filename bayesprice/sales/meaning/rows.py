"""A sheet's rows as numbers, in order of product and time."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import UNSAVED, Column, Sheet, encode
from bayesprice.sales.files.headers import key
from bayesprice.sales.files.sources import check_rows
from bayesprice.sales.files.vocabulary import DAYS, MONTHS, VAGUE_UNITS
from bayesprice.sales.groups import in_parallel, run_starts, stable_order
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.columns import AMOUNTS, ORDER_FIGURES, Layout
from bayesprice.sales.meaning.competitors import read_competitor
from bayesprice.sales.meaning.covariates import read_regressor
from bayesprice.sales.meaning.dates import Times, join_year, read_times
from bayesprice.sales.meaning.hours import to_the_hour
from bayesprice.sales.meaning.influences import read_guess, stock_from_switch
from bayesprice.sales.meaning.labels import find_non_sales, label_columns, note_simulated
from bayesprice.sales.meaning.non_data_rows import (
    find_entries_without_goods,
    find_non_data_rows,
    find_subtotals,
)
from bayesprice.sales.meaning.numerals import CURRENCY, currency_signs, mixes_currencies, read_numbers, scan
from bayesprice.sales.meaning.products import Products, identify
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.options import Options
from bayesprice.sales.table import Floats

NUMERIC_ROLES = (
    *AMOUNTS,
    "visitors",
    "stock",
    "maybe_stock",
    "cost",
    "min_price",
    "max_price",
    "exchange_rate",
)
SHARES = ("discount", "order_discount", "tax")  # may be written as percentages
SIDE_ROLES = (
    *SHARES,
    *ORDER_FIGURES,
    "takings",
    "paid",
    "gross",
    "untaxed",
    "bundle",
)  # these bear on the price paid
# More rows than this share without a date or an id are a fault in the export, not a few strays.
MOST_UNPLACED = 0.2


def read_rows(sheet: Sheet, layout: Layout, options: Options, log: Log) -> tuple[Rows, Context]:
    columns = _load(sheet, layout, log)
    places = {role: own[0] for role, own in (layout.roles | layout.guesses).items() if own[0] in columns}
    by_role = {role: columns[place] for role, place in places.items()}
    size = len(next(iter(columns.values())).codes)

    numbers, marks = _numbers(by_role, layout, options.decimal)
    if layout.rows_are_units:
        numbers["units"] = np.where(numbers.get("price", numbers.get("revenue", 0)) < 0, -1.0, 1.0)
    if "units" in by_role and not options.named["units"]:
        _refuse_money_as_units(by_role["units"], numbers, log)
    regressors = [
        read_regressor(columns[i], options.decimal, marks) for i in layout.roles.get("covariate", [])
    ]
    guessed = layout.guesses.get("promotion", []) + [
        i for i in layout.guesses.get("measure", []) if i in columns
    ]
    if "discount" in layout.guesses and "discount" not in numbers:
        guessed = [*guessed, places["discount"]]
    regressors += filter(None, (read_guess(columns[i], options.decimal, marks) for i in guessed))
    for place in (layout.roles | layout.guesses).get("competitor", []):
        is_named = "competitor" in layout.roles
        if place in columns and (found := read_competitor(columns[place], options.decimal, marks, is_named)):
            regressors.append(found)
    instruments = [
        read_regressor(columns[i], options.decimal, marks, "--instrument")
        for i in layout.roles.get("instrument", [])
    ]
    covariates = {
        name: values for regressor in regressors + instruments for name, values in regressor.series.items()
    }
    products = identify([columns[i] for i in layout.roles.get("product", [])], by_role.get("name"), size, log)
    times = _times(by_role, size, options)

    totals = find_subtotals(
        products, by_role.get("store"), numbers["units" if "units" in numbers else "revenue"]
    )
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
    context = Context(
        sheet=sheet,
        columns=by_role,
        guessed=set(layout.guesses),
        declined={role for role, names in options.named.items() if names and role not in by_role},
        variants=[columns[i] for i in (layout.roles | layout.guesses).get("variant", [])],
        spare=[i for i in layout.spare if i != layout.order],
        products=products.ids,
        names=products.names,
        regressors=regressors,
        instruments=instruments,
        dated=times.dated,
        one_per_sale=layout.one_per_sale,
    )
    return in_order(rows.keep(placed), context), context


def in_order(rows: Rows, context: Context) -> Rows:
    """By product and then by day. Without dates, a row's day is its place in its product."""
    rows = rows.keep(stable_order(rows.product, rows.day))
    if "date" in context.columns:
        return rows
    places = np.arange(len(rows), dtype=np.int32)
    return replace(rows, day=places - np.maximum.accumulate(np.where(run_starts(rows.product), places, 0)))


def _load(sheet: Sheet, layout: Layout, log: Log) -> dict[int, Column]:
    firm, guessed = ({i for own in roles.values() for i in own} for roles in (layout.roles, layout.guesses))
    labelled = label_columns(sheet, layout)
    places = sorted({0, *firm, *guessed, *labelled})
    loaded = dict(zip(places, sheet.load(places), strict=True))
    size = len(loaded[0].values)
    check_rows(sheet.name, size)
    labels = {i: loaded[i] for i in labelled}
    note_simulated(sheet, labelled, labels, log)
    if (date := layout.first("date")) is not None:
        loaded[date] = to_the_hour(loaded[date])

    def encoded(place: int) -> Column | None:
        with suppress(*[InputError] * (place not in firm)):
            return encode(sheet, sheet.headers[place], loaded.pop(place))
        return None

    # A million order numbers are costly, and are needed only to share out an order's discount or tax.
    orders = set(layout.guesses.get("order", []))
    first = sorted(firm | guessed - orders)
    columns = {i: own for i, own in zip(first, in_parallel(encoded, first, size), strict=True) if own}
    shared_out = [(layout.roles | layout.guesses).get(role, []) for role in (*SHARES[:2], "order_tax")]
    if not any(i in columns and columns[i].matches("[1-9]").any() for own in shared_out for i in own):
        orders = set()
    # The first column often labels a total.
    if 0 in loaded and loaded[0].is_text and (date is None or columns[date].matches("^$").any()):
        orders.add(0)
    columns |= {i: column for i in orders if (column := encoded(i))}
    kept = ~find_non_data_rows({i: columns[i] for i in {0, *firm} & columns.keys()}, layout, log)
    if not kept.any():
        raise InputError(f"{sheet.name} has a header but no sales. It needs a row per sale or per period.")
    kept &= ~find_non_sales(sheet, labelled, labels, kept, log)
    kept &= ~find_entries_without_goods(columns, layout, kept, log)
    if not kept.any():
        raise InputError(f"{sheet.name} has no usable rows: {log.reasons()}.")
    if not kept.all():
        shortened = in_parallel(lambda column: column.keep(kept), columns.values(), size)
        columns = dict(zip(columns, shortened, strict=True))
    if sheet.day_zero is not None:
        _refuse_unsaved([columns[i] for i in sorted(firm)])
    return columns


def _refuse_unsaved(columns: list[Column]) -> None:
    for column in columns:
        if (unsaved := column.matches(f"^{re.escape(UNSAVED)}$")).any():
            raise column.error_at(
                int(np.argmax(unsaved[column.codes])),
                "its formula was saved without a result. Open the file in a spreadsheet, and save it again.",
            )


def _numbers(
    by_role: dict[str, Column], layout: Layout, decimal: str | None
) -> tuple[dict[str, Floats], set[str]]:
    """Each numeric role's values, and the decimal marks that the file shows."""
    numerals = {
        role: scan(by_role[role], allow_percent=role in SHARES)
        for role in (*NUMERIC_ROLES, *SIDE_ROLES)
        if role in by_role
    }
    marks = set[str]().union(*(column.marks for role, column in numerals.items() if role in layout.roles))
    # Where the price itself changes currency, that is judged once the dates are known.
    money = by_role["price" if "price" in by_role else "revenue"]
    numbers, one_currency = {}, not mixes_currencies(currency_signs(money))
    for role, column in numerals.items():
        if role == "stock" and (switch := stock_from_switch(column.column)) is not None:
            numbers[role] = switch
        elif role in layout.roles:
            numbers[role] = read_numbers(column, decimal, marks, one_currency)
        else:
            with suppress(InputError):
                numbers[role] = read_numbers(column, decimal, marks, one_currency)
    if "discount" in layout.guesses and _is_switch(by_role.get("discount")):
        numbers.pop("discount", None)
    return numbers, marks


def _is_switch(column: Column | None) -> bool:
    """A discount of only 0 and 1 says that there was one, and not how large."""
    return column is not None and key(column.name) == "discount" and bool(column.matches("^[01]?$").all())


def _times(by_role: dict[str, Column], size: int, options: Options) -> Times:
    if "date" not in by_role:
        return Times(np.zeros(size), np.zeros(size, np.int8), False)
    times, unit = read_times(by_role["date"], options.date_order), key(by_role["date"].name)
    # Numbers past the length of a year run on across years, and need no help.
    longest = 366 if unit in DAYS else 12 if unit in MONTHS else 53
    if (
        times.dated
        or "year" not in by_role
        or not (times.day <= longest).any()
        or np.nanmax(times.day) > longest
    ):
        return times
    year = read_numbers(scan(by_role["year"]), ".", set())
    month = read_numbers(scan(by_role["month"]), ".", set()) if "month" in by_role and unit in DAYS else None
    return join_year(times, by_role["date"], year, month)


def _without(products: Products, dropped: np.ndarray) -> Products:
    """Without the products that have no other rows than these."""
    remains = np.zeros(len(products.ids), bool)
    remains[products.of_row[~dropped & (products.of_row >= 0)]] = True
    kept = np.flatnonzero(remains)
    names = products.names and [products.names[i] for i in kept]
    places = np.append(np.cumsum(remains, dtype=np.int32) - 1, np.int32(-1))
    return Products([products.ids[i] for i in kept], names, places[products.of_row])


def _refuse_money_as_units(column: Column, numbers: dict[str, Floats], log: Log) -> None:
    """A column called Sales holds units in some files and money in others."""
    if key(column.name) not in VAGUE_UNITS or "price" not in numbers:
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
