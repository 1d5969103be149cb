"""The benchmark's population: simulated shops with random sizes, causes and strengths.

The chances and ranges are a judgement of what shops are like, and no estimate from data. Published results
depend on every number here and on the order of the draws, so add a new cause at the end.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayesprice.simulation.habits import CURVES, Habits
from bayesprice.simulation.shop import SimulatedShop


class _Cause(NamedTuple):
    """The chance that a shop has a cause, the range of its strength if so, and its value if not."""

    chance: float
    low: float
    high: float
    absent: float = 0.0


_CAUSES = {
    "deals": _Cause(0.65, 0.05, 0.22),
    "display": _Cause(0.7, 1.15, 1.9, absent=1.0),
    "stockpiling": _Cause(0.45, 0.4, 2.2),
    "stockpiling_weeks": _Cause(1.0, 0.6, 3.5),
    "reaction": _Cause(0.25, 0.1, 0.35),
    "inflation": _Cause(0.3, 0.03, 0.1),
    "rivalry": _Cause(0.45, 0.15, 0.55),
    "mispricing": _Cause(1.0, 0.02, 0.19),
    "underpricing": _Cause(0.5, -0.1, 0.16),
    "repricing": _Cause(0.8, 0.01, 0.16),
    "followed": _Cause(0.3, 0.45, 0.95, absent=1.0),
    "noise": _Cause(1.0, 0.08, 0.35),
    "swing": _Cause(1.0, 0.03, 0.16),
    "seasonality": _Cause(0.35, 0.15, 0.5),
    "yearly_sale": _Cause(0.2, 0.5, 2.0),
    "launches": _Cause(0.2, 0.1, 0.5),
    "ageing": _Cause(0.2, 0.1, 0.4),
    "wander": _Cause(0.25, 0.01, 0.04),
    "loss_aversion": _Cause(0.25, 0.8, 3.0),
    "loss_aversion_weeks": _Cause(1.0, 2.0, 7.0),
    "slow_response": _Cause(0.25, 0.15, 0.5),
    "slow_response_weeks": _Cause(1.0, 6.0, 16.0),
    "competitor": _Cause(0.2, 0.25, 0.7),
    "competitor_answer": _Cause(1.0, 0.2, 0.7),
    "shared_swing": _Cause(0.25, 0.04, 0.14),
}
_SWITCHES = {"deals_continue": 0.5, "ends_on_deal": 0.3, "costs_known": 0.7}  # the chance that each is on
_PRODUCTS = (12, 16, 24, 32, 48, 64)  # few sizes, since each may be compiled for
_CATEGORIES = (3, 4, 6, 8)
_HISTORY = (26, 110)  # weeks: from too few to see a season, to enough to see it twice
_MIN_MARGIN, _MARGIN_WIDTH = (0.22, 0.45), (0.1, 0.3)  # from a grocer's to a boutique's
_MIN_UNITS, _UNITS_RATIO = (0.7, 100.0), (6.0, 40.0)  # log-uniform, so some shops are all long tail
_COST_PLUS = _Cause(0.25, 0.75, 1.1)  # the seller's one margin, as a share of the mean of the best ones
_VISIBLE_SWING = 0.1  # added where the seller reacts, since nobody reacts to swings too small to see
_STREAM = 99  # apart from those of a shop's own random numbers


def random_habits(seed: int, index: int) -> Habits:
    """Draw the size, causes and strengths of one shop of the population.

    Args:
        seed: picks the population.
        index: picks the shop, which is the same however many others are drawn.
    """
    random = np.random.default_rng([seed, index, _STREAM])

    def strength(cause: _Cause) -> float:
        is_present, value = random.random() < cause.chance, random.uniform(cause.low, cause.high)
        return round(value, 3) if is_present else cause.absent

    margin, width = random.uniform(*_MIN_MARGIN), random.uniform(*_MARGIN_WIDTH)
    units, ratio = (float(np.exp(random.uniform(*np.log(ends)))) for ends in (_MIN_UNITS, _UNITS_RATIO))
    drawn: dict[str, Any] = {
        "curve": str(random.choice(CURVES)),
        "products": int(random.choice(_PRODUCTS)),
        "category": int(random.choice(_CATEGORIES)),
        "history": int(random.integers(*_HISTORY, endpoint=True)),
        "min_margin": round(margin, 3),
        "max_margin": round(margin + width, 3),
        "min_units": round(units, 1),
        "max_units": round(units * ratio, 1),
        "cost_plus": round(strength(_COST_PLUS) * (margin + width / 2), 3),
    }
    drawn |= {key: int(random.random() < chance) for key, chance in _SWITCHES.items()}
    drawn |= {key: strength(cause) for key, cause in _CAUSES.items()}
    drawn["swing"] = round(drawn["swing"] + _VISIBLE_SWING * (drawn["reaction"] > 0), 3)
    return Habits(**drawn)


def population(seed: int, count: int, **fixed: Any) -> list[SimulatedShop]:
    """Make the first shops of a population, each at the end of its seller's history.

    Args:
        seed: picks the population.
        count: the number of shops.
        **fixed: keys of `Habits` that every shop has, in place of what it drew.
    """
    return [SimulatedShop(replace(random_habits(seed, i), **fixed), seed, i) for i in range(count)]
