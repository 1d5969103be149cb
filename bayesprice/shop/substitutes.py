"""Products that compete on one shelf, and the index through which each feels the others' prices.

With u the log of a price over its usual one, w the shares of takings and b the shelf's usual elasticity,

    Dᵢ = log(Σⱼ wⱼ exp(b uⱼ)) / b − wᵢ uᵢ

A coefficient γ on D makes demand a nested logit (Berry, 1994), and to first order Dᵢ is Σ wⱼ uⱼ over rivals.
"""

from dataclasses import replace

import numpy as np

from bayesprice.demand.terms import SUBSTITUTE_DEALS, SUBSTITUTES
from bayesprice.runtime.batching import Indices
from bayesprice.runtime.pytree import record
from bayesprice.sales.table import WHOLE_FILE, Floats, Sales
from bayesprice.shop.prices.exogeneity import residuals
from bayesprice.shop.ragged import means, owners, places, totals

MEMORY = 52  # periods over which takings are averaged
_STEEPNESS, FURTHEST = (-6.0, -1.0), 0.7  # ends for b and for u, so that one odd price cannot be the index
_CONVINCING, _MATTERS = 3.0, 0.2  # the t statistic and the γ from which a whole file is taken as one category
_BLOCK = 4  # periods whose errors may be alike, in that statistic


@record
class Substitutes:
    """Every field is [product]."""

    category: np.ndarray  # text; "" for none
    zone: np.ndarray  # text. Only products in one zone compete
    takings: Floats  # in a usual period
    periods: Floats  # that those rest on
    elasticity: Floats  # a rough one
    usual: Floats

    @property
    def shelves(self) -> Indices:
        """A number for each product's shelf, under the number of products. With no category it is alone."""
        names = np.char.add(np.char.add(self.category, "\t"), self.zone)
        first, shelf = np.unique(names, return_index=True, return_inverse=True)[1:]
        return np.where(self.category == "", np.arange(len(names)), first[shelf])

    @property
    def shares(self) -> Floats:
        shelf, takings = self.shelves, self.takings + 1e-12
        return takings / totals(shelf, takings, len(shelf))[shelf]

    @property
    def steepness(self) -> Floats:
        """The b of each product's shelf."""
        shelf = self.shelves
        return np.clip(totals(shelf, self.shares * self.elasticity, len(shelf)), *_STEEPNESS)[shelf]

    def regressors(
        self, owner: Indices, period: Indices, price: Floats, on_deal: Floats
    ) -> dict[str, Floats]:
        """For rows of these products and periods. A product with no row counts as at its usual price."""
        shelf, shares, steepness = self.shelves, self.shares, self.steepness[owner]
        cell = np.unique(shelf[owner] << 32 | period - period.min(initial=0), return_inverse=True)[1]
        # With visitors, a period may have several rows.
        own = np.unique(cell * len(shelf) + owner, return_inverse=True)[1]
        share = shares[owner] / np.bincount(own)[own]
        move = np.log(np.where(price > 0, price / self.usual[owner], 1.0)).clip(-FURTHEST, FURTHEST)
        index = np.log1p(np.bincount(cell, share * np.expm1(steepness * move))[cell]) / steepness
        has_substitutes = shares[owner] < 1
        return {
            SUBSTITUTES: has_substitutes * (index - np.bincount(own, share * move)[own]),
            SUBSTITUTE_DEALS: totals(cell, share * on_deal, 0)[cell] - totals(own, share * on_deal, 0)[own],
        }

    def at(self, price: Floats, on_deal: Floats | float = 0.0) -> dict[str, Floats]:
        """The drivers of one period."""
        everyone = np.arange(len(price))
        return self.regressors(everyone, 0 * everyone, price, np.nan_to_num(on_deal) + np.zeros(len(price)))

    def after(self, takings: Floats) -> "Substitutes":
        """One period later. NaN is the takings of a product that was not on sale."""
        periods = np.minimum(self.periods + ~np.isnan(takings), MEMORY)
        change = np.nan_to_num(takings - self.takings) / np.maximum(periods, 1)
        return replace(self, takings=self.takings + change, periods=periods)


def substitutes_in(
    sales: Sales, category: list[str], zone: list[str], usual: Floats, elasticity: Floats
) -> Substitutes | None:
    """None if no two products compete."""
    owner, count = owners(sales), len(sales.products)
    recent = places(sales) >= sales.lengths[owner] - MEMORY
    takings = means(owner[recent], (sales.price * sales.units)[recent], count)
    periods = np.full(count, float(MEMORY))
    found = Substitutes(np.array(category, str), np.array(zone, str), takings, periods, elasticity, usual)
    return found if np.any(found.shelves != np.arange(count)) else None


def find_substitutes(
    sales: Sales, price: Floats, on_deal: Floats, usual: Floats, elasticity: Floats, may_guess: bool
) -> Substitutes | None:
    """Those that the file names; or else the whole file, if its sales show that."""
    count = len(sales.products)
    zone = sales.labels.get("zone", [""] * count)
    if "category" in sales.labels:
        return substitutes_in(sales, sales.labels["category"], zone, usual, elasticity)
    found = substitutes_in(sales, [WHOLE_FILE] * count, zone, usual, elasticity) if may_guess else None
    return found if found and _is_shown(sales, found, price, on_deal) else None


def substitute_regressors(
    sales: Sales, substitutes: Substitutes, price: Floats, on_deal: Floats
) -> dict[str, Floats]:
    return substitutes.regressors(owners(sales), shared_periods(sales), price, on_deal)


def shared_periods(sales: Sales) -> Indices:
    """Each row's period. Undated products each count their own, and all end now."""
    time = sales.time if "date" in sales.columns else places(sales) - sales.lengths[owners(sales)]
    return np.rint(time).astype(np.int64)


def _is_shown(sales: Sales, substitutes: Substitutes, price: Floats, on_deal: Floats) -> bool:
    """Whether sales rise with the index, by pooled least squares with errors clustered in time."""
    owner, count = owners(sales), len(sales.products)
    used = (price > 0) & (True if sales.stock is None else ~(sales.stock <= 0))
    controls = [np.log(np.where(used, price, 1.0)), on_deal, sales.time]
    controls += [one.values for one in sales.covariates.values()]
    index = substitute_regressors(sales, substitutes, price, on_deal)[SUBSTITUTES]
    logs, index = residuals(sales, [np.log(sales.units + 0.5), index], controls, used)
    weighted = index / (means(owner, logs**2, count) + 1e-3)[owner]
    information = weighted @ index + 1e-12
    slope, period = weighted @ logs / information, shared_periods(sales)
    scores = np.bincount((period - period.min()) // _BLOCK, weighted * (logs - slope * index))
    error = np.sqrt(scores @ scores * len(scores) / max(len(scores) - 4, 1e-3)) / information
    return bool(slope > np.maximum(_CONVINCING * error, _MATTERS))
