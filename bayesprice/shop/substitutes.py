"""Products that compete in one category, and the index through which each feels the others' prices.

With u the log of a price over its usual one, w the shares of revenue and b the category's usual elasticity,

    Dᵢ = log(Σⱼ wⱼ exp(b uⱼ)) / b − wᵢ uᵢ

A coefficient γ on D makes demand a nested logit (Berry, 1994), whose nest is a category in one zone. To first
order Dᵢ is Σ wⱼ uⱼ over the product's substitutes.
"""

from functools import cached_property

import numpy as np

from bayesprice.runtime.batching import Indices
from bayesprice.runtime.pytree import record
from bayesprice.sales.table import WHOLE_FILE, Floats, Sales
from bayesprice.shop.prices.exogeneity import residuals
from bayesprice.shop.ragged import means, owners, places, totals

MEMORY = 52  # periods over which revenue is averaged
_STEEPNESS, FURTHEST = (-6.0, -1.0), 0.7  # ends for b and for u, so that one odd price cannot be the index
_CONVINCING, _MATTERS = 3.0, 0.2  # the t statistic and the γ from which a whole file is taken as one category
_BLOCK = 4  # periods whose errors may be alike, in that statistic


@record
class Substitutes:
    """Which products compete, and the weights of their index. Every array is [product]."""

    category: np.ndarray  # text; "" for none
    zone: np.ndarray  # text. Only products in one zone compete
    takings: Floats  # revenue in a usual period
    elasticity: Floats  # a rough one
    usual: Floats

    @cached_property
    def nests(self) -> Indices:
        """A number for each product's nest, under the number of products. With no category it is alone."""
        names = np.char.add(np.char.add(self.category, "\t"), self.zone)
        first, nest = np.unique(names, return_index=True, return_inverse=True)[1:]
        return np.where(self.category == "", np.arange(len(names)), first[nest])

    @cached_property
    def shares(self) -> Floats:
        """Each product's w: its share of its nest's revenue."""
        takings = self.takings + 1e-12
        return takings / totals(self.nests, takings, len(takings))[self.nests]

    @cached_property
    def steepness(self) -> Floats:
        """The b of each product's nest."""
        found = totals(self.nests, self.shares * self.elasticity, len(self.nests))
        return np.clip(found, *_STEEPNESS)[self.nests]

    def index(self, price: Floats, owner: Indices | None = None, period: Indices | None = None) -> Floats:
        """Compute D for some rows. A product with no row in a period counts as at its usual price.

        Args:
            price: each row's. Shape [row].
            owner: each row's product. None if the rows are one period of every product.
            period: each row's period.
        """
        owner = np.arange(len(price)) if owner is None else owner
        move = np.log(np.where(price > 0, price / self.usual[owner], 1.0)).clip(-FURTHEST, FURTHEST)
        steepness = self.steepness[owner]
        whole, own = self._weighted(owner, period, np.expm1(steepness * move), move)
        return (self.shares[owner] < 1) * (np.log1p(whole) / steepness - own)

    def share_of_others(self, values: Floats, owner: Indices, period: Indices) -> Floats:
        """Compute Σ wⱼ · valueⱼ over each row's substitutes. The arguments are as for `index`."""
        whole, own = self._weighted(owner, period, values, values)
        return whole - own

    def _weighted(
        self, owner: Indices, period: Indices | None, of_nest: Floats, of_product: Floats
    ) -> tuple[np.ndarray, np.ndarray]:
        """Sums of w · value over each row's nest, and over its product, in its period."""
        cell, own = self.nests[owner], owner
        if period is not None:  # with visitors, a period may have several rows
            cell, own = (cells(group, period) for group in (cell, own))
        share = self.shares[owner] / np.bincount(own)[own]
        return np.bincount(cell, share * of_nest)[cell], np.bincount(own, share * of_product)[own]


def cells(group: Indices, period: Indices) -> Indices:
    """Number the pairs of a `group` and a `period`, each [row], so that rows with the same pair agree."""
    period = period - period.min(initial=0)
    found = group * (period.max(initial=0) + 1) + period
    return found if found.max(initial=0) < 8 * len(found) else np.unique(found, return_inverse=True)[1]


def substitutes_in(
    sales: Sales, category: list[str], zone: list[str], usual: Floats, elasticity: Floats
) -> Substitutes | None:
    """Weigh products by their recent revenue; or return None if no two compete.

    Args:
        sales: the table.
        category: each product's; "" for none.
        zone: likewise.
        usual: each product's usual price.
        elasticity: each product's rough one.
    """
    owner, count = owners(sales), len(sales.products)
    recent = places(sales) >= sales.lengths[owner] - MEMORY
    takings = means(owner[recent], (sales.price * sales.units)[recent], count)
    found = Substitutes(np.array(category, str), np.array(zone, str), takings, elasticity, usual)
    return found if np.any(found.nests != np.arange(count)) else None


def find_substitutes(
    sales: Sales, price: Floats, on_deal: Floats, usual: Floats, elasticity: Floats, may_guess: bool
) -> Substitutes | None:
    """Return the categories that the table names; or else the whole table as one, if its sales show that.

    Args:
        sales: the table.
        price: each row's, net of inflation.
        on_deal: how far each row was promoted, from 0 to 1.
        usual: each product's usual price.
        elasticity: each product's rough one.
        may_guess: whether a table that names no categories may be tried as one.
    """
    count = len(sales.products)
    zone = sales.labels.get("zone", [""] * count)
    if "category" in sales.labels:
        return substitutes_in(sales, sales.labels["category"], zone, usual, elasticity)
    found = substitutes_in(sales, [WHOLE_FILE] * count, zone, usual, elasticity) if may_guess else None
    return found if found and _is_shown(sales, found, price, on_deal) else None


def shared_periods(sales: Sales) -> Indices:
    """Return each row's period as a whole number. Undated products each count their own, and all end now."""
    time = sales.time if "date" in sales.columns else places(sales) - sales.lengths[owners(sales)]
    return np.rint(time).astype(np.int64)


def _is_shown(sales: Sales, substitutes: Substitutes, price: Floats, on_deal: Floats) -> bool:
    """Whether sales rise with the index, by pooled least squares with errors clustered in time."""
    owner, count, period = owners(sales), len(sales.products), shared_periods(sales)
    used = (price > 0) & (True if sales.stock is None else ~(sales.stock <= 0))
    controls = [np.log(np.where(used, price, 1.0)), on_deal, sales.time]
    controls += [one.values for one in sales.covariates.values()]
    index = substitutes.index(price, owner, period)
    logs, index = residuals(sales, [np.log(sales.units + 0.5), index], controls, used)
    weighted = index / (means(owner, logs**2, count) + 1e-3)[owner]
    information = weighted @ index + 1e-12
    slope = weighted @ logs / information
    scores = np.bincount((period - period.min()) // _BLOCK, weighted * (logs - slope * index))
    error = np.sqrt(scores @ scores * len(scores) / max(len(scores) - 4, 1e-3)) / information
    return bool(slope > np.maximum(_CONVINCING * error, _MATTERS))
