"""What a simulated shop is like: from a SPEC such as `shop:deals=0.2,curve=straight` to checked numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from bayesprice.messages import InputError
from bayesprice.policies.spec import parse_number, parse_spec

SHOP = "shop"
CURVES = ("log-linear", "constant-elasticity", "straight")
# Wide enough for any real shop, and narrow enough that prices stay positive and sales countable.
_RANGES = {
    "deals": (0, 0.5),
    "display": (0.2, 10),
    "stockpiling": (0, 5),
    "reaction": (-1, 1),
    "inflation": (-0.2, 1),
    "followed": (0, 1),
    "mispricing": (0, 0.5),
    "underpricing": (-0.25, 0.25),
    "noise": (0, 1),
    "swing": (0, 0.5),
    "rivalry": (0, 0.9),
    "labelled": (0, 1),
    "category": (1, 10_000),
    "products": (1, 10_000),
    "history": (2, 520),
}
_WHOLE = ("labelled", "category", "products", "history")
_MOST_WEEKS = 520  # of a season; compound inflation and a host loop both tire beyond it


@dataclass(frozen=True)
class Habits:
    """Of a seller and the customers. docs/simulation.md describes each."""

    deals: float = 0.15
    display: float = 1.5
    stockpiling: float = 1.0
    reaction: float = 0.0
    inflation: float = 0.0
    curve: str = "log-linear"
    followed: float = 1.0
    mispricing: float = 0.15
    underpricing: float = 0.0
    noise: float = 0.15
    swing: float = 0.1
    products: int = 32
    history: int = 78
    category: int = 1
    rivalry: float = 0.4
    labelled: int = 1


KEYS = [field.name for field in fields(Habits)]


def is_shop_spec(market: Any) -> bool:
    return isinstance(market, str) and market.partition(":")[0].strip() == SHOP


def find_habits(spec: str, parameters: Mapping[str, Any] | None = None) -> Habits:
    """`parameters` adds keys to the SPEC."""
    given = {**(parameters or {}), **parse_spec(spec, "market", {SHOP: KEYS})[1]}
    habits = Habits(**{key: _checked(key, value) for key, value in given.items()})
    if habits.category == 1 and habits.rivalry > 0 and "rivalry" in given:
        raise InputError(
            "The shop's rivalry needs products that compete. Add their number, as in category=4."
        )
    return habits


def check_season(weeks: int) -> None:
    if weeks > _MOST_WEEKS:
        raise InputError(f"For a shop, --periods counts weeks, and must be at most {_MOST_WEEKS}.")


def _checked(key: str, value: Any) -> Any:
    if key not in KEYS:
        raise InputError(f"The market {SHOP} has no constant {key!r}. It takes: {', '.join(KEYS)}.")
    if key == "curve":
        if value not in CURVES:
            raise InputError(f"The shop's curve must be one of: {', '.join(CURVES)}; not {value!r}.")
        return value
    low, high = _RANGES[key]
    number = parse_number(str(value), f"The shop's {key}")
    if not low <= number <= high or (key in _WHOLE and not number.is_integer()):
        kind = "a whole number" if key in _WHOLE else "a number"
        raise InputError(f"The shop's {key} must be {kind} from {low:,} to {high:,}, not {value}.")
    return int(number) if key in _WHOLE else number
