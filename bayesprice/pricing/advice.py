"""Each product's decision as figures, a reason and notes."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from bayesprice.findings.products import Finding
from bayesprice.fitting.pooling import variance_of_sum
from bayesprice.history.ragged import extremes, owners
from bayesprice.messages import Note, price_text
from bayesprice.pricing.decision import SMALLEST_MOVE, TEST_MOVE
from bayesprice.pricing.opening import Opening
from bayesprice.pricing.run_down import LONGEST_PATH
from bayesprice.pricing.settings import Settings
from bayesprice.pricing.shop_rules import CONFLICT
from bayesprice.runtime.batching import Indices, in_order
from bayesprice.sales.table import Floats

_UNUSUAL = 1.25  # a last price this many times the usual one, or its inverse
_REACH = 1.645  # standard deviations on each side of a 90% interval
_MAY_SELL_OUT = 0.1  # the chance from which a rise is put down to stock running short
_TEST_CAUSES = {
    "few-periods": "too few periods",
    "no-price-variation": "price hardly moved",
    "rising-demand": "sales rose with price",
    "price-moves-with-covariate": "effects are mixed up",
}

NO_COST = Note(
    "no-cost",
    "No cost was given, so these prices maximise revenue, not profit, and a cut may lose money. "
    "Give --cost COL, --cost NUMBER or --margin 40%.",
)


class _State(NamedTuple):
    """How a price came about."""

    is_possible: bool
    is_test: bool
    explores: bool
    is_unsure: bool
    overruled: bool
    beyond: int
    is_random: bool
    is_held: bool
    clears: bool
    lowest_seen: float
    alone: float  # its best price if it had no rivals; NaN if they do not matter
    rule: str  # the flag of the shop's rule that set it, if one did


class Advised(NamedTuple):
    products: list[Finding]
    random: Floats  # the part of each price that came by chance
    variance: Floats  # of each gain
    common: Floats  # [product, common]: the loadings of the part of it that products share
    parent: np.ndarray  # each one's product, of which it may be one zone
    rules_cost: Floats | None  # what the shop's rules give up on each, if there are any

    def promise(self, products: Indices) -> tuple[float, float, float]:
        """The gain of these products together, and the ends of its 90% interval."""
        gains = np.array([self.products[i]["expected_gain"] for i in products])
        counted = products[np.isfinite(gains)]
        variance = variance_of_sum(self.variance[counted], self.common[counted], self.parent[counted])
        total, reach = float(np.nansum(gains)), _REACH * math.sqrt(variance)
        return total, total - reach, total + reach


def advise(opening: Opening, findings: list[Finding]) -> Advised:
    """Each product's findings, with its price."""
    shop, sales, kept = opening.shop, opening.shop.sales, 1 / (1 + opening.shop.sales.tax)
    played = opening.round
    decisions, tossed, settled = played.decisions, played.experiment, played.settled
    last, regular = in_order(
        [
            (group.products, (group.belief.ledger.last_price, group.posterior.ledger.last_price))
            for group in shop.groups
        ]
    )
    price, myopic, low, high = map(tidy, (settled.price, decisions.myopic_price, settled.low, settled.high))
    for i in np.flatnonzero(decisions.is_possible & ~((low <= price) & (price <= high))).tolist():
        raise RuntimeError(
            f"The price of {sales.products[i]!r} fell outside its limits. This is a bug in bayesprice."
        )
    cost, gain, units = opening.constraints.cost, played.gains, played.gains.units
    has_spread = np.isfinite([finding["elasticity_low"] for finding in findings]) | (price == regular)
    variance, joins = np.where(has_spread, gain.variance, np.nan) * kept**2, tossed.expected_back > 0
    mean = kept * np.where(np.abs(price - regular) > 1e-9 * price, gain.mean, 0.0)
    with np.errstate(all="ignore"):
        change, extra = price / regular - 1, units - gain.regular_units
        # The margin at the regular price above which a cut pays.
        needed = np.where((change < 0) & (extra > 0), -change * units / extra, np.nan)
    known = {
        "last_price": np.where(last > 0, last, np.nan),
        "regular_price": np.where(regular > 0, regular, np.nan),
        "cost": kept * cost,
        "usual_price": shop.design.usual_price,
        "tax": sales.tax,
    }
    figures = {
        "price": price,
        "change": change,
        "myopic_price": myopic,
        "min_price": low,
        "max_price": high,
        "expected_units": units,
        "expected_profit": kept * (price - cost) * units,
        "expected_gain": mean,
        "expected_gain_low": mean - _REACH * np.sqrt(variance),
        "expected_gain_high": mean + _REACH * np.sqrt(variance),
        "given_up": kept * (decisions.given_up + tossed.given_up),
        "expected_back": kept
        * np.where(
            joins, np.nan_to_num(decisions.expected_back) + tossed.expected_back, decisions.expected_back
        ),
        "margin_needed": needed,
    }
    lowest = extremes(owners(sales), np.where(sales.price > 0, sales.price, np.nan), len(price))[0]
    known, figures = known | _stock(opening), figures | _stock_ahead(opening)
    flags = (decisions.is_possible, decisions.is_test, decisions.explores | joins, decisions.is_unsure)
    more = (
        settled.random != 0,
        played.occasions.is_held,
        decisions.clears,
        lowest,
        played.joint.alone,
        settled.rule,
    )
    states = map(_State._make, _rows([*flags, decisions.overruled, decisions.beyond, *more]))
    advice = []
    for i, (finding, state, row) in enumerate(
        zip(findings, states, _rows([*known.values(), *figures.values()]), strict=True)
    ):
        one = {**finding, **dict(zip([*known, *figures], row, strict=True))}
        fault = opening.faults.get(i) or settled.conflicts.get(i)
        if fault is None and not state.is_possible:
            fault = (
                f"No allowed price lies between its limits, {price_text(low[i])} and {price_text(high[i])}. "
                "Widen them, or change --ending or --price-step."
            )
        advice.append(
            _priced(one, state, opening.settings) if fault is None else _unpriced(one, list(figures), fault)
        )
    parent = np.array(sales.labels.get("product", sales.products), str)
    cost_of_rules = None if settled.cost is None else kept * settled.cost
    return Advised(advice, settled.random, variance, kept[:, None] * gain.common, parent, cost_of_rules)


