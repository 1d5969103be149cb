"""A saved pricer of format version 1, which held records by class and field name, as one of version 2."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayesprice.beliefs.belief import first_guess
from bayesprice.demand.regression import USUAL_ELASTICITY
from bayesprice.storage.documents import decoded, encoded

Columns = dict[str, Any]

_LAYOUTS, _RULED_OUT = (
    6,
    1e3,
)  # a mixture from a file kept only its best layout; the others start this far back
# Version 2's tags, and where version 1 had each.
_CATALOGUE = {
    "unit-cost": "terms.cost",
    "min-price": "terms.floor",
    "max-price": "terms.ceiling",
    "initial-min-price": "terms.floor",
    "initial-max-price": "terms.ceiling",
    "initial-unit-cost": "terms.cost",
    "price-step": "terms.lattice.spacing",
    "price-endings": "terms.lattice.endings",
    "needs-test": "terms.in_doubt",
}
_CURRENT = {
    "min-charged": "terms.lowest_seen",
    "max-charged": "terms.highest_seen",
    "covariate-origin": "design.centre",
    "covariate-multiplier": "design.factor",
    "median-price": "design.usual_price",
    "trend-origin": "design.last_time",
    "next-gap": "gap",
}
_PRODUCT = {
    "price-unit": "curve.usual_price",
    "level-axis": "curve.level",
    "elasticity-axis": "curve.tilt",
    "evidence-n": "ledger.count",
    "charged-average": "ledger.mean_price",
    "charged-ss": "ledger.price_squares",
    "charged-last": "ledger.last_price",
    "visitor-periods": "ledger.visits",
    "visitor-rate": "ledger.visitors",
}
_SUMS = {
    "sum-w": "weight",
    "sum-n": "count",
    "sum-xbar": "mean_x",
    "sum-ybar": "mean_y",
    "sum-sxx": "xx",
    "sum-sxy": "xy",
    "sum-syy": "yy",
    "sum-sigma2": "noise_guess",
    "sum-nu": "noise_weight",
}
_NORMAL = {"m": "mean", "v": "cov", "sigma2": "noise", "nu": "dof"}
_DRIFT = {
    "prior-elasticity-sd": "slope_spread",
    "drift-var": "bank.speeds",
    "drift-prior": "bank.chances",
    "drift-posterior": "bank.weights",
    "drift-m": "bank.mean",
    "drift-p": "bank.scale",
    "drift-ss": "bank.squares",
    "suspected-m": "rival.mean",
    "suspected-v": "rival.cov",
    "suspected-ratio": "rival.odds",
    "suspected-n": "rival.count",
    "suspected-since": "rival.age",
    **{f"suspected-old-{tag}": f"rival.before.{name}" for tag, name in _NORMAL.items()},
    **{f"step-old-{tag}": f"before.{name}" for tag, name in _NORMAL.items()},
    "step-since": "since_change",
    "step-hidden-var": "unseen",
    "step-price": "recent_price",
    "step-n": "count",
    "off-sale-now": "outage.chance",
    "off-sale-periods": "outage.count",
    "off-sale-run": "outage.length",
    "off-sale-max-price": "outage.dearest",
}
_REFIT = {
    "mode-m": "mean",
    "mode-v": "cov",
    "mode-log-z": "log_evidence",
    "folded-at": "anchor.centre",
    "folded-log-p": "anchor.height",
    "folded-g": "anchor.gradient",
    "folded-h": "anchor.precision",
    "folded-adds-prior": "anchor.own_prior",
    "folded-max-step": "anchor.stride",
    "recent-w": "weights",
    "recent-charged": "window.price",
    "recent-sold": "window.units",
    "recent-ran-out": "window.sold_out",
    "recent-covariates": "window.period.drivers",
    "recent-elapsed": "window.period.gap",
}


def from_version_1(saved: Any) -> dict[str, Any]:
    """Convert the `saved` state. It kept no periods, so none from before can be corrected or plotted."""
    book = _plain(saved)
    season, design, blank, ids = book["season"], book["design"], book["blank"], book["products"]
    demand = [
        {**_demand(group["knowledge"], blank is None), "product-ids": [ids[i] for i in group["products"]]}
        for group in book["groups"]
    ]
    families = {table["demand-family"]["name"]: table["demand-family"] for table in demand}
    first_time = book["time"] - book["observed"]
    settings = {
        "rule": season["policy"] if isinstance(season["policy"], str) else None,
        "step-limit": season["max_change"],
        "season-length": season["horizon"],
        "random-seed": season["seed"],
        "test-moves": season["cautious"],
        # A pricer from sales did not say whether its model was chosen for it, unless it had two.
        "demand-family": blank["model"]
        if blank
        else None
        if len(families) > 1
        else demand[0]["demand-family"],
        "may-drift": blank["drifting"] if blank else demand[0]["may-drift"],
        "textbook": any(table["textbook"] for table in demand),
        "time-zero": float(first_time.min()),
        "promotion-columns": [],
        "min-price-over-cost": 0.0,
        "most-moves": None,
    }
    current = {
        "periods-passed": book["observed"],
        "label": None,
        "unlabelled": book["observed"],
        "label-distances": [],
        "day-zero": design["first_day"],
        "days-per-period": design["period_days"],
        "covariates": design["named"],
        "calendar": design["effects"],
        "path-terms": [],
        "idle-terms": 0,
        "off-unless-told": book["switches"],
        "columns": _encoded(_tallies(book)),
        "demand": demand,
    }
    return {
        "settings": settings,
        "product-table": _encoded(_products(book) | {"time-zero": first_time}),
        "current": current,
        "checkpoint": None,
        "inputs": [],
        "readings": [],
        "asked": None,
    }


def _products(book: dict[str, Any]) -> Columns:
    terms, none = book["terms"], np.zeros(len(book["products"]))
    usual, guess = book["design"]["usual_price"], none + USUAL_ELASTICITY
    if book["blank"]:
        usual, guess = first_guess(terms["floor"], terms["ceiling"], terms["cost"], np)
    columns = {
        "id": np.array(book["products"], str),
        **dict.fromkeys(("description", "rivalry-group", "price-zone", "same-price"), np.full(len(none), "")),
        **dict.fromkeys(("ladder-value", "margin-elasticity"), none + np.nan),
        **dict.fromkeys(("set-inventory-units", "set-inventory-time"), none + np.nan),
        **dict.fromkeys(("leftover-value", "min-price-over-cost", "tax-rate"), none),
        **dict.fromkeys(("min-store-ratio", "max-store-ratio"), none + 1),
        **dict.fromkeys(("markdowns", "needs-test"), none > 0),
        "price-unit": usual,
        "rough-elasticity": guess,
        "unpriced-because": np.full(len(none), ""),
        "just-added": np.full(len(none), not book["groups"]),
        "in-view": none == 0,
        "periods-gone": np.full(len(none), -1),
    }
    if book["groups"] and book["groups"][0]["knowledge"]["shared"] is not None:
        mean, variance = (
            _by_product(book, lambda known, name=name: known["shared"][name]) for name in ("mean", "variance")
        )
        slope = np.array([[1.0, 0.0]])  # one shape, in which the slope needs no correction
        root = variance[:, None, None, None] ** 0.5 * slope[..., None]
        columns |= {"pooled-log-w": none[:, None], "pooled-m": mean[:, None, None] * slope}
        columns |= {"pooled-own-root": root, "pooled-shop-root": root[..., :0]}
    return columns | _picked(book, _CATALOGUE)


def _tallies(book: dict[str, Any]) -> Columns:
    """Sales were not counted, so each product's model stands for what they were like."""
    none = np.zeros(len(book["products"]))
    is_counted = _by_product(book, lambda known: known["curve"]["model"]["name"] == "negative-binomial") > 0
    return {
        **_picked(book, _CURRENT),
        **{f"next:{name}": value for name, value in book["assumed"].items()},
        **dict.fromkeys(("few-sold-n", "revenue", "revenue-n", "inventory-time"), none),
        **dict.fromkeys(("any-zero", "whole-units"), is_counted),
        "on-sale-n": _by_product(book, lambda known: known["ledger"]["count"]),
        **dict.fromkeys(("any-fraction", "any-rivalry"), none > 0),
        "any-ran-out": _by_product(book, lambda known: not known["curve"]["conjugate"]) > 0,
        "inventory-units": none + np.inf,
    }


