"""A past period that is given again, or late, under the terms that were in force at the time."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from bayesprice.pricing.live.catalogue import Catalogue
from bayesprice.pricing.live.filter_state import UNLISTED, ShopObservation
from bayesprice.sales.table import Floats


def in_hindsight(
    new: ShopObservation, old: ShopObservation, catalogue: Catalogue, is_there: bool
) -> ShopObservation:
    """Return a past period under the terms of the one that it replaces or comes before.

    Args:
        new: the period as it is now given.
        old: the one that holds its place.
        catalogue: the products now.
        is_there: whether `new` replaces `old`.
    """
    nest = np.where((old.nest == UNLISTED) & ~np.isnan(new.units), _joining(new, old), old.nest)
    if not is_there:
        return replace(new, nest=nest, cost=old.cost)

    def kept(given: Floats, before: Floats) -> Floats:
        """A removed product can no longer be named, so what was said of it stands."""
        return np.where(catalogue.shown, given, before)

    unset = np.full(len(nest), np.nan)
    context = {
        name: kept(new.context.get(name, unset), old.context.get(name, unset))
        for name in new.context | old.context
    }
    context = {name: one for name, one in context.items() if name in new.context or not np.isnan(one).all()}
    price, units = kept(new.price, old.price), kept(new.units, old.units)
    return replace(old, price=price, units=units, context=context, nest=nest, stamp=new.stamp)


def is_same(one: ShopObservation, other: ShopObservation) -> bool:
    """Tell whether `one` period and the `other` have the same label, sales and context."""
    given: Any = [(period.price, period.units, period.context) for period in (one, other)]
    return (one.stamp, one.context.keys()) == (other.stamp, other.context.keys()) and jax.tree.all(
        jax.tree.map(partial(np.array_equal, equal_nan=True), *given)
    )


def _joining(new: ShopObservation, old: ShopObservation) -> np.ndarray:
    """Each product's nest now, by the number that it had in an earlier period."""
    numbers = old.nest.max(initial=0) + 1 + np.arange(new.nest.max(initial=0) + 1, dtype=np.int32)
    both = (new.nest >= 0) & (old.nest >= 0)
    numbers[new.nest[both]] = old.nest[both]
    return np.where(new.nest >= 0, numbers[new.nest], new.nest)
