"""`simulate --market FILE`: what each policy would earn in this shop, if the fitted model is right."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayesprice.commands.simulation_result import Simulation, standard_error, with_error
from bayesprice.fitting.rows import period_for
from bayesprice.messages import InputError, Note
from bayesprice.policies.blind import fixed
from bayesprice.policies.limits import Limits
from bayesprice.policies.situation import Policy
from bayesprice.pricing.advice import NO_COST
from bayesprice.pricing.constraints import Constraints, bounds
from bayesprice.pricing.opening import Opening, open_shop
from bayesprice.runtime.batching import map_products
from bayesprice.runtime.progress import progress
from bayesprice.runtime.pytree import take
from bayesprice.simulation.posterior import PosteriorMarket
from bayesprice.simulation.tally import ShopTally, Tally

KEEP = "fixed"  # with no price, it keeps today's
_MOST_NAMED = 5
_ASSUMED = Note(
    "model-assumed",
    "Each run draws every product's demand from its posterior, and holds it as it is expected next period. "
    "These figures are only as right as that model.",
)


def simulate_shop(
    source: Any,
    flags: Mapping[str, Any],
    policies: Mapping[str, Policy],
    runs: int,
    play: Callable[..., Tally],
) -> Simulation:
    """Sum over the products. `play` is `tally_runs` with the season's settings filled in."""
    opening = open_shop(source, **flags)
    markets, policies = _markets(opening), {**policies, KEEP: fixed()}
    totals, played = {name: ShopTally() for name in policies}, []
    with progress("Simulating", len(markets) * len(policies) * runs) as advance:
        for product, market in markets.items():
            # Test moves are for a policy that is learning. One told to hold a price holds it.
            tallies = {
                name: play(
                    policy,
                    replace(market, cautious=name.partition(":")[0] != KEEP),
                    first_run=product * runs,
                    advance=advance,
                )
                for name, policy in policies.items()
            }
            if all(tally.is_finite for tally in tallies.values()):
                played.append(product)
                for name, tally in tallies.items():
                    totals[name].add(_without_tax(tally, opening.shop.sales.tax[product]))
    sales = opening.shop.sales
    left_out = [sales.products[i] for i in np.setdiff1d(opening.request.shown, played)]
    if not played:
        raise InputError(f"{sales.source}: {_left_out(left_out)}")
    tallies = {name: total.tally() for name, total in totals.items()}
    notes = [NO_COST] * (not opening.settings.has_cost) + [*gain_notes(tallies), _ASSUMED]
    notes += [Note("not-priced", _left_out(left_out))] * bool(left_out)
    label = f"{sales.source}, {len(played):,} product{'s' * (len(played) > 1)}"
    return Simulation(label, tallies, bool(np.any(opening.constraints.cost > 0)), tuple(notes))


def gain_notes(tallies: Mapping[str, Tally]) -> list[Note]:
    """What each policy adds to keeping today's prices."""
    return [_gain(name, tally, tallies[KEEP]) for name, tally in tallies.items() if name != KEEP]


def _without_tax(tally: Tally, rate: float) -> Tally:
    """The season is played in shelf prices and in costs with tax, so all its money holds tax."""
    kept, mean, seasons, paths = 1 / (1 + float(rate)), tally.mean, tally.seasons, tally.paths
    return replace(
        tally,
        mean=mean._replace(total=kept * mean.total),
        total_variance=kept**2 * tally.total_variance,
        seasons=seasons._replace(total=kept * seasons.total, best=kept * seasons.best),
        paths=paths and paths._replace(total=kept * paths.total),
    )


def _markets(opening: Opening) -> dict[int, PosteriorMarket]:
    """Each product that can be priced at a profit, with its limits held where they are today."""
    markets, shown = {}, set(opening.request.shown.tolist()) - opening.faults.keys()
    for group in opening.shop.groups:
        constraints = take(opening.constraints, group.products)
        limits = map_products(_season_limits, constraints, group.posterior.ledger.last_price)
        constraints = replace(constraints, floor=limits.low, ceiling=limits.high)
        coming = take(period_for(opening.shop.coming, group.model), group.products)
        for place, product in enumerate(group.products.tolist()):
            if product in shown and limits.high[place] > constraints.cost[place]:
                markets[product] = PosteriorMarket(*take((group.belief, coming, constraints), place), True)
    return markets


def _season_limits(_: None, constraints: Constraints, last_price: Any) -> Limits:
    unlimited: Any = np.inf
    return bounds(constraints, last_price, unlimited, unlimited).season


def _left_out(products: list[str]) -> str:
    more = f" and {len(products) - _MOST_NAMED:,} more" if len(products) > _MOST_NAMED else ""
    return (
        f"Left out: {', '.join(products[:_MOST_NAMED])}{more}. A product needs usable sales, and an allowed "
        "price above its cost; recommend says what each one lacks."
    )


def _gain(name: str, tally: Tally, kept: Tally) -> Note:
    gains = np.asarray(tally.seasons.total - kept.seasons.total)
    side = "more" if gains.mean() >= 0 else "less"
    return Note(
        "gain",
        f"{name} earns {with_error(abs(gains.mean()), standard_error(gains))} {side} a season than keeping "
        f"today's prices ({KEEP}), and is ahead in {np.mean(gains > 0):.0%} of runs.",
    )
