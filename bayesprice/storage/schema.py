"""The tag of every column in a saved pricer. Tags are the format; the names beside them may change freely.

A record's field is a column, or holds further records, whose tags then start with its own.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bayesprice.beliefs.belief import Belief, Ledger
from bayesprice.beliefs.changes import ChangeState, Hypothesis
from bayesprice.beliefs.filters import BankState, KalmanState
from bayesprice.beliefs.gaussian import Gaussian
from bayesprice.beliefs.laplace import LaplaceState, QuadraticPrior
from bayesprice.beliefs.outages import Outage
from bayesprice.beliefs.pooling import Message, Shared
from bayesprice.beliefs.refitting import RefittedState
from bayesprice.beliefs.specification import Specification
from bayesprice.beliefs.sums import CentredSums
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Observation, Period
from bayesprice.fitting.design import Design
from bayesprice.fitting.stores import Zones
from bayesprice.history.moves import Advice
from bayesprice.history.rivals import Rivals
from bayesprice.history.tracks import Tracks
from bayesprice.policies.limits import Lattice
from bayesprice.policies.stock import Stock
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.shop_rules import ShopRules
from bayesprice.pricing.state import History, PricerState

TAGS: dict[type, dict[str, str]] = {
    PricerState: {
        "constraints": "",
        "design": "",
        "time": "next-time",
        "gap": "next-gap",
        "assumed": "next:",
        "shown": "in-view",
        "history": "",
        "rivals": "rivalry-",
        "zones": "chain-",
        "shop_rules": "rule-",
    },
    Rivals: {
        "category": "group",
        "zone": "place",
        "takings": "revenue",
        "periods": "revenue-n",
        "elasticity": "steepness",
        "usual": "unit",
    },
    Zones: {"product": "item", "repeats": "design-effect", "between": "stores-"},
    Message: {"precision": "h", "score": "g"},
    ShopRules: {"names": "id", "family": "same-price", "shelf": "ladder-group", "rung": "ladder-value"},
    History: {
        "tracks": "path-",
        "implied": "margin-elasticity",
        "takes_part": "may-experiment",
        "advice": "advised-",
    },
    Advice: {"regular": "from", "price": "to", "random": "by-chance"},
    Tracks: {
        "last": "charged",
        "regular": "standing",
        "run": "deal-periods",
        "carry_over": "fresh",
        "own": "ours",
        "random": "by-chance",
        "level": "index",
        "usual": "unit",
        "straight": "line-elasticity",
        "least_depth": "deal-min-depth",
        "longest": "deal-max-periods",
        "fading": "fresh-decay",
        "inflation": "index-growth",
        "followed": "compliance",
        "reaction": "endogeneity",
        "leeway": "bias-scale",
    },
    Constraints: {
        "cost": "unit-cost",
        "floor": "min-price",
        "ceiling": "max-price",
        "lowest_seen": "min-charged",
        "highest_seen": "max-charged",
        "lattice": "",
        "in_doubt": "needs-test",
        "least": "min-margin-price",
        "stock": "inventory-",
    },
    Stock: {"left": "units", "periods": "time", "never_rises": "markdowns"},
    Lattice: {"spacing": "price-step", "endings": "price-endings"},
    Design: {
        "centre": "covariate-origin",
        "factor": "covariate-multiplier",
        "usual_price": "median-price",
        "last_time": "trend-origin",
    },
    Belief: {"spec": "", "state": "", "ledger": "", "outage": "off-sale-", "shared": "pooled-"},
    Specification: {
        "curve": "",
        "elasticity": "prior-elasticity",
        "slope_spread": "prior-elasticity-sd",
        "term_variance": "prior-covariate-var",
        "noise_guess": "prior-sigma2",
        "rates": "drift-var",
        "chances": "drift-prior",
    },
    Curve: {
        "usual_price": "price-unit",
        "level": "level-axis",
        "tilt": "elasticity-axis",
        "straight": "line-elasticity",
    },
    Ledger: {
        "count": "periods",
        "mean_price": "charged-average",
        "price_squares": "charged-ss",
        "last_price": "charged-last",
        "visits": "visitor-periods",
        "visitors": "visitor-rate",
    },
    Outage: {"probability": "now", "count": "periods", "length": "run", "dearest": "max-price"},
    Shared: {"log_weights": "log-w", "mean": "m", "factor": "own-root", "common": "shop-root"},
    Gaussian: {"mean": "m", "cov": "v", "noise": "sigma2", "dof": "nu"},
    CentredSums: {
        "weight": "sum-w",
        "count": "sum-n",
        "mean_x": "sum-xbar",
        "mean_y": "sum-ybar",
        "xx": "sum-sxx",
        "xy": "sum-sxy",
        "yy": "sum-syy",
        "noise_guess": "sum-sigma2",
        "noise_weight": "sum-nu",
    },
    BankState: {"weights": "drift-posterior", "members": "drift-"},
    KalmanState: {"mean": "m", "scale": "p", "squares": "ss", "dof": "nu", "typical": "r", "count": "n"},
    ChangeState: {
        "inner": "",
        "hypothesis": "suspected-",
        "age": "step-since",
        "before": "step-old-",
        "unseen": "step-hidden-var",
        "recent_price": "step-price",
        "count": "step-n",
    },
    Hypothesis: {"mean": "m", "cov": "v", "odds": "ratio", "count": "n", "age": "since", "before": "old-"},
    RefittedState: {"bank": "", "exact": ""},
    LaplaceState: {
        "mean": "mode-m",
        "cov": "mode-v",
        "log_evidence": "mode-log-z",
        "prior": "folded-",
        "window": "recent-",
        "weights": "recent-w",
    },
    QuadraticPrior: {
        "centre": "at",
        "log_density": "log-p",
        "gradient": "g",
        "precision": "h",
        "own_prior": "adds-prior",
        "stride": "max-step",
    },
    Observation: {"price": "charged", "units": "sold", "period": "", "sold_out": "ran-out"},
    Period: {"drivers": "covariates", "context": "given:", "gap": "elapsed", "regular": "standing"},
}


def with_columns(item: Any, column: Callable[[str, Any], Any], tag: str = "") -> Any:
    """The item, with `column(tag, value)` in place of each of its arrays."""
    if type(item) in TAGS:
        tags = TAGS[type(item)].items()
        filled = {name: with_columns(getattr(item, name), column, tag + own) for name, own in tags}
        return item._replace(**filled) if isinstance(item, Message) else replace(item, **filled)
    if isinstance(item, dict):
        return {key: column(tag + key, value) for key, value in item.items()}
    return None if item is None else column(tag, item)
