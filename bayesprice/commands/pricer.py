"""The stateful face of the pure core: observe, price, save."""

import os
from collections.abc import Mapping
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bayesprice.demand import DemandModel
from bayesprice.demand.catalogue import find_model
from bayesprice.fitting.shop import checked_drift
from bayesprice.messages import InputError
from bayesprice.policies.situation import Policy
from bayesprice.pricing import state
from bayesprice.pricing.constraints import Constraints
from bayesprice.pricing.opening import open_shop
from bayesprice.pricing.schedule import Schedule
from bayesprice.pricing.settings import LOOK_AHEAD, whole_number
from bayesprice.sales.output import write_atomically
from bayesprice.sales.table import Floats
from bayesprice.storage import pricers


class Pricer:
    """Sets one product's price, or thousands', period by period, and learns from what they sell.

    >>> pricer = Pricer(price_range=(5.0, 20.0), horizon=52, cost=4.0, drift="none")
    >>> pricer.observe(pricer.price(), units=31)
    >>> pricer.price().shape, pricer.horizon
    ((1,), 51)

    The limits and the cost are numbers, or one for each product. `horizon=None` is a season without end.
    """

    def __init__(
        self,
        price_range: tuple[ArrayLike, ArrayLike],
        horizon: int | None = LOOK_AHEAD,
        products: int = 1,
        *,
        model: str | DemandModel = "auto",
        policy: str | Policy = "auto",
        cost: ArrayLike = 0.0,
        max_change: float | str | None = 0.25,
        drift: str = "auto",
        seed: int = 0,
    ) -> None:
        count = whole_number(products, "products", 1)
        if isinstance(price_range, str) or not hasattr(price_range, "__len__") or len(price_range) != 2:
            raise InputError("price_range must be (lowest, highest), each a number or one for each product.")
        low, high = (_each(limit, "price_range", count) for limit in price_range)
        costs = _each(cost, "cost", count)
        _require(
            (low > 0) & (low <= high) & np.isfinite(high), "price_range needs 0 < lowest <= highest < inf"
        )
        _require((costs >= 0) & (costs < high), "cost must be 0 or more, and below the highest price")
        blank = state.Blank(None if model == "auto" else find_model(model), checked_drift(drift))
        schedule = Schedule.checked(policy, max_change, horizon, seed, cautious=False)
        self._state = state.blank_state(
            Constraints(costs, low, high, low, high, least=0 * low), blank, schedule
        )

    @classmethod
    def from_sales(cls, source: Any, **flags: Any) -> "Pricer":
        """Start from a sales file or a data frame, as `recommend` does, with its flags as keywords."""
        return cls._holding(state.state_from(open_shop(source, goes_on=True, **flags)))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        model: str | DemandModel | None = None,
        policy: Policy | None = None,
    ) -> "Pricer":
        """Go on exactly as the saved pricer would have. Your own model or policy is code: pass it again."""
        own = None if model is None else find_model(model)
        return cls._holding(pricers.from_bytes(Path(path).expanduser().read_bytes(), str(path), own, policy))

    @property
    def products(self) -> tuple[str, ...]:
        """The products' ids, in the order of every array."""
        return tuple(compress(self._state.products, self._state.shown))

    @property
    def horizon(self) -> int | None:
        """The periods still to be priced, the next included."""
        horizon = self._state.schedule.horizon
        return None if horizon is None else max(horizon - self._state.observed, 0)

    def price(self, context: Mapping[str, Any] | None = None) -> Floats:
        """The next price of each product. `context` holds the coming period's visitors and covariates."""
        self._state, prices = state.priced(self._state, self._checked(context))
        return prices[self._state.shown]

    def observe(self, prices: ArrayLike, units: ArrayLike, context: Mapping[str, Any] | None = None) -> None:
        """Learn from one period, whatever was really charged. NaN units mean not on sale.

        Raises `ValueError` for input that cannot be used, and then changes nothing.
        """
        count = len(self.products)
        charged, sold = _each(prices, "prices", count), _each(units, "units", count)
        absent = np.isnan(sold)
        _require(absent | ((sold >= 0) & np.isfinite(sold)), "units must be 0 or more, or NaN if not on sale")
        _require(absent | ((charged >= 0) & np.isfinite(charged)), "prices must be finite and not negative")
        checked = self._checked(context, absent)
        self._state = state.observed(
            self._state, self._widened(charged, np.nan), self._widened(sold, np.nan), checked
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state as versioned JSON. The file is replaced whole, or not at all."""
        write_atomically(path, pricers.to_bytes(self._state))

    def __repr__(self) -> str:
        return (
            f"Pricer(products={len(self.products)}, horizon={self.horizon}, observed={self._state.observed})"
        )

    @classmethod
    def _holding(cls, held: state.PricerState) -> "Pricer":
        pricer = cls.__new__(cls)
        pricer._state = held
        return pricer

    def _checked(self, context: Mapping[str, Any] | None, absent: Any = False) -> dict[str, Floats]:
        """The context as one number for each product. Text is a category, with a switch for each level."""
        if not isinstance(context, Mapping | None):
            raise InputError("context must be a dict, such as {'visitors': 120, 'promo': 1}.")
        known, count, is_open = self._state.assumed, len(self.products), self._state.blank is not None
        checked = {}
        for name, given in (context or {}).items():
            levels = [term for term in known if term.startswith(f"{name}=")]
            if all(isinstance(value, str) for value in np.ravel(np.array(given, object))) and (
                levels or is_open
            ):
                told = np.char.add(f"{name}=", np.asarray(given, str))
                for level in {*levels, *(told.ravel().tolist() if is_open else ())}:
                    checked[level] = _each(told == level, f"context[{name!r}]", count)
                continue
            if not (is_open or name == "stock" or name in known):
                listed = ", ".join(dict.fromkeys(term.partition("=")[0] for term in [*known, "stock"]))
                raise InputError(
                    f"context has {name!r}, which this pricer was not fitted with. It takes: {listed}."
                )
            values = _each(given, f"context[{name!r}]", count)
            if name != "stock":
                values = np.where(
                    absent & np.isnan(values),
                    np.nan_to_num(known[name][self._state.shown] if name in known else 0.0),
                    values,
                )
                _require(np.isfinite(values), f"context[{name!r}] must be finite")
            _require((values >= 0) | (name != "visitors"), "visitors must be 0 or more")
            checked[str(name)] = values
        return {
            name: self._widened(values, np.nan_to_num(known.get(name, 1.0)))
            for name, values in checked.items()
        }

    def _widened(self, values: Floats, others: Any) -> Floats:
        """With a value for each product that `only=` left out too."""
        whole = np.broadcast_to(others, self._state.shown.shape).astype(float)
        whole[self._state.shown] = values
        return whole


def _each(value: Any, name: str, count: int) -> Floats:
    """A copy, as one float for each product."""
    try:
        values = np.array(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers.") from None
    if values.shape not in ((), (count,)):
        raise InputError(
            f"{name} must be one number, or one for each product ({count}); got shape {values.shape}."
        )
    return np.broadcast_to(values, count).copy()


def _require(holds: Any, rule: str) -> None:
    if not np.all(holds):
        raise InputError(f"{rule}, which fails for the product at index {np.argmin(holds)}.")
