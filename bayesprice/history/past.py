"""Reads a table's prices for their causes: deals, our own moves, inflation, instruments and demand itself."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesprice.demand.terms import ADVISED, CARRY_OVER, DEAL, RANDOM
from bayesprice.history import chance, moves
from bayesprice.history.deals import Deals, find_deals
from bayesprice.history.inflation import Inflation, find_inflation
from bayesprice.history.moves import Advice
from bayesprice.history.ragged import cumulated, filled, last_rows, latest, owners, places, quantiles, rises
from bayesprice.history.regressions import WEAK, find_doubt, first_stage
from bayesprice.history.tracks import Tracks, promotion
from bayesprice.sales.table import WHOLE_FILE, Floats, Sales

_HALF_LIFE_DAYS = 7.0  # of shoppers' memory of a price, and of what they stocked up. At least one period
_DEALS_GO_ON = 0.25  # dips against the coin, over dips with it, above which deals went on beside our moves
_SUSPECTED = 0.9  # whoever names an instrument believes that prices followed demand
_ARMS_LEEWAY = 1e-3  # no bias, but for a prior that must have some spread


@dataclass(frozen=True)
class Past:
    """What the prices of a table were."""

    price: Floats  # per row, in the money of the period to be priced
    on_deal: np.ndarray  # per row
    on_show: Floats  # per row: 1 on deal, or else how far a column shows a promotion
    drivers: dict[str, Floats]  # per row, for each pooled term that is not a shape
    tracks: Tracks
    inflation: Inflation
    advised_periods: int  # in which our own moves were made
    strength: Floats | None  # per product: the instruments' first-stage F


class _Ours(NamedTuple):
    """Per row."""

    is_advised: np.ndarray
    is_ours: np.ndarray
    move: Floats  # in logs, where it is ours
    random: Floats  # the random part in force, in money; NaN where it is as before


def read_past(sales: Sales, advice: Advice | None, seed: int) -> Past:
    """`advice` is a journal's, for each row."""
    owner, count, on_sale = owners(sales), len(sales.products), sales.price > 0
    charged = filled(sales, np.where(on_sale, sales.price, np.nan), 1.0)
    log_price, values = np.log(charged), {name: one.values for name, one in sales.covariates.items()}
    promoted = promotion(values, promotions(sales), len(owner))
    if advice is None or np.isnan(advice.price).all():
        ours, followed = _recognised(sales, charged, promoted > 0, seed), 1.0
    else:
        is_ours, (random, followed) = advice.is_followed(sales.price), moves.journalled(sales, advice)
        ours = _Ours(
            np.isfinite(advice.price), is_ours, np.where(is_ours, np.log(charged / advice.regular), 0), random
        )
    deals = find_deals(sales, log_price - cumulated(sales, ours.move), promoted > 0)
    on_deal = deals.on & ~ours.is_ours & (not sales.are_arms)
    regular = np.maximum(filled(sales, np.where(on_deal, np.nan, charged), 1.0), charged)
    by_seller = (latest(sales, ours.is_advised) < sales.offsets[owner]) & on_sale
    inflation = find_inflation(sales, np.log(regular), by_seller)
    deflator = np.exp(-inflation.log_level)
    real, everyone = charged * deflator, np.where(on_sale, charged * deflator, np.nan)
    usual = quantiles(owner, np.where(by_seller, everyone, np.nan), count, 0.5)
    usual = np.nan_to_num(np.where(np.isnan(usual), quantiles(owner, everyone, count, 0.5), usual), nan=1.0)

    relative, used = real / usual[owner], on_sale & (True if sales.stock is None else ~(sales.stock <= 0))
    doubt = find_doubt(sales, relative, on_deal, list(values.values()), used & by_seller)
    if sales.are_arms:  # their prices were assigned, and so did not follow demand
        doubt = doubt._replace(reaction=0.0, leeway=_ARMS_LEEWAY)
    own = cumulated(sales, -np.expm1(-ours.move) * relative)
    random, strength = filled(sales, ours.random * deflator / usual[owner], 0.0, backwards=False), None
    drivers = {DEAL: on_deal * (1 - promoted), ADVISED: own - random, RANDOM: random}
    if sales.instruments:
        stage = first_stage(sales, relative, [*values.values(), 1.0 * on_deal, sales.time, own], used)
        drivers[RANDOM] = random + stage.fitted * (stage.strength >= WEAK)[owner]
        strength = stage.strength
        if np.any(strength >= WEAK):
            doubt = doubt._replace(reaction=max(doubt.reaction, _SUSPECTED))
    # Where regular prices followed demand, what came after their changes says nothing of stocking up.
    sellers = np.where(ours.is_ours, 0.0, rises(sales, np.log(regular * deflator)))
    fading = 0.5 ** min((sales.period_days or _HALF_LIFE_DAYS) / _HALF_LIFE_DAYS, 1.0)
    drivers[CARRY_OVER] = _faded(sales, rises(sales, np.log(real)) - doubt.reaction * sellers, fading)
    drivers[CARRY_OVER] *= not sales.are_arms

    ones, has_price = (
        np.ones(count),
        last_rows(sales, (latest(sales, on_sale) >= sales.offsets[owner]).astype(float)),
    )
    tracks = Tracks(
        last=has_price * last_rows(sales, charged),
        regular=has_price * last_rows(sales, regular),
        run=last_rows(sales, np.array(np.arange(len(owner)) - latest(sales, ~on_deal), np.float64)),
        carry_over=last_rows(sales, drivers[CARRY_OVER]),
        own=last_rows(sales, drivers[ADVISED] + drivers[RANDOM]),
        random=last_rows(sales, drivers[RANDOM]),
        level=ones,
        usual=usual,
        straight=doubt.rough,
        least_depth=deals.least_depth,
        longest=deals.longest,
        fading=fading * ones,
        inflation=inflation.rate * ones,
        followed=followed * ones,
        reaction=doubt.reaction * ones,
        leeway=doubt.leeway * ones,
    )
    periods = len(np.unique(sales.time[ours.is_advised]))
    return Past(
        sales.price * deflator,
        on_deal,
        np.maximum(on_deal, promoted),
        drivers,
        tracks,
        inflation,
        periods,
        strength,
    )


