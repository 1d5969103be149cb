"""The objective's value of information: which prices are tested now, and by how much.

A test moves a price up or down by a coin, and holds it until it can be read. It teaches the product's own
elasticity, and the part that the whole shop shares, such as how far its history misleads. A doubt of variance
v about an elasticity e costs v / 2e² of the profit in each period, and a lesson that adds g times its
precision brings back the share g / (1 + g) of that.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayesprice.policies.limits import Limits
from bayesprice.pricing.constraints import unless_trifling
from bayesprice.pricing.guardrails import TEST_MOVE, Guardrails
from bayesprice.pricing.objective import SERVES, Objective
from bayesprice.runtime.batching import Indices
from bayesprice.sales.table import Floats

_SIZES = np.array([0.0, 0.03, 0.05, 0.075, 0.1])  # of the random part, as shares of the price
_USED = 0.6  # of a lesson's worth by formula: a later price follows it only where a move pays for itself
_RESENTED = 0.6  # of what a lasting rise loses to loss aversion, which falls within a test's length
_LONGEST = 520  # periods that a lesson is counted for
_MOST_TESTED = 0.1  # the share of a shop's products that may be under test at once
_FEW, _FEW_IN_DOUBT = 2, 4  # or else this many; and this many whose sales cannot say which way to go
_FEWEST_UNITS = 25.0  # that a product must sell during a test, for chance not to drown it
_BUDGET = 0.005  # of a period's profit, the most that tests may cost in it
_LEAST_DRIFT = 0.01  # of the noise's variance, a period: a level that looks steady still has its spells


class Experiment(NamedTuple):
    """Each product's part in the tests that begin now."""

    prices: (
        Floats  # [2, product]: if its coin says down, and up. Both are the objective's if it is not tested
    )
    is_tested: np.ndarray
    given_up: Floats  # in a period, on average over the coin
    expected_back: Floats  # over the later periods, net of the test's further ones

    @classmethod
    def none(cls, price: Floats) -> "Experiment":
        """Return the experiment that leaves these prices [product] as they are."""
        return cls(np.stack([price, price]), np.zeros(len(price), bool), 0 * price, 0 * price)