def _by_product(book: dict[str, Any], of_group: Callable[..., Any]) -> np.ndarray:
    found = np.zeros(len(book["products"]))
    for group in book["groups"]:
        found[group["products"]] = of_group(group["knowledge"])
    return found


def _demand(known: dict[str, Any], from_sales: bool) -> dict[str, Any]:
    curve, belief, count = known["curve"], known["belief"], known["ledger"]["count"]
    ones, is_plain = np.ones_like(count), from_sales and known["shared"] is None
    drifts = "bank" in belief and bool(belief["hazard"].any())
    columns = _picked(known, _PRODUCT) | {
        "prior-elasticity": -1.5 * ones,
        "prior-elasticity-sd": 5.0 * ones,
        "prior-covariate-var": np.full(
            (len(ones), len(curve["terms"])), 400.0 if curve["conjugate"] else 4.0
        ),
        "prior-sigma2": 0.5 * ones,
        "drift-var": np.zeros((len(ones), 1, 2)),
        "drift-prior": ones[:, None],
    }
    refit: Columns = {}
    if not curve["conjugate"]:
        refit = _refit(belief["steady"] if drifts else belief, curve["hypothesis"])
    if drifts:
        bank, each = belief["bank"], np.ones_like(belief["bank"]["weights"])
        alike = {"drift-nu": bank["dof"], "drift-r": bank["typical"], "drift-n": belief["count"]}
        columns |= _picked(belief, _DRIFT) | {tag: value[:, None] * each for tag, value in alike.items()}
    elif curve["conjugate"]:
        columns |= _as_sums(belief["bank"]) if "bank" in belief else _picked(belief, _SUMS)
    else:
        # The filter that now watches for outliers starts at the refit, with the model's own variance.
        mean, cov, evidence = refit["mode-m"], refit["mode-v"], refit["mode-log-z"]
        if evidence.ndim > 1:
            best = np.arange(len(ones)), np.argmax(evidence + 2.0 * np.eye(_LAYOUTS)[0], axis=1)
            mean, cov = mean[best], cov[best]
        watcher = {
            "posterior": ones,
            "m": mean,
            "p": cov,
            "ss": 6 * ones,
            "nu": 6 * ones,
            "r": ones,
            "n": count,
        }
        columns |= {f"drift-{tag}": value[:, None] for tag, value in watcher.items()}
    censored = "recent-ran-out" in refit
    if refit and not censored:
        refit["recent-ran-out"] = np.zeros(refit["recent-w"].shape, bool)
    return {
        "demand-family": curve["model"],
        "covariates": curve["terms"],
        "closed-form": curve["conjugate"],
        "may-drift": drifts,
        "textbook": is_plain,
        "may-sell-out": censored,
        "given": sorted(tag.partition(":")[2] for tag in refit if tag.startswith("recent-given:")),
        "columns": _encoded(columns | refit),
    }