def promotions(sales: Sales) -> list[str]:
    """The covariates that may be promotions: switches that are off more often than not."""
    return [
        name
        for name, one in sales.covariates.items()
        if one.is_switch and "=" not in name and np.mean(one.values > 0) < 0.6
    ]


def _recognised(sales: Sales, charged: Floats, promoted: np.ndarray, seed: int) -> _Ours:
    """Our moves as the coins show them. Those that went the coin's way stand for the random part."""
    log_price = np.log(charged)
    periods, owner = chance.period_numbers(chance.period_zero(sales), sales.time), owners(sales)
    count, tried = len(sales.products), []
    labels = sales.labels.get("category", [WHOLE_FILE] * count), sales.labels.get("zone", [""] * count)
    for names in dict.fromkeys([tuple(sales.products), chance.shelf_names(sales.products, *labels)]):
        coins = chance.coins(seed, names, periods, owner)
        tossed_for = np.unique(names, return_inverse=True)[1]
        tried.append((moves.recognised(sales, log_price, coins, tossed_for), coins))
    (is_advised, coins), nothing = max(tried, key=lambda one: one[0].sum()), np.zeros(len(owner))
    if not is_advised.any():
        return _Ours(is_advised, is_advised, nothing, nothing)
    deals: Deals = find_deals(sales, log_price, promoted)
    begins = deals.on & ~np.roll(deals.on, 1) & is_advised & (rises(sales, log_price) < 0)
    go_on = np.sum(begins & (coins > 0)) > _DEALS_GO_ON * np.sum(begins & (coins < 0))
    on_deal = deals.on & (~is_advised | go_on | promoted)
    regular = filled(sales, np.where(on_deal, np.nan, charged), 1.0)
    is_ours = is_advised & ~on_deal & (places(sales) > 0)
    move = np.where(is_ours, rises(sales, np.log(regular)), 0.0)
    return _Ours(is_advised, is_ours, move, cumulated(sales, (move * coins > 0) * rises(sales, regular)))


def _faded(sales: Sales, changes: Floats, fading: float) -> Floats:
    """cₜ = Σ fading^(t − s) · changeₛ over s ≤ t, by doubling the reach."""
    place, reach = places(sales), 1
    while fading**reach > 1e-6 and reach <= place.max(initial=0):
        left = fading ** np.maximum(sales.time - np.roll(sales.time, reach), 0.0)
        changes, reach = changes + np.where(place >= reach, left * np.roll(changes, reach), 0.0), 2 * reach
    return changes
