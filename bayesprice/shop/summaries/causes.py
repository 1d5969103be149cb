"""What the past prices were, in plain words: each effect's notes, inflation and instruments."""

import numpy as np

from bayesprice.messages import Note
from bayesprice.sales.table import Floats
from bayesprice.shop.design import FRESH_CUT
from bayesprice.shop.prices.exogeneity import WEAK
from bayesprice.shop.ragged import totals
from bayesprice.shop.state import ShopState


def usual_deal(shop: ShopState) -> tuple[Floats, Floats]:
    """Return each product's usual deal as a share of the regular price, or NaN; and its regressors."""
    path, count, regressors = shop.path, len(shop.sales.products), shop.next_period.regressors.copy()
    if not path.on_deal.any():
        return np.full(count, np.nan), regressors
    deals = totals(path.product, path.on_deal, count)

    def mean(values: Floats) -> Floats:
        return totals(path.product, path.on_deal * values, count) / np.where(deals > 0, deals, np.nan)

    passing = {tag for effect, tags in shop.effects.items() if effect.is_passing for tag in tags}
    for i, term in enumerate(shop.design.terms):
        if term in (*passing, FRESH_CUT, *path.calibration.promotions):
            regressors[:, i] = mean(shop.rows.period.regressors[:, i])
    return np.exp(mean(np.log(path.price / path.regular))), regressors


def shop_notes(shop: ShopState) -> list[Note]:
    """Say what the shop's prices were, and what each effect was found to do."""
    notes = [] if shop.first_stage_f is None else [_instrument_note(shop, shop.first_stage_f)]
    if (inflation := shop.path.calibration.inflation).source:
        message = (
            f"The shop's {inflation.source} rise by {inflation.yearly(shop.sales.period_days):.1%} a year. "
            "That "
            "is taken as inflation, and past prices are compared in today's money."
        )
        notes.append(Note("inflation", message))
    if shop.estimates is not None:
        period = shop.sales.period or "period"
        notes += [note for effect in shop.effects for note in effect.notes(shop.path, shop.estimates, period)]
    return notes


def _instrument_note(shop: ShopState, strength: Floats) -> Note:
    names, weak = ", ".join(shop.sales.instruments), int(np.sum(~(strength >= WEAK)))
    size = f"F = {np.median(strength):.1f}" + " for the median product" * (len(strength) > 1)
    message = f"The instrument ({names}) moves price with first-stage {size}."
    if not weak:
        return Note("instrument", message)
    which = f" for {weak:,} of {len(strength):,} products" * (len(strength) > 1)
    result = "the estimate is biased and its error too small" if shop.plain else "it was not used"
    return Note("weak-instrument", f"{message} Under {WEAK:.0f} it is weak{which}, so {result}.")
