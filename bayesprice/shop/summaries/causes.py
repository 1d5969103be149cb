"""What the past prices were, in plain words: deals, inflation, reactions to demand and experiments."""

import numpy as np

from bayesprice.demand.terms import CARRY_OVER, DEAL
from bayesprice.messages import Note
from bayesprice.sales.table import Floats
from bayesprice.shop.design import FRESH_CUT
from bayesprice.shop.hierarchy import BIAS, CARRY, LIFT
from bayesprice.shop.prices.exogeneity import WEAK
from bayesprice.shop.prices.path import promotions
from bayesprice.shop.ragged import filled, owners, totals
from bayesprice.shop.state import ShopState

_CLEAR = 2.0  # standard deviations at which an effect is worth a sentence
_LIFT_SHOWN, _CARRY_SHOWN, _BIAS_SHOWN = 0.05, 0.2, 0.3  # and the sizes


def usual_deal(shop: ShopState) -> tuple[Floats, Floats]:
    """Each product's usual deal: its share of the regular price, or NaN if it had none; and its drivers."""
    sales, design, count = shop.sales, shop.design, len(shop.sales.products)
    if shop.past is None or not shop.past.on_deal.any():
        return np.full(count, np.nan), shop.next_period.regressors
    on_deal, owner = shop.past.on_deal, owners(sales)
    deals = totals(owner, on_deal, count)

    def mean(values: Floats) -> Floats:
        return totals(owner, on_deal * values, count) / np.where(deals > 0, deals, np.nan)

    regular = filled(sales, np.where(on_deal, np.nan, shop.past.price), 1.0)
    depth, regressors = (
        mean(np.log(np.where(on_deal, shop.past.price / regular, 1.0))),
        shop.next_period.regressors.copy(),
    )
    for i, term in enumerate(design.terms):
        if term in (DEAL, FRESH_CUT, *promotions(sales)):
            regressors[:, i] = mean(shop.rows.period.regressors[:, i])
    regressors[:, design.terms.index(CARRY_OVER)] = depth
    return np.exp(depth), regressors


def shop_notes(shop: ShopState) -> list[Note]:
    notes = [] if shop.strength is None else [_instrument_note(shop, shop.strength)]
    if shop.past is None or shop.pooled is None:
        return notes
    past, (_, mean, sd), period = shop.past, shop.pooled, shop.sales.period or "period"
    is_clear = np.abs(mean) > _CLEAR * sd
    if past.on_deal.any():
        lift = f" Besides its price, a deal changes sales by {np.expm1(mean[LIFT]):+.0%}."
        message = (
            f"{past.on_deal.mean():.1%} of past prices were deals, which are kept apart from regular prices."
        )
        notes.append(Note("deals", message + lift * bool(is_clear[LIFT] and abs(mean[LIFT]) > _LIFT_SHOWN)))
    if is_clear[CARRY] and mean[CARRY] < -_CARRY_SHOWN:
        message = (
            f"A cut borrows sales from later {period}s: a fresh one of 10% sells "
            f"{0.9 ** mean[CARRY] - 1:.0%} more than one that has lasted. "
            "Elasticities, prices and gains are for the lasting effect alone."
        )
        notes.append(Note("carry-over", message))
    if past.inflation.source:
        message = (
            f"The shop's {past.inflation.source} rise by {past.inflation.yearly:.1%} a year. That is "
            "taken as inflation, and past prices are compared in today's money."
        )
        notes.append(Note("inflation", message))
    if past.advised_periods:
        message = (
            f"Earlier advice covers {past.advised_periods:,} {period}{'s' * (past.advised_periods > 1)}, "
            "and its random parts show what a price really does."
        )
        if past.tracks.followed[0] < 0.9:
            message += f" About {past.tracks.followed[0]:.0%} of its moves were made."
        notes.append(Note("experiment", message))
    if is_clear[BIAS] and abs(mean[BIAS]) > _BIAS_SHOWN:
        way = "less" if mean[BIAS] > 0 else "more"
        message = (
            f"Your own past prices make demand look {way} sensitive than it is, by {abs(mean[BIAS]):.1f} in "
            "elasticity. The figures are corrected for that."
        )
        notes.append(Note("history-misleads", message))
    elif past.tracks.reaction[0] > 0.5:
        message = (
            "Past prices seem to have followed demand, so they say little of how demand follows price, "
            "and the intervals are wide. Prices with a random part will tell: keep a --journal."
        )
        notes.append(Note("history-doubted", message))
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