def _stock(opening: Opening) -> dict[str, Floats]:
    amounts = opening.shop.sales.amounts
    if "periods_left" not in amounts:
        return {}
    periods = amounts["periods_left"]
    return {"stock": np.where(np.isnan(periods), np.nan, amounts["stock_now"]), "periods_left": periods}


def _stock_ahead(opening: Opening) -> dict[str, Any]:
    """Where some stock is limited: what becomes of it. NaN for a product that is restocked."""
    stock, ahead = opening.constraints.stock, opening.round.run_down
    if stock is None or ahead is None:
        return {}
    figures = {
        "expected_left": ahead.left[:, -1],
        "expected_left_low": ahead.left_low[:, -1],
        "expected_left_high": ahead.left_high[:, -1],
        "sell_out_chance": ahead.sells_out,
    }
    paths, settled = (
        np.full(len(stock.left), np.nan).astype(object),
        tidy(ahead.path.ravel()).reshape(ahead.path.shape),
    )
    for i in np.flatnonzero(stock.periods).tolist():
        periods = int(min(stock.periods[i], LONGEST_PATH))
        paths[i] = settled[i, :periods].tolist() + [float(settled[i, -1])] * (periods - len(settled[i]))
    return {key: np.where(stock.periods > 0, one, np.nan) for key, one in figures.items()} | {
        "planned_prices": paths
    }


def money(amount: float) -> str:
    if not 0.1 <= abs(amount) < 1e12:
        return f"{amount:z.2g}"
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.2f}"


def tidy(prices: Floats) -> Floats:
    """Without the rounding noise that makes 2.99 print as 2.9899999999999998."""
    return np.array([float(f"{price:.13g}") for price in prices.tolist()])


