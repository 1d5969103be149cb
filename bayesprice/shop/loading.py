"""From a file or a data frame, and the flags that every command on sales shares, to a fitted shop."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesprice.messages import InputError
from bayesprice.runtime.batching import Indices
from bayesprice.sales import Sales, read_sales, select
from bayesprice.sales.log import without_cost_hint
from bayesprice.sales.periods.stores import each_store
from bayesprice.shop.state import Method, ShopState, checked_drift, fit_shop
from bayesprice.storage.journal import Journal

# Read only for the commands that set prices.
_AMOUNTS = (
    "cost",
    "min_price",
    "max_price",
    "same_price",
    "ladder",
    "min_margin",
    "sell_by",
    "salvage",
    "arm",
)
_READING = [
    name for name in inspect.signature(read_sales).parameters if name not in ("source", "plain", *_AMOUNTS)
]


@dataclass(frozen=True)
class Request:
    """A table that has been read, and how it is to be fitted."""

    sales: Sales
    shown: Indices  # the products asked for. The others are still fitted, to lend their strength
    method: Method
    journal: Journal | None

    def fitted(self, sales: Sales | None = None) -> ShopState:
        """Fit the table, or another such as its first periods."""
        return fit_shop(sales or self.sales, self.method)

    def in_each_store(self) -> "Request":
        """The same with each store as a zone. A journal is of what was priced, and so is left behind."""
        sales, stores = each_store(self.sales), self.sales.stores
        assert stores is not None
        assert sales.stores is not None
        shown = np.sort(sales.stores.item[np.isin(stores.item, self.shown)])
        return Request(sales, shown, replace(self.method, advice=None), None)


def request(
    source: Any, flags: Mapping[str, Any], amount_columns: Mapping[str, Any] | None = None
) -> Request:
    """Read `source`. `flags` are about columns and the model; `amount_columns` hold costs and limits."""
    flags = {name: value for name, value in flags.items() if value is not None}
    model, drift, plain = flags.pop("model", "auto"), flags.pop("drift", None), flags.pop("plain", False)
    journal = Journal.at(flags.pop("journal")) if "journal" in flags else None
    only, named = flags.pop("only", None), flags.get("covariate", ())
    for name in flags.keys() - _READING:
        valid = ", ".join([*_READING, "only", "model", "drift", "plain", "journal"])
        raise TypeError(f"Unknown keyword {name!r}. For the file and the model there are: {valid}.")
    if drift is not None and checked_drift(drift) and plain:
        raise InputError("--plain holds demand constant, and --drift auto lets it move. Give one of them.")
    sales = read_sales(source, plain=bool(plain), **{**flags, **(amount_columns or {})})
    sales = without_cost_hint(sales) if amount_columns is None else sales
    shown = select(sales, only)
    covariates = (named,) if isinstance(named, str) else tuple(named)
    method = Method(
        model, drift or "auto", bool(plain), covariates, advice=journal.advice if journal else None
    )
    return Request(sales, shown, method, journal)
