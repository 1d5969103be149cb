"""What a fitted shop says about each category: how it answers when all its prices move together."""

from collections.abc import Collection
from typing import Any

import numpy as np

from bayesprice.messages import Note
from bayesprice.shop.state import ShopState

_WORTH_SAYING = 0.1  # of a cut's gain


def categories(shop: ShopState, shown: Collection[str] | None = None) -> list[dict[str, Any]]:
    """Those that have a product shown. The elasticity is the mean of e + γ (1 − w), weighted by takings."""
    substitutes, sales = shop.substitutes, shop.sales
    if substitutes is None:
        return []
    posterior = shop.posterior
    together = posterior.with_substitutes_moving()
    mean = together.mean
    members: dict[str, list[int]] = {}
    for i in np.flatnonzero(
        (substitutes.category != "") & np.isfinite(mean) & (substitutes.takings > 0)
    ).tolist():
        members.setdefault(str(substitutes.category[i]), []).append(i)
    category = np.unique(substitutes.category, return_inverse=True)[1]
    takings = np.where(np.isfinite(mean), substitutes.takings, 0.0)
    shares = takings / np.maximum(np.bincount(category, takings)[category], 1e-300)
    found, weighted = [], together.scaled(shares)
    for name, own in sorted(members.items()):
        if shown is not None and not any(sales.products[i] in shown for i in own):
            continue
        total = posterior.total(weighted, own)
        (low, high), alone = total.interval, shares[own] @ posterior.elasticity[own]
        found.append(
            {
                "category": name,
                "products": len(own),
                "elasticity": total.mean,
                "elasticity_low": low,
                "elasticity_high": high,
                "from_rivals": float(np.clip(1 - total.mean / alone, 0.0, 1.0)) if alone < 0 else np.nan,
                "takings": float(substitutes.takings[own].sum()),
            }
        )
    return found


def substitution_notes(shop: ShopState) -> list[Note]:
    """Say whether the file was taken as one category, and how much of a cut's sales substitutes lose."""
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
