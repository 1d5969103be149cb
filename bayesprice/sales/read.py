"""Reads a clean table with one row per product and period."""

from typing import Any

import numpy as np
import pandas as pd

from bayesprice.messages import InputError, Note
from bayesprice.sales.table import CALENDAR_TERMS, Covariate, Sales

USUAL = {
    "product": ("sku", "product", "brand", "retailer", "stockcode"),
    "date": ("date", "week", "invoicedate"),
    "price": ("price", "unitprice"),
    "units": ("units", "quantity", "weekly_sales", "volume", "sales", "purchases"),
}


def select(sales: Sales, only: Any) -> np.ndarray:
    """The indices of the products named."""
    wanted = [only] if isinstance(only, str) else list(only or sales.products)
    if unknown := set(wanted) - set(sales.products):
        raise InputError(f"{sales.source} has no product {min(unknown)!r}.")
    return np.flatnonzero(np.isin(sales.products, wanted))


def read_sales(source: Any, **flags: Any) -> Sales:
    """Read a CSV file or a data frame."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    lower = {name.lower(): name for name in frame}
    used = {r: flags.get(r) or next((lower[n] for n in USUAL[r] if n in lower), None) for r in USUAL}
    used = {role: name for role, name in used.items() if name and name != "none"}
    if not flags.get("visitors"):
        frame = frame[frame[used["price"]] > 0]
    ids = frame[used["product"]] if "product" in used else pd.Series("all", index=frame.index)
    codes, products = pd.factorize(ids, sort=True)
    time, days, origin, date = ids.groupby(codes).cumcount().to_numpy(float), None, None, None
    if "date" in used:
        text = frame[used["date"]].astype(str)
        date = pd.to_datetime(text, dayfirst=text.iloc[0][2] == "-").to_numpy("datetime64[D]")
        origin, days = date.min(), float(np.diff(np.unique(date)).min().astype(int))
        time = (date - origin).astype(float) / days
    order = np.lexsort((time, codes))
    offsets = np.searchsorted(codes[order], np.arange(len(products) + 1))
    last = offsets[1:] - 1

    def column(name: Any, rows: Any = slice(None)) -> Any:
        return frame[name].to_numpy(float)[order][rows] if name else None

    named = flags.get("covariate") or []
    named = [named] if isinstance(named, str) else named
    return Sales(
        source="the data frame" if isinstance(source, pd.DataFrame) else str(source),
        columns=used,
        period="day" if days == 1 else "week" if days == 7 else None,
        period_days=days,
        notes=list[Note](),
        products=[str(product) for product in products],
        names=None,
        offsets=offsets,
        next_time=time[order][last] + 1,
        price_step=np.full(len(products), 0.01),
        cost=column(flags.get("cost"), last),
        min_price=column(flags.get("min_price"), last),
        max_price=column(flags.get("max_price"), last),
        next_visitors=None,
        product_notes={},
        time=time[order],
        origin=origin,
        date=None if date is None else date[order],
        price=column(used["price"]),
        units=column(used["units"]),
        visitors=column(flags.get("visitors")),
        stock=column(flags.get("stock")),
        covariates={
            name: Covariate(column(name), np.zeros(len(products)), True)
            for name in named
            if name not in CALENDAR_TERMS
        },
    )