def _rows(columns: list[Any]) -> Iterator[tuple[Any, ...]]:
    return zip(*(column.tolist() for column in columns), strict=True)


def _unpriced(known: Finding, figures: list[str], fault: str) -> Finding:
    blanks = dict.fromkeys(figures, math.nan)
    if math.isnan(known["last_price"]):
        blanks |= dict.fromkeys(("cost", "usual_price"), math.nan)
    conflict = [Note("rules-conflict", fault)] if fault.startswith(CONFLICT) else []
    first = Note("not-priced", "No price obeys all its rules." if conflict else fault)
    notes = list(dict.fromkeys([first, *conflict, *known.pop("notes")]))
    return {**known, **blanks, "action": "none", "reason": "Not priced: see its note", "notes": notes}


def _priced(advice: Finding, decision: _State, settings: Settings) -> Finding:
    notes = advice.pop("notes")
    action, reason = _reason(advice, decision, {note.code for note in notes})
    if _is_held_up(advice, decision):
        reason += "; held up for rival products"
    if advice["regular_price"] != advice["last_price"]:
        reason += "; ends a deal"
    return {
        **advice,
        "action": action,
        "reason": reason,
        "notes": notes + _notes(advice, decision, action, settings),
    }


def _is_held_up(advice: Finding, decision: _State) -> bool:
    is_free = not (decision.is_held or decision.is_test or decision.clears or decision.rule)
    return is_free and min(advice["price"], advice["myopic_price"]) > (1 + 2 * SMALLEST_MOVE) * decision.alone


def _reason(advice: Finding, decision: _State, codes: set[str]) -> tuple[str, str]:
    change = advice["change"]
    holds = abs(change) < SMALLEST_MOVE * (1 - 1e-9)
    if decision.is_held:
        return (
            ("hold", "Held for comparison") if holds else ("limit", "Held for comparison, within its limits")
        )
    if decision.rule:
        gain = advice["expected_gain"]
        if abs(change) < 1e-9:
            return "hold", f"Hold: by {decision.rule}"
        if gain > 0:
            return "earn", f"Earning: {money(gain)} more, within {decision.rule}"
        return "limit", f"Moved to meet {decision.rule}"
    if decision.clears:
        aim = (
            "to make its stock last"
            if advice["sell_out_chance"] > _MAY_SELL_OUT
            else "to earn more on its stock"
        )
        limited = ", at its limit" * bool(decision.beyond)
        if holds:
            return "hold", f"Hold: best for its stock{limited}"
        return "earn", f"Marked down to sell its stock{limited}" if change < 0 else f"Raised {aim}{limited}"
    if decision.is_test:
        cause = next((cause for code, cause in _TEST_CAUSES.items() if code in codes), "weak evidence")
        if abs(change) > TEST_MOVE * (1 + 1e-9):
            return "limit", f"Moved to meet its limits; {cause}"
        return ("hold", f"Hold: {cause}") if holds else ("test", f"Test move: {cause}")
    if decision.explores:
        back = f", should return {money(advice['expected_back'])}" if advice["expected_back"] > 0 else ""
        gain = advice["expected_gain"]
        lead = f"Earning: {money(gain)} more; exploring" if gain > advice["given_up"] else "Exploring:"
        return "explore", f"{lead} costs {money(advice['given_up'])}{back}"
    if holds and decision.is_unsure:
        return "hold", "Hold: a move is too little likely to pay"
    if holds:
        return "hold", "Hold: at its limit" if decision.beyond else "Hold: at or near the best price"
    if (
        not advice["min_price"] <= advice["regular_price"] <= advice["max_price"]
        and advice["expected_gain"] < 0
    ):
        return "limit", "Moved to meet its limits"
    if advice["expected_gain"] <= 0:
        among = "the likely demand curves" if math.isnan(decision.alone) else "its category"
        return "earn", f"Earning: best across {among}"
    limited = ", at its limit" if decision.beyond else ""
    return "earn", f"Earning: {money(advice['expected_gain'])} more{limited}"


