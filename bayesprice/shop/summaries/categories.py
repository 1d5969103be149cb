"""What a fitted shop says about each category: how it answers when all its prices move together."""

from collections.abc import Collection
from typing import Any

import numpy as np

from bayesprice.beliefs.gaussian import REACH
from bayesprice.messages import Note
from bayesprice.runtime.batching import in_order
from bayesprice.shop.hierarchy import variance_of_sum
from bayesprice.shop.state import ShopState

_WORTH_SAYING = 0.1  # of a cut's gain


def categories(shop: ShopState, shown: Collection[str] | None = None) -> list[dict[str, Any]]:
    """Those that have a product shown. The elasticity is the mean of e + γ (1 − w), weighted by takings."""
    substitutes, sales = shop.substitutes, shop.sales
    if substitutes is None:
        return []
    response = in_order([(group.products, group.posterior.response) for group in shop.groups])
    both = np.column_stack([np.ones(len(substitutes.usual)), 1 - substitutes.shares])
    mean, variance = np.sum(both * response.mean, 1), np.einsum("ni,nij,nj->n", both, response.cov, both)
    common, parent = (
        np.einsum("ni,nic->nc", both, response.common),
        np.array(sales.labels.get("product", sales.products)),
    )
    members: dict[str, list[int]] = {}
    for i in np.flatnonzero(
        (substitutes.category != "") & np.isfinite(mean) & (substitutes.takings > 0)
    ).tolist():
        members.setdefault(str(substitutes.category[i]), []).append(i)
    found = []
    for name, own in sorted(members.items()):
        if shown is not None and not any(sales.products[i] in shown for i in own):
            continue
        weights = substitutes.takings[own] / substitutes.takings[own].sum()
        together, alone = weights @ mean[own], weights @ response.mean[own, 0]
        reach = (
            REACH
            * variance_of_sum(weights**2 * variance[own], weights[:, None] * common[own], parent[own]) ** 0.5
        )
        found.append(
            {
                "category": name,
                "products": len(own),
                "elasticity": float(together),
                "elasticity_low": float(together - reach),
                "elasticity_high": float(together + reach),
                "from_rivals": float(np.clip(1 - together / alone, 0.0, 1.0)) if alone < 0 else np.nan,
                "takings": float(substitutes.takings[own].sum()),
            }
        )
    return found


def rivalry_notes(shop: ShopState) -> list[Note]:
    found = [one for one in categories(shop) if np.isfinite(one["from_rivals"])]
    if not found:
        return []
    share = np.average([one["from_rivals"] for one in found], weights=[one["takings"] for one in found])
    notes = []
    if "category" not in shop.sales.labels:
        message = (
            "These products take sales from each other, so the file is taken as one category. "
            "--category none turns that off."
        )
        notes.append(Note("one-category", message))
    if share > _WORTH_SAYING:
        message = (
            f"About {share:.0%} of what a cut sells is taken from the other products in its category. "
            "Prices and gains allow for that."
        )
        notes.append(Note("rivals", message))
    return notes