def experiment(
    objective: Objective,
    price: Floats,
    limits: Limits,
    rails: Guardrails,
    unit: Indices,
    is_candidate: np.ndarray,
    in_doubt: np.ndarray,
    remaining: int,
) -> Experiment:
    """Choose the tests whose lessons are worth more than they cost, the best first.

    Args:
        objective: without its charge for risk, since the coins of different tests cancel out.
        price: the best prices if nothing were to be learnt. Shape [product], as are the other arrays.
        limits: on each price.
        rails: say how long a new price stands, and which are still being read.
        unit: a number that products share if they share a coin, and so are tested together.
        is_candidate: the products that may be tested.
        in_doubt: those whose sales cannot say which way to go. The largest are tested whatever the formula
            says.
        remaining: the periods after this one.
    """
    posterior, profit, gap = objective.posterior, objective.profit, rails.gap
    is_candidate = is_candidate & (profit > 0) & (posterior.regular_units * gap >= _FEWEST_UNITS)
    later, regular = min(remaining + 1 - gap, _LONGEST), posterior.regular
    if later <= 0 or not is_candidate.any():
        return Experiment.none(price)
    wanted = price * (1 + _SIZES[:, None, None] * np.array([-1.0, 1.0])[:, None])  # [size, 2, product]
    pairs = np.where(is_candidate, unless_trifling(limits, regular, limits.nearest(wanted)), price)
    pairs[0] = price

    together, is_joint = posterior.with_substitutes_moving(), np.bincount(unit)[unit] > 1
    elasticity = np.minimum(np.nan_to_num(together.mean), -1.0)
    shared = np.nan_to_num(np.sum(together.common[:, posterior.scopes.shop] ** 2, axis=1))
    own, precision = np.nan_to_num(together.variance) - shared, _precision(objective, gap)
    lasting = replace(objective, rise_cost=0.0)
    lost = -lasting.marginal(price, pairs.reshape(-1, len(price)).T).T.reshape(pairs.shape).mean(axis=1)
    # Substitutes that move together lose less to each other.
    lost = np.maximum(np.nan_to_num(lost), 0.0) * np.where(
        is_joint, (elasticity / np.minimum(posterior.elasticity, elasticity)), 1.0
    )
    lost = np.where(is_candidate, lost, 0.0)
    taught = precision * (np.mean(np.log(pairs / regular) ** 2, axis=1) + rails.running**2)
    own_worth = _USED * later * profit * own / (2 * elasticity**2) * (1 - 1 / (1 + own * taught))
    information = shared * taught / (1 + own * taught)
    changes = 1 + (np.abs(price / regular - 1) < 1e-9)  # there and back, or only back
    # Either side of the coin has a rise: at the test's start, or at its end.
    resented = _RESENTED * objective.rise_cost * profit * np.log(pairs[:, 1] / pairs[:, 0]) / 2
    serves = min(remaining + 1, SERVES[1])
    costs = gap * lost + (_SIZES > 0)[:, None] * changes * objective.fixed_cost * serves
    costs += resented * max(serves, SERVES[0])
    stake = _USED * later * np.sum(profit * shared / (2 * elasticity**2))

    def by_unit(table: Floats) -> Floats:
        return np.stack([np.bincount(unit, row) for row in table - table[0]])

    net, gained, spent, members = (
        by_unit(own_worth - costs),
        by_unit(information),
        by_unit(lost),
        np.bincount(unit, is_candidate),
    )
    room = max(_MOST_TESTED * len(price), _FEW) - np.count_nonzero(rails.running)
    sizes, worth, known, budget = (
        np.zeros(len(members), int),
        np.zeros(len(members)),
        information[0].sum(),
        _BUDGET * profit.sum(),
    )
    is_forced = np.zeros(len(price), bool)
    forced = np.flatnonzero(is_candidate & in_doubt)
    most = max(_MOST_TESTED * len(price), _FEW_IN_DOUBT) - np.count_nonzero(rails.running)
    is_forced[forced[np.argsort(-profit[forced], kind="stable")][: max(int(most), 0)]] = True
    room, known = (
        min(room, most - is_forced.sum()),
        known + np.sum(is_forced * information[np.searchsorted(_SIZES, TEST_MOVE)]),
    )

    def values(units: Indices | int | slice) -> Floats:
        found = net[:, units] + stake * (1 / (1 + known) - 1 / (1 + known + gained[:, units]))
        return np.where(spent[:, units] <= budget, found, -np.inf)

    first = np.where(
        np.bincount(unit, in_doubt) == 0, values(slice(None)).max(axis=0) / np.maximum(members, 1), 0.0
    )
    for one in np.argsort(-first, kind="stable")[: np.count_nonzero(first > 0)].tolist():
        if room < 1:
            break
        sizes[one] = best = int(values(one).argmax())
        worth[one] = values(one)[best] + spent[best, one]
        known, budget, room = (
            known + gained[best, one],
            budget - spent[best, one],
            room - members[one] * (best > 0),
        )

    # A product in doubt that moves anyway is tested by that move.
    size = np.where(is_forced & (changes > 1), np.searchsorted(_SIZES, TEST_MOVE), sizes[unit] * is_candidate)
    everyone = np.arange(len(price))
    chosen, given_up = pairs[size, :, everyone].T, lost[size, everyone]
    stays = np.isclose(chosen, regular, rtol=1e-9, atol=0)
    chosen = np.where(is_forced & stays & ~stays[::-1], chosen[::-1], chosen)  # a test must move
    share = given_up / np.maximum(np.bincount(unit, given_up)[unit], 1e-300)
    return Experiment(
        chosen, is_forced | (size > 0), given_up, np.where(is_forced, np.nan, worth[unit] * share)
    )


def _precision(objective: Objective, periods: int) -> Floats:
    """Of an elasticity, from a unit step held k periods: 1 / (σ² / k + √(σ² q) + q k / 3), with drift q."""
    noise = np.nan_to_num(objective.posterior.table.noise, nan=np.inf).clip(1e-6, 1e6)
    drift = np.fmax(objective.posterior.table.drift, _LEAST_DRIFT * noise)
    return 1 / (noise / periods + np.sqrt(noise * drift) + drift * periods / 3)
