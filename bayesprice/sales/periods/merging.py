"""One row per product and period, from rows that are totals already."""

from dataclasses import dataclass, replace

import numpy as np

from bayesprice.sales.files.headers import key
from bayesprice.sales.files.vocabulary import USUAL
from bayesprice.sales.groups import Ints, Mask, largest, latest, mean, run_ids, run_starts, total, varies
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.periods.clock import Clock, weekday
from bayesprice.sales.periods.trade import Trade
from bayesprice.sales.periods.zeros import fill, leaves_out_zeros, note_zeros
from bayesprice.sales.table import Floats


@dataclass(frozen=True)
class Periods:
    """Parallel arrays, sorted by product and then by time."""

    product: Ints
    day: Ints  # the period's first
    numbers: dict[str, Floats]  # price and units, and perhaps visitors and stock
    covariates: dict[str, Floats]

    def keep(self, kept: Mask) -> "Periods":
        """Only these rows."""
        numbers, covariates = (
            {name: values[kept] for name, values in own.items()} for own in (self.numbers, self.covariates)
        )
        return Periods(self.product[kept], self.day[kept], numbers, covariates)


def _merge(rows: Rows, starts: Mask) -> Rows:
    """Total each run of rows. The price is the plain mean: weighting by units would let demand move it."""
    group, size = np.cumsum(starts) - 1, int(starts.sum())
    numbers = {"price": mean(group, rows.numbers["price"], size)}
    for role in {"units", "visitors", "stock"} & rows.numbers.keys():
        numbers[role] = total(group, rows.numbers[role], size)
    covariates = {name: mean(group, values, size) for name, values in rows.covariates.items()}
    return replace(rows.keep(starts), numbers=numbers, covariates=covariates)


def _merge_by_day(rows: Rows) -> Rows:
    keys: list[np.ndarray] = [rows.product, rows.day]
    if "visitors" in rows.numbers:
        # Prices offered side by side are an experiment, which a mean would erase.
        rows = rows.keep(np.lexsort((rows.numbers["price"], rows.day, rows.product)))
        keys = [rows.product, rows.day, rows.numbers["price"]]
    return _merge(rows, run_starts(*keys))


def as_periods(rows: Rows, context: Context, spacing: Clock, clock: Clock, log: Log) -> Periods:
    if not run_starts(rows.product, rows.day).all():
        merged = _merge_by_day(rows)
        if "visitors" not in rows.numbers:
            _note_merging(rows, context, log)
        elif len(merged) < len(rows):
            log.note("rows-merged", "Rows with the same product, date and price were added up.")
        rows = merged
    rows = _with_zeros(rows, context, spacing, log)
    if clock != spacing:
        rows = _lengthen(rows, spacing, clock, log)
    day = clock.first_day(clock.index(rows.day)) if clock.months else rows.day
    return Periods(rows.product, day, rows.numbers, rows.covariates)


def _with_zeros(rows: Rows, context: Context, spacing: Clock, log: Log) -> Rows:
    """With a row for each period that is plainly left out because it sold nothing."""
    if "date" not in context.columns or (context.dated and not spacing.regular):
        return rows
    filled = leaves_out_zeros(rows, spacing, len(context.products))
    if not filled.any():
        return rows
    index = spacing.index(rows.day)
    source, period = fill(rows.product, index, filled[rows.product], context)
    unsold = period != index[source]
    kept = ~(unsold & Trade(rows, spacing).closed()[period])
    source, period, unsold = source[kept], period[kept], unsold[kept]
    note_zeros(unsold, spacing.noun, log)
    # Products may be dated on different weekdays, and each keeps its own.
    day = rows.day[source] + spacing.first_day(period) - spacing.first_day(index[source])
    rows = replace(rows.keep(source), day=day)
    return rows.with_numbers(units=np.where(unsold, 0, rows.numbers["units"]))


def _note_merging(rows: Rows, context: Context, log: Log) -> None:
    sizes = np.bincount(run_ids(rows.product, rows.day))
    owner = rows.product[run_starts(rows.product, rows.day)]
    log.note(
        "rows-merged",
        f"A product has several rows for one date in {count(np.count_nonzero(sizes > 1), 'case')}. "
        f"Their units were added and their prices averaged.{_how_to_part(rows, context)}",
    )
    most = largest(owner, sizes, len(context.products))
    for product in np.unique(owner[sizes < most[owner]]):
        message = f"Its periods add up {most[product]:.0f} rows or fewer, which can pass for changing demand."
        log.note_product(product, "rows-merged", message)


def _how_to_part(rows: Rows, context: Context) -> str:
    """A sentence with the flag that keeps such rows apart, if a column differs between them."""
    if "store" not in context.columns:
        return ""
    column, cell = context.columns["store"], run_ids(rows.product, rows.day)
    store, name = column.codes[rows.place], column.name
    if not varies(cell, store, cell[-1] + 1).any():
        return ""
    if any(column is variant for variant in context.variants):
        return f" To price each {name!r} by itself, give --variant {name!r}."
    # A store sells many products, and a code belongs to one.
    if (
        any(key(name) in tier for tier in USUAL["store"])
        or varies(store, rows.product, len(column.texts)).any()
    ):
        return f" To learn from each store, give --store {name!r}."
    return f" If {name!r} names products, give --product {name!r}."


def _lengthen(rows: Rows, spacing: Clock, clock: Clock, log: Log) -> Rows:
    """Total short periods into longer ones, leaving out those with a part missing."""
    index = clock.index(rows.day)
    if spacing.regular and len(rows):
        days = clock.days_through(int(rows.day.max()))
        due = (days - spacing.origin) % spacing.days == 0
        due &= np.isin(weekday(days), weekday(rows.day))
        listed = np.bincount(cell := run_ids(rows.product, index), run_starts(rows.product, rows.day))
        whole = listed[cell] >= np.bincount(clock.index(days), due)[index]
        rows, index = rows.drop(~whole, f"in a {clock.noun} with days missing", log), index[whole]
    if spacing.days > 1 and clock.days % spacing.days:
        log.note(
            "uneven-periods", f"Each {clock.noun} adds up whole rows, so some cover more days than others."
        )
    keys: list[np.ndarray] = [rows.product, index]
    if "visitors" in rows.numbers:
        order = np.lexsort((rows.numbers["price"], index, rows.product))
        rows, index = rows.keep(order), index[order]
        keys = [rows.product, index, rows.numbers["price"]]
    starts = run_starts(*keys)
    merged = _merge(rows, starts)
    if "stock" in rows.numbers:
        merged.numbers["stock"] = latest(np.cumsum(starts) - 1, rows.day, rows.numbers["stock"], len(merged))
    return replace(merged, day=clock.first_day(index[starts]))
