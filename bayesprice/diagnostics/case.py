"""One product of a fitted shop: its periods, and the fast posterior that is to be checked."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bayesprice.batching import Indices
from bayesprice.beliefs.belief import KNOWN
from bayesprice.beliefs.conjugate import Conjugate
from bayesprice.beliefs.knowledge import Knowledge, Summary, expecting_visitors, summarise
from bayesprice.beliefs.tracking import Tracking
from bayesprice.demand.curve import Curve
from bayesprice.demand.period import Period
from bayesprice.diagnostics.compiling import compiled
from bayesprice.fitting.history import period_for
from bayesprice.fitting.shop import Shop
from bayesprice.messages import InputError
from bayesprice.pytree import take

LONGEST_WALK = 2048
_NO_NOISE = 1e-12


class Fast(NamedTuple):
    """The fit's posterior for the coming period."""

    whole: Summary
    by_speed: Summary | None  # as if each speed of drift were certain, on the first axis


@dataclass(frozen=True)
class Case:
    """A product to be checked."""

    shop: Shop
    product: int
    knowledge: Knowledge
    rows: Indices  # of the table: those that are evidence, from the latest step change on
    coming: Period  # with everything that any model might read
    fast: Fast
    noise_is_known: bool

    @property
    def curve(self) -> Curve:
        return self.knowledge.curve

    @property
    def tracking(self) -> Any:
        """The belief, if it is a bank of filters."""
        return self.knowledge.belief if isinstance(self.knowledge.belief, Tracking) else None

    @property
    def has_changed(self) -> bool:
        return self.tracking is not None and bool(self.tracking.since_change >= 0)

    @property
    def sold_out(self) -> np.ndarray:
        sold_out = self.shop.rows.sold_out
        return np.zeros(len(self.rows), bool) if sold_out is None else np.asarray(sold_out)[self.rows]

    @property
    def obstacle(self) -> str | None:
        """Why the product cannot be checked."""
        posterior = self.fast.whole.posterior
        if not self.rows.size:
            return "it has no period with a price and usable sales"
        if self.shop.plain and self.knowledge.ledger.price_squares == 0:
            return "its price never moved, so under a flat prior it has no posterior. Drop --plain"
        if posterior.dof <= 0 or posterior.noise < _NO_NOISE:
            return "the curve passes through every period, so the noise has no posterior. Drop --plain"
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(posterior)):
            return "its fit failed. Try another --model"
        if self.shop.drifting and self.rows.size > LONGEST_WALK:
            return f"drift over more than {LONGEST_WALK:,} periods is too slow to sample. Add --drift none"
        return None


def case_for(shop: Shop, product: int, noise: float | None = None) -> Case:
    """`noise` is σ², if it is to be taken as known."""
    group = next(group for group in shop.groups if product in group.products)
    known, sales = take(group.knowledge, np.flatnonzero(group.products == product)[0]), shop.sales
    rows = np.arange(sales.offsets[product], sales.offsets[product + 1])
    if isinstance(known.belief, Tracking) and known.belief.since_change >= 0:
        rows = rows[sales.time[rows] >= sales.time[rows[-1]] - known.belief.since_change - 1e-6]
    rows = rows[shop.trust[rows] > 0]
    if noise is not None:
        if not known.curve.conjugate:
            raise InputError(
                f"--noise is σ² of log units, and product {sales.products[product]} has no such closed form. "
                "Use it with --model log-linear or constant-elasticity, and no stock-outs."
            )
        known = _told_noise(known, np.float64(noise))
    coming = take(shop.coming, product)
    if "visitors" in coming.context:
        coming = _expecting_visitors(known, coming)
    fast = _fast(known, period_for(coming, group.model))
    return Case(shop, product, known, rows, coming, fast, noise is not None)


def _told_noise(known: Knowledge, noise: Any) -> Knowledge:
    belief: Any = known.belief
    if isinstance(belief, Conjugate):
        return replace(known, belief=replace(belief, noise_guess=noise, noise_known=True))
    bank = replace(
        belief.bank, squares=np.full_like(belief.bank.squares, noise * KNOWN), dof=np.float64(KNOWN)
    )
    return replace(known, belief=replace(belief, bank=bank))


_expecting_visitors = compiled(expecting_visitors)


@compiled
def _fast(known: Knowledge, coming: Period) -> Fast:
    belief = known.belief
    if not isinstance(belief, Tracking):
        return Fast(summarise(known, coming), None)

    def weighted(weights: Array, chances: Array) -> Summary:
        bank = replace(belief.bank, weights=weights, chances=chances)
        return summarise(replace(known, belief=replace(belief, bank=bank)), coming)

    certain = jnp.eye(belief.bank.weights.size)
    each = jax.vmap(weighted)(
        jnp.vstack([belief.bank.weights, certain]), jnp.vstack([belief.bank.chances, certain])
    )
    return Fast(take(each, 0), take(each, slice(1, None)))
