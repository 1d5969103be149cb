"""Which rows say something about demand, and at what price."""

from dataclasses import replace

import numpy as np

from bayesprice.sales.groups import carry, largest, run_starts
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.cents import is_quotient, unit_prices
from bayesprice.sales.meaning.records import Context, Rows


def refuse_impossible(rows: Rows, context: Context) -> None:
    numbers = rows.numbers
    for role in ("visitors", "cost", "min_price", "max_price"):
        if role in numbers:
            context.refuse(rows, numbers[role] < 0, role, "is negative. Correct it, or empty the cell.")
    if "visitors" in numbers and "units" in numbers:
        visitors = context.columns["visitors"].name
        problem = f"is more units than {visitors!r} has visitors. --visitors must count offers, taken or not."
        context.refuse(rows, numbers["units"] > numbers["visitors"], "units", problem)


def split_upcoming(rows: Rows, products: int, log: Log) -> tuple[Rows, Rows]:
    """The rows that have units, and those of each product's first later day that have none."""
    amount = rows.numbers["units" if "units" in rows.numbers else "revenue"]
    unknown = np.isnan(amount)
    if not unknown.any():
        return rows, rows.keep(unknown)
    last_known = largest(rows.product[~unknown], rows.day[~unknown], products)
    later = unknown & ~(rows.day <= last_known[rows.product])
    upcoming = later & (-rows.day == largest(rows.product[later], -rows.day[later], products)[rows.product])
    log.skip("with no units", np.count_nonzero(unknown & ~upcoming))
    log.skip("with no units yet, taken as the coming period", np.count_nonzero(upcoming))
    return rows.keep(~unknown), rows.keep(upcoming)


def screen(rows: Rows, context: Context, transactions: bool, log: Log) -> Rows:
    """The usable rows, each with a price and units."""
    money = "price" if "price" in rows.numbers else "revenue"
    amount = "units" if "units" in rows.numbers else "revenue"
    if money == "price" and not transactions:
        context.refuse(
            rows, rows.numbers["price"] < 0, "price", "is a negative price. Correct it, or empty the cell."
        )
    paid, sold = rows.numbers[money], rows.numbers[amount] > 0
    faults = {"with a return or a refund": (rows.numbers[amount] < 0) | (paid < 0)}
    if "visitors" in rows.numbers:
        faults["with no visitors"] = ~(rows.numbers["visitors"] > 0)
    if "visitors" not in rows.numbers or amount == "revenue":
        # Takings of 0 from no units say nothing about the price.
        faults["with a price of 0"] = (paid == 0) if money == "price" else (paid == 0) & sold
    faults["with no price"] = np.isnan(paid) & sold
    if transactions:
        faults["with a quantity of 0"] = ~sold
    dropped = np.zeros(len(rows), bool)
    for reason, faulty in faults.items():
        log.skip(reason, np.count_nonzero(faulty & ~dropped))
        dropped |= faulty
    rows = rows.keep(~dropped)

    numbers = dict(rows.numbers)
    if amount == "revenue":
        quotient = np.where(numbers["revenue"] > 0, numbers["revenue"] / numbers["price"], 0)
        whole = np.abs(np.rint(quotient) * numbers["price"] - numbers["revenue"]) < 0.0051
        numbers["units"] = np.where(whole, np.rint(quotient), quotient)
    units = numbers["units"]
    sold = units > 0
    if money == "price" and not is_quotient(numbers["price"], units):
        price = numbers["price"]
    else:
        revenue = numbers["revenue"] if money == "revenue" else np.round(numbers["price"] * units, 2)
        if sold.all():
            price = unit_prices(rows.product, revenue, units)
        else:
            price = numbers.get("price", np.full(len(rows), np.nan)).copy()
            price[sold] = unit_prices(rows.product[sold], revenue[sold], units[sold])
    numbers.pop("revenue", None)
    numbers["price"] = _carry_prices(rows, price)
    return replace(rows, numbers=numbers).drop(np.isnan(numbers["price"]), "with no price", log)


def _carry_prices(rows: Rows, price: np.ndarray) -> np.ndarray:
    """A row that sold nothing and shows no price was at the last one known."""
    if not np.isnan(price).any():
        return price
    day = np.cumsum(run_starts(rows.product, rows.day)) - 1
    by_day = carry(rows.product[run_starts(day)], largest(day, price, day[-1] + 1))
    return np.where(np.isnan(price), by_day[day], price)