def _refit(belief: dict[str, Any], layout: Any) -> Columns:
    own = belief.get("rivals", belief)
    context = own["window"]["period"]["context"]
    columns = _picked(own, _REFIT) | {f"recent-given:{name}": value for name, value in context.items()}
    if layout is not None:
        columns = {tag: np.repeat(value[:, None], _LAYOUTS, axis=1) for tag, value in columns.items()}
        behind = _RULED_OUT * (np.arange(_LAYOUTS) != layout[:, None])
        columns |= {tag: columns[tag] - behind for tag in ("mode-log-z", "folded-log-p")}
    if "priors" in belief:
        first = belief["priors"]
        columns |= {
            "prior-elasticity": first["mean"][:, 0, 1],
            "prior-elasticity-sd": first["cov"][:, 0, 1, 1] ** 0.5,
        }
    return columns


def _as_sums(bank: dict[str, Any]) -> Columns:
    """The centred sums with the same posterior as a Kalman filter that has no drift."""
    mean, precision = bank["mean"][:, 0], np.linalg.inv(bank["scale"][:, 0])
    weight, slopes = precision[:, 0, 0], mean[:, 1:]
    centre = precision[:, 0, 1:] / weight[:, None]
    xx = np.linalg.inv(bank["scale"][:, 0, 1:, 1:])
    xy = np.einsum("nij,nj->ni", xx, slopes)
    count, level = np.full(len(mean), float(mean.shape[1])), mean[:, 0] + np.sum(centre * slopes, axis=1)
    values = (weight, count, centre, level, xx, xy, np.sum(xy * slopes, axis=1))
    return dict(zip(_SUMS, (*values, bank["squares"][:, 0] / bank["dof"], bank["dof"]), strict=True))


def _picked(record: Any, paths: dict[str, str]) -> Columns:
    """The arrays at these paths, where there are any."""
    found = {}
    for tag, path in paths.items():
        item = record
        for name in path.split("."):
            item = None if item is None else item[name]
        if item is not None:
            found[tag] = item
    return found


def _encoded(columns: Columns) -> Columns:
    return {tag: encoded(value) for tag, value in columns.items()}


def _plain(item: Any) -> Any:
    """Version 1's JSON as dicts, lists and arrays."""
    match item:
        case list():
            return [_plain(part) for part in item]
        case {"array": _}:
            return decoded(item)
        case {"dict": pairs}:
            return {key: _plain(value) for key, value in pairs}
        case {"fields": fields}:
            return {key: _plain(value) for key, value in fields.items()}
        case {"model": name, "own": is_own, "parameters": parameters}:
            return {"name": name, "built-in": not is_own, "parameters": parameters}
    return item
