"""The stateful face of the pure core: observe, price, save."""

import os
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesprice.api import pricer_arguments as arguments
from bayesprice.demand import DemandModel
from bayesprice.demand.catalogue import find_model
from bayesprice.messages import InputError
from bayesprice.policies.situation import Policy
from bayesprice.pricing import state
from bayesprice.pricing.live.catalogue import Setup
from bayesprice.pricing.live.learnt import Seen
from bayesprice.pricing.live.recent import Recent
from bayesprice.pricing.problem import open_shop
from bayesprice.pricing.schedule import Schedule
from bayesprice.pricing.settings import LOOK_AHEAD, whole_number
from bayesprice.runtime.executables import refuse_after_fork
from bayesprice.sales.table import Floats
from bayesprice.shop.state import checked_drift
from bayesprice.storage import pricers
from bayesprice.storage.versions import SeenFiles

if TYPE_CHECKING:
    from bayesprice.api.recommend import Recommendation

Each = Any  # one value for all products; one for each, in order; or a dict or a Series by id
Context = Mapping[str, Each] | None
_TERMS = (
    "price_range",
    "cost",
    "category",
    "stock",
    "sell_by",
    "salvage",
    "markdown_only",
    "same_price",
    "ladder",
)


class Pricer:
    """Sets one product's price, or thousands', period by period, and learns from what they sell.

    >>> pricer = Pricer(price_range=(5.0, 20.0), horizon=52, products=["tea"], cost=4.0, drift="none")
    >>> pricer.add(["mug"], price_range=(3.0, 9.0), cost=2.0)
    >>> pricer.observe({"tea": 9.0}, {"tea": 31}, period="2026-03-02")
    >>> pricer.products, pricer.price().shape, pricer.horizon
    (('tea', 'mug'), (2,), 51)

    `products` is a count or a list of ids. `horizon=None` is a season without end. `stock` must sell within
    the horizon. Threads may share a pricer, and a call that raises changes nothing.
    """

    _state: state.PricerState

    def __init__(
        self,
        price_range: Each,
        horizon: int | None = LOOK_AHEAD,
        products: int | Iterable[str] = 1,
        *,
        model: str | DemandModel = "auto",
        policy: str | Policy = "auto",
        cost: Each = 0.0,
        max_change: float | str | None = 0.25,
        drift: str = "auto",
        seed: int = 0,
        category: Each = None,
        stock: Each = None,
        sell_by: Each = None,
        salvage: Each = 0.0,
        markdown_only: Each = False,
    ) -> None:
        schedule = Schedule.checked(policy, max_change, horizon, seed, cautious=False)
        setup = Setup(schedule, None if model == "auto" else find_model(model), checked_drift(drift))
        self._hold(state.blank_state(setup))
        ids = (
            products
            if isinstance(products, Iterable)
            else map(str, range(whole_number(products, "products", 1)))
        )
        season = {"stock": stock, "sell_by": sell_by, "salvage": salvage, "markdown_only": markdown_only}
        self.add(ids, price_range, cost=cost, category=category, **season)

    @classmethod
    def from_sales(cls, source: Any, **flags: Any) -> "Pricer":
        """Start from a sales file or a data frame, as `recommend` does, with its flags as keywords."""
        refuse_after_fork()
        return cls.__new__(cls)._hold(state.state_from(open_shop(source, goes_on=True, **flags)))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        model: str | DemandModel | None = None,
        policy: Policy | None = None,
    ) -> "Pricer":
        """Go on exactly as the saved pricer would have. Your own model or policy is code: pass it again."""
        files = SeenFiles()
        pricer = cls._restored(files.read(path), str(path), model, policy)
        pricer._files = files
        return pricer

    @classmethod
    def from_bytes(
        cls, data: bytes, *, model: str | DemandModel | None = None, policy: Policy | None = None
    ) -> "Pricer":
        """As `load`, from what `to_bytes` gave."""
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"from_bytes takes the bytes that to_bytes gave, not {type(data).__name__}.")
        return cls._restored(bytes(data), "The data", model, policy)

    @property
    def products(self) -> tuple[str, ...]:
        """The products' ids, in the order of every array."""
        return tuple(self._state.places)

    @property
    def horizon(self) -> int | None:
        """The periods still to be priced, the next included."""
        return self._state.horizon

    @property
    def stock(self) -> Floats:
        """The units that each product has left; infinite if it is restocked."""
        held = self._state
        return held.now.recounted(held.catalogue.recount).tally.stock.left[held.catalogue.shown]

    def price(self, context: Context = None, *, period: Any = None) -> Floats:
        """The next price of each product. `context` holds the coming period's visitors and covariates.

        `period` names the coming period, where it does not follow straight on from the latest.
        """
        with self._working():
            told, stamp = arguments.context(self._state, context), arguments.stamp(period)
            self._state, prices = state.priced(self._state, told, stamp)
            return prices

    def explain(self, context: Context = None, *, period: Any = None) -> "Recommendation":
        """The same prices as `recommend` gives its own: with elasticities, reasons, notes and plots."""
        from bayesprice.api.explanation import Explanation

        with self._working():
            told, stamp = arguments.context(self._state, context), arguments.stamp(period)
            held, recent = state.recent(self._state, told, stamp)
            found, self._state = Explanation(recent), held
            return found

    def observe(self, prices: Each, units: Each, context: Context = None, *, period: Any = None) -> None:
        """Learn from one period, whatever was really charged. NaN or missing units mean not on sale.

        `period` is a date or a whole number. Telling one of the latest 13 again replaces it.
        """
        with self._working():
            charged, sold = arguments.sales(self._state, prices, units)
            told, stamp = arguments.context(self._state, context, sold), arguments.stamp(period)
            held, seen = state.observed(self._state, charged, sold, told, stamp)
            if message := _about_zeros(held.setup.model, seen):
                warnings.warn(message, stacklevel=2)
            self._state = held

    def add(self, products: Iterable[str], price_range: Each, **terms: Each) -> None:
        """Add products, with terms as in `set`. They start from what their category and the shop taught."""
        ids = arguments.checked_ids(products)
        given = arguments.terms(ids, _known({"price_range": price_range, **terms}))
        with self._working():
            for product in sorted(set(ids).intersection(self._state.catalogue.ids.tolist())):
                fix = (
                    "Use set() to change it."
                    if product in self._state.places
                    else "It was left out by only=."
                )
                raise InputError(f"This pricer has the product {product!r} already. {fix}")
            self._state = state.added(self._state, ids, given)

    def remove(self, products: Iterable[str]) -> None:
        """Stop pricing these products. An id that is added again starts afresh."""
        ids = arguments.checked_ids(products)
        with self._working():
            self._state = state.removed(self._state, arguments.places_of(ids, self._state.places, "products"))

    def set(self, products: Iterable[str], **terms: Each) -> None:
        """Change products' terms from now on. What was learnt stays.

        The terms are `price_range`, `cost`, `category`, `stock`, `sell_by`, `salvage`, `markdown_only`,
        `same_price` and `ladder`.
        """
        ids = arguments.checked_ids(products)
        with self._working():
            places = arguments.places_of(ids, self._state.places, "products")
            self._state = state.with_terms(self._state, places, arguments.terms(ids, _known(terms)))

    def to_bytes(self) -> bytes:
        """The state as `save` writes it, for a database or an object store."""
        return pricers.to_bytes(self._state)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the state as versioned JSON. The file is replaced whole, or not at all.

        If another writer has changed it since this pricer loaded or saved it, that takes `overwrite=True`.
        """
        with self._working():
            self._files.write(path, self.to_bytes(), overwrite)

    def __repr__(self) -> str:
        observed = self._state.now.clock.passed
        return f"Pricer(products={len(self.products)}, horizon={self.horizon}, observed={observed})"

    def __getstate__(self) -> dict[str, Any]:
        """A copy has a lock of its own, and is a writer of its own."""
        return {"state": self._state, "files": self._files.copy()}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self._hold(saved["state"])._files = saved["files"]

    def _hold(self, held: state.PricerState) -> "Pricer":
        self._state, self._lock, self._files = held, threading.RLock(), SeenFiles()
        return self

    @classmethod
    def _restored(cls, data: bytes, source: str, model: Any, policy: Policy | None) -> "Pricer":
        refuse_after_fork()
        own = None if model is None else find_model(model)
        return cls.__new__(cls)._hold(pricers.from_bytes(data, source, own, policy))

    @contextmanager
    def _working(self) -> Iterator[None]:
        refuse_after_fork()  # first, since the lock too may have been copied while it was held
        with self._lock:
            yield

    def _recent(self) -> Recent:
        """For `diagnose`."""
        with self._working():
            return state.recent(self._state, {}, None)[1]


def _known(terms: dict[str, Any]) -> dict[str, Any]:
    for name in terms.keys() - _TERMS:
        raise TypeError(f"Unknown keyword {name!r}. A product's terms are: {', '.join(_TERMS)}.")
    return terms


def _about_zeros(model: DemandModel | None, seen: Seen) -> str | None:
    if model is None or model.traits.takes_zero or not np.any((seen.units == 0) & ~(seen.stock <= 0)):
        return None
    taken = "is left out" if model.regressor is None else "counts as demand below half a unit"
    return f"A period that sold nothing {taken}. If that is common, use model='auto' or 'negative-binomial'."