def _notes(advice: Finding, decision: _State, action: str, settings: Settings) -> list[Note]:
    last, usual, notes = advice["regular_price"], advice["usual_price"], []
    cost, the_cost = (
        advice["cost"] * (1 + advice["tax"]),
        ("the salvage" if advice.get("periods_left", 0) > 0 else "the cost")
        + " with tax" * (advice["tax"] > 0),
    )

    def add(code: str, message: str) -> None:
        notes.append(Note(code, message))

    if last != advice["last_price"]:
        add(
            "on-deal",
            f"The last price, {price_text(advice['last_price'])}, was a deal. The change and the gain "
            f"start from the regular price, {price_text(last)}: ending a deal is no gain of ours.",
        )
    if action == "test":
        add(
            "test-move",
            "The sales cannot say which way to go, so this is a test move of at most 5%, to find out.",
        )
    if action == "explore":
        back = (
            f", and expects {money(advice['expected_back'])} back later"
            if advice["expected_back"] > 0
            else ""
        )
        add(
            "exploring",
            f"The best price for this period alone is {price_text(advice['myopic_price'])}. "
            f"To learn more, this one gives up {money(advice['given_up'])}{back}."
            + " Part of the move is random, so that its effect is the price's alone."
            * decision.is_random,
        )
    if _is_held_up(advice, decision):
        add(
            "held-up",
            f"By itself it would earn most at {price_text(decision.alone)}, but much of what a lower price "
            "sells is taken from your other products in its category.",
        )
    if decision.beyond and not (decision.is_test or decision.is_held or decision.rule):
        side, limit = (
            ("above the highest", advice["max_price"])
            if decision.beyond > 0
            else ("below the lowest", advice["min_price"])
        )
        add("at-limit", f"The best price looks to be {side} allowed this period, {price_text(limit)}.")
    break_even = -last / (last - cost) if last > cost else -math.inf
    is_own = action == "earn" and math.isnan(decision.alone) and not (decision.rule or decision.clears)
    if is_own and advice["elasticity_low"] < break_even < advice["elasticity_high"]:
        add(
            "direction-unsure",
            f"This is the best bet, but the other way could be right: the interval includes "
            f"{break_even:.2f}, the elasticity at which the last price is best.",
        )
    planned = advice.get("planned_prices")
    is_dated = isinstance(planned, list)
    if isinstance(planned, list) and min(planned) < min(decision.lowest_seen, last) * (1 - SMALLEST_MOVE):
        add(
            "beyond-prices-seen",
            f"To clear the stock, the plan goes down to {price_text(min(planned))}. No price under "
            f"{price_text(decision.lowest_seen)} has been tried, so its sales are a guess. "
            "--min-price sets a floor.",
        )
    if not (settings.has_cost or is_dated) and advice["change"] < 0:
        needed = advice["margin_needed"]
        verdict = (
            f"pays only if the margin at the last price is above {needed:.0%}"
            if needed < 1
            else "pays at no margin"
        )
        add("no-cost", f"No cost was given. This cut {verdict}.")
    if last < cost:
        still = (
            f" So is the new one, {price_text(advice['price'])}: its limits allow no more."
            if advice["price"] < cost
            else ""
        )
        add(
            "below-cost",
            f"The last price, {price_text(last)}, is below {the_cost}, {price_text(cost)}.{still}",
        )
    elif advice["price"] < cost:
        add("below-cost", f"The new price is below {the_cost}, {price_text(cost)}: its limits allow no more.")
    if not 1 / _UNUSUAL < last / usual < _UNUSUAL:
        add(
            "unusual-last-price",
            f"The last price, {price_text(last)}, is far from the usual {price_text(usual)}. The step "
            "limit starts from it; if it was a one-off, see --max-change.",
        )
    if decision.overruled:
        add(
            "limits-conflict",
            "The limits conflict. Those that you gave came first, then the step limit, then the cost as "
            "a floor, then the range of past prices.",
        )
    return notes
