"""The steps from a source to the table of periods."""

import numpy as np

from bayesprice.messages import InputError
from bayesprice.sales.files.sources import Source, open_source
from bayesprice.sales.groups import largest, latest, mean, run_ends
from bayesprice.sales.log import Log, count
from bayesprice.sales.meaning.cents import infer_step
from bayesprice.sales.meaning.columns import choose_columns
from bayesprice.sales.meaning.covariates import complete, match_next, told_number
from bayesprice.sales.meaning.rows import Context, Rows, read_rows
from bayesprice.sales.options import Names, NextValues, Options, as_list, as_pairs
from bayesprice.sales.periods.clock import Clock, check_span
from bayesprice.sales.periods.merging import Periods, as_periods
from bayesprice.sales.periods.screening import refuse_impossible, screen, split_upcoming
from bayesprice.sales.periods.shape import choose_period, classify
from bayesprice.sales.periods.transactions import Trade, total_sales
from bayesprice.sales.table import Covariate, Floats, Sales

LONG_ABSENCE = 4  # periods


def read_sales(
    source: Source,
    *,
    product: Names = None,
    date: str | None = None,
    price: str | None = None,
    units: str | None = None,
    revenue: str | None = None,
    period: str | None = None,
    visitors: str | None = None,
    stock: str | None = None,
    covariate: Names = None,
    next: NextValues = None,
    cost: str | None = None,
    min_price: str | None = None,
    max_price: str | None = None,
    price_step: float | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Sales:
    """Read a path, "-" for standard input, or a data frame. docs/input-files.md describes the keywords.

    Raises InputError, with the place and the fix, for input that cannot be used.
    """
    named = {"product": product, "date": date, "price": price, "units": units, "revenue": revenue}
    named |= {"visitors": visitors, "stock": stock, "covariate": covariate}
    named |= {"cost": cost, "min_price": min_price, "max_price": max_price}
    lists = {role: as_list(names) for role, names in named.items()}
    options = Options(lists, as_pairs(next), period, price_step, date_order, decimal, encoding, sheet)
    return _read(source, options)


def _read(source: Source, options: Options) -> Sales:
    log = Log()
    sheet = open_source(source, options, log)
    layout = choose_columns(sheet, options, log)
    rows, context = read_rows(sheet, layout, options, log)
    size = len(context.products)
    told = match_next(
        options.next,
        [sheet.headers[i] for role in ("covariate", "visitors") for i in layout.roles.get(role, [])],
    )
    refuse_impossible(rows, context)
    check_span(rows, context, log)
    cost, min_price, max_price = (
        latest(rows.product, 24.0 * rows.day + rows.hour, rows.numbers.pop(role), size)
        if role in rows.numbers
        else None
        for role in ("cost", "min_price", "max_price")
    )
    rows, upcoming = split_upcoming(rows, size, log)
    _require_rows(len(rows), context, log)
    ends = run_ends(rows.product)
    last_day = largest(rows.product[ends], rows.day[ends], size)
    periods, clock, step = _make_periods(rows, context, options, log)
    _require_rows(len(periods.product), context, log)

    time = clock.time(periods.day)
    next_time = _next_time(last_day, upcoming, context, clock)
    _note_absences(periods, time, next_time, context, clock, log)
    own_next = {name: mean(upcoming.product, values, size) for name, values in upcoming.covariates.items()}
    covariates: dict[str, Covariate] = {}
    for driver in context.drivers:
        covariates |= complete(
            driver, periods.product, periods.covariates, own_next, told, options.decimal, log
        )
    stock = periods.numbers.get("stock")
    shown = [role for role in layout.roles if role not in ("store", "year", "month")]
    return Sales(
        source=sheet.name,
        columns={
            role: ", ".join(sheet.headers[i] for i in layout.roles[role])
            for role in sorted(shown, key=[*options.named, "name"].index)
        },
        period=clock.period,
        period_days=clock.days if context.dated else None,
        notes=log.file_notes(),
        products=context.products,
        names=context.names,
        offsets=np.searchsorted(periods.product, np.arange(size + 1)).astype(np.int64),
        next_time=next_time,
        price_step=np.full(size, step if options.price_step is None else options.price_step, float),
        cost=cost,
        min_price=min_price,
        max_price=max_price,
        next_visitors=_next_visitors(upcoming, context, told, options.decimal),
        product_notes=dict(sorted(log.product_notes.items())),
        tax=np.zeros(size),
        unpriced={},
        time=time,
        origin=np.datetime64(clock.origin, "D") if context.dated else None,
        date=periods.day.astype("datetime64[D]") if context.dated else None,
        price=periods.numbers["price"],
        units=periods.numbers["units"],
        visitors=periods.numbers.get("visitors"),
        stock=None if stock is None else np.maximum(stock, 0),  # oversold is sold out
        covariates=covariates,
    )


def _make_periods(rows: Rows, context: Context, options: Options, log: Log) -> tuple[Periods, Clock, float]:
    """The periods, their clock and the price step."""
    shape = classify(rows, context, options.period)
    first_day = int(rows.day.min())
    if shape.transactions:
        clock = Clock.calendar(options.period or choose_period(rows, shape.spacing, log), first_day)
        trade = Trade(rows, clock)
        rows = screen(rows, context, True, log)
        _require_rows(len(rows), context, log)
        periods = total_sales(rows, context, trade, log)
        return periods, clock, infer_step(periods.numbers["price"])
    if shape.copies is not None:
        rows = rows.drop(shape.copies, "repeating another row", log)
    rows = screen(rows, context, False, log)
    _require_rows(len(rows), context, log)
    clock = shape.spacing
    if options.period not in (None, clock.period):
        clock = Clock.calendar(str(options.period), first_day)
    return as_periods(rows, context, shape.spacing, clock, log), clock, infer_step(rows.numbers["price"])


def _require_rows(rows: int, context: Context, log: Log) -> None:
    if not rows:
        raise InputError(f"{context.name} has no usable rows: {log.reasons()}. Check --price and --units.")


def _next_time(last_day: Floats, upcoming: Rows, context: Context, clock: Clock) -> Floats:
    """The period after the file's last, or a later one that a product's own last row names."""
    if "date" not in context.columns:
        return np.nan_to_num(last_day + 1)
    last = clock.time(np.nan_to_num(last_day, nan=np.nanmax(last_day)).astype(int))
    own = largest(upcoming.product, clock.time(upcoming.day), len(last))
    # Whole steps from a product's own last row, since products may be dated on different weekdays.
    return np.fmax(last + np.rint(last.max() - last) + 1, own)


def _next_visitors(
    upcoming: Rows, context: Context, told: dict[str, object], decimal: str | None
) -> Floats | None:
    if "visitors" not in context.columns:
        return None
    name = context.columns["visitors"].name
    flagged = told_number(name, told[name], decimal) if name in told else np.nan
    if flagged <= 0:
        raise InputError(f"--next {name}={told[name]}: give a number of visitors above 0.")
    own = mean(upcoming.product, upcoming.numbers["visitors"], len(context.products))
    return np.where(own > 0, own, flagged)


def _note_absences(
    periods: Periods, time: Floats, next_time: Floats, context: Context, clock: Clock, log: Log
) -> None:
    ends = run_ends(periods.product)
    absent = next_time - 1 - largest(periods.product[ends], time[ends], len(next_time))
    for product in np.flatnonzero(np.isnan(absent)):
        log.note_product(product, "no-usable-rows", "None of its rows could be used.")
    for product in np.flatnonzero(absent >= LONG_ABSENCE):
        message = (
            f"It has no usable rows in the last {count(absent[product], clock.noun)}, and may be off sale."
        )
        log.note_product(product, "not-recent", message)
    missing = np.rint(np.diff(time)[~ends[:-1]]) - 1
    if context.dated and clock.regular and not clock.totals_days and (missing > 0).any():
        gaps = count(missing[missing > 0].sum(), clock.noun)
        log.note(
            "gaps",
            f"Products' histories have gaps, {gaps} in all. They count as time passing, not as zero sales.",
        )
