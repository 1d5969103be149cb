"""A saved pricer of format version 2, as one of version 3.

Its beliefs rest on more periods than it kept, so it goes on learning online. One that started from sales
refits its panel once that is full.
"""

from typing import Any

import numpy as np

from bayesprice.storage.documents import decoded, encoded

Columns = dict[str, Any]

_PANEL_LENGTH = 156
_ADVISED, _RANDOM, _SUBSTITUTES = "\tadvised", "\trandom", ("\trivals", "\trival-deals")
_PATH_TERMS = ("\tdeal", "\tcarry-over", _ADVISED, _RANDOM, *_SUBSTITUTES, "\tconvex", "\tconcave")
_READINGS = {"date": "given:\tdate", "left-over": "given:\tstock", "w": "given:\tweight"}
# The columns of a belief that are in the money of the first fit, and the power of money in each.
_MONEY = {
    **dict.fromkeys(
        ("price-unit", "charged-average", "recent-charged", "step-price", "off-sale-max-price"), 1
    ),
    "charged-ss": 2,
}


def from_version_2(saved: dict[str, Any]) -> dict[str, Any]:
    """Convert the `saved` state."""
    settings, current, ids = saved["settings"], saved["current"], decoded(saved["product-table"]["id"])
    unknown, level = np.full(len(ids), np.nan), _path(current, "index", np.ones(len(ids)))
    is_blank, passed = not settings["test-moves"], current["periods-passed"]
    table = saved["product-table"] | {
        "price-unit": encoded(decoded(saved["product-table"]["price-unit"]) * level),
        "cost-from-margin": encoded(np.zeros(len(ids), bool)),
        "store-count": encoded(np.ones(len(ids))),
        "price-before-advice": encoded(unknown),
    }
    for tag in table.keys() & {"pooled-m", "pooled-own-root", "pooled-shop-root"}:
        table[tag] = encoded(decoded(table[tag])[:, 0])  # its one shape
    layout = {
        "roles": [["date", "period"], ["price", "prices"], ["units", "units"]],
        "named-covariates": [],
        "competitor-columns": [],
        "period-step": 1.0,
        "side-by-side": False,
        "journal": False,
        "one-category": False,
    }
    more = {
        **dict.fromkeys(("min-gap", "change-cost", "total-limit", "causes", "shop-margin")),
        "asked-terms": current["calendar"] if settings["textbook"] else [],
        "file": layout,
        "panel-length": _PANEL_LENGTH,
        "refit-after": None if is_blank else passed + _PANEL_LENGTH - len(saved["readings"]),
        "exogeneity-test": [
            float(_path(current, tag, np.zeros(1))[0]) for tag in ("endogeneity", "bias-scale")
        ],
    }
    return {
        "settings": settings | more,
        "product-table": table,
        "chain-terms": _chain_terms(table, current["path-terms"]),
        "current": _filter_state(current, ids, level),
        "checkpoint": saved["checkpoint"] and _filter_state(saved["checkpoint"], ids, level),
        "inputs": [
            one | {"columns": one["columns"] | {"net-cost": encoded(unknown)}} for one in saved["inputs"]
        ],
        "panel": _panel(saved["readings"], len(ids)),
        "asked": saved["asked"],
    }


def _path(state: dict[str, Any], tag: str, default: Any) -> Any:
    """A column of the price-path state, which only a pricer from sales had."""
    return decoded(state["columns"][f"path-{tag}"]) if f"path-{tag}" in state["columns"] else default


def _filter_state(state: dict[str, Any], ids: np.ndarray, level: np.ndarray) -> dict[str, Any]:
    """Put the beliefs in today's money, and let the terms of our own moves go on from where they stood."""
    state = state | {"calendar-terms": state["calendar"], "seller-test": [0, 0, 0]}
    if (last := _path(state, "charged", None)) is None:
        return state
    places, demand = {name: place for place, name in enumerate(ids.tolist())}, []
    for table in state["demand"]:
        own, columns = [places[name] for name in table["product-ids"]], table["columns"]
        tags = columns.keys() & _MONEY.keys() if table["demand-family"]["built-in"] else ()
        scaled = {tag: encoded((decoded(columns[tag]).T * level[own] ** _MONEY[tag]).T) for tag in tags}
        demand.append(table | {"columns": columns | scaled | {"charged-last": encoded(last[own])}})
    centre, random = decoded(state["columns"]["covariate-origin"]), _path(state, "by-chance", None)
    for term, start in ((_ADVISED, _path(state, "ours", None) - random), (_RANDOM, random)):
        if term in state["path-terms"]:
            centre[:, state["path-terms"].index(term)] -= start
    return state | {"demand": demand, "columns": state["columns"] | {"covariate-origin": encoded(centre)}}


def _chain_terms(table: Columns, terms: list[str]) -> list[str] | None:
    """The terms that the stores' message is about: it has one entry for each, and two more."""
    if "chain-stores-g" not in table:
        return None
    size = decoded(table["chain-stores-g"]).shape[1] - 2
    candidates = terms, list(_PATH_TERMS), [term for term in terms if term not in _SUBSTITUTES]
    return {len(one): one for one in reversed(candidates)}[size]


def _panel(readings: list[Columns], count: int) -> Columns:
    """Each period had a column for every product. The terms that were computed from prices are left out."""

    def column(tag: str) -> np.ndarray:
        found = [decoded(one[tag]) if tag in one else np.full(count, np.nan) for one in readings]
        return np.array(found, float).reshape(-1)

    named = {tag for one in readings for tag in one if tag.startswith("given:") and "\t" not in tag}
    tags = {tag: tag for tag in ("when", "charged", "sold", *named)} | _READINGS
    is_row = ~np.isnan(column("sold"))
    columns = {new: encoded(column(old)[is_row]) for old, new in tags.items()}
    return columns | {"item": encoded(np.tile(np.arange(count), len(readings))[is_row])}
