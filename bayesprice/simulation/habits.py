"""What a simulated shop is like: from a SPEC such as `shop:deals=0.2,curve=straight` to checked numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from bayesprice.messages import InputError
from bayesprice.policies.spec import parse_number, parse_spec

SHOP, SHOPS = "shop", "shops"  # markets: shops of one kind, and the population of random ones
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
    "underpricing": (-0.25, 0.5),
    "noise": (0, 1),
    "swing": (0, 0.5),
    "rivalry": (0, 0.9),
    "labelled": (0, 1),
    "category": (1, 10_000),
    "products": (1, 10_000),
    "history": (2, 520),
    "stockpiling_weeks": (0.1, 52),
    "deals_continue": (0, 1),
    "ends_on_deal": (0, 1),
    "repricing": (0, 1),
    "min_margin": (0.1, 0.9),
    "max_margin": (0.1, 0.9),
    "cost_plus": (0, 0.9),
    "costs_known": (0, 1),
    "min_units": (0.1, 100_000),
    "max_units": (0.1, 100_000),
    "seasonality": (0, 1),
    "yearly_sale": (0, 10),
    "launches": (0, 1),
    "ageing": (0, 1),
    "wander": (0, 0.1),
    "shared_swing": (0, 1),
    "loss_aversion": (0, 5),
    "loss_aversion_weeks": (0.1, 52),
    "slow_response": (0, 0.9),
    "slow_response_weeks": (0.1, 52),
    "competitor": (0, 1),
    "competitor_answer": (0, 1),
}
_WHOLE = ("labelled", "category", "products", "history", "deals_continue", "ends_on_deal", "costs_known")
_MOST_WEEKS = 520  # of a season; compound inflation and a host loop both tire beyond it


@dataclass(frozen=True)
class Habits:
    """The habits of a seller and the customers. docs/simulation.md describes each.

    A key that ends in `_weeks` is the half-life of the cause that it is named after.
    """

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
    stockpiling_weeks: float = 1.0
    deals_continue: int = 0
    ends_on_deal: int = 0
    repricing: float = 0.125
    min_margin: float = 0.3
    max_margin: float = 0.55
    cost_plus: float = 0.0
    costs_known: int = 1
    min_units: float = 50.0
    max_units: float = 500.0
    seasonality: float = 0.0
    yearly_sale: float = 0.0
    launches: float = 0.0
    ageing: float = 0.0
    wander: float = 0.0
    loss_aversion: float = 0.0
    loss_aversion_weeks: float = 5.0
    slow_response: float = 0.0
    slow_response_weeks: float = 12.0
    competitor: float = 0.0
    competitor_answer: float = 0.4
    shared_swing: float = 0.0

    def __post_init__(self) -> None:
        for name in ("margin", "units"):
            low, high = getattr(self, f"min_{name}"), getattr(self, f"max_{name}")
            if low > high:
                raise InputError(
                    f"The shop's min_{name}, {low:g}, is above its max_{name}, {high:g}. Give both keys."
                )


KEYS = [field.name for field in fields(Habits)]


def is_shop_spec(market: Any, names: tuple[str, ...] = (SHOP, SHOPS)) -> bool:
    """Tell whether a market is played week by week on simulated shops.

    Args:
        market: anything that `simulate` takes as a market.
        names: the markets that count.
    """
    return isinstance(market, str) and market.partition(":")[0].strip() in names


def given_habits(spec: str, parameters: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """Read and check the keys that a SPEC sets.

    Args:
        spec: the market, such as `shop:deals=0.2` or `shops:products=12`.
        parameters: more keys. The SPEC's own win.
    """
    given = {**(parameters or {}), **parse_spec(spec, "market", {SHOP: KEYS, SHOPS: KEYS})[1]}
    return {key: _checked(key, value) for key, value in given.items()}


def find_habits(spec: str, parameters: Mapping[str, Any] | None = None) -> Habits:
    """Make the habits that a SPEC describes, with defaults for the keys that it leaves out.

    Args:
        spec: the market, such as `shop:deals=0.2`.
        parameters: more keys. The SPEC's own win.
    """
    given = given_habits(spec, parameters)
    habits = Habits(**given)
    if habits.category == 1 and habits.rivalry > 0 and "rivalry" in given:
        raise InputError(
            "The shop's rivalry needs products that compete. Add their number, as in category=4."
        )
    if habits.competitor == 0 and "competitor_answer" in given:
        raise InputError("The shop's competitor_answer needs a competitor. Add one, as in competitor=0.5.")
    return habits


def check_season(weeks: int) -> None:
    """Refuse a season that is too long to play.

    Args:
        weeks: the season's length.
    """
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
