"""Each product's decision as figures, a reason and notes."""

import math
from typing import Any

import numpy as np

from bayesprice.findings.products import Finding
from bayesprice.fitting.shop import map_groups
from bayesprice.messages import Note, price_text
from bayesprice.pricing.decision import SMALLEST_MOVE, TEST_MOVE, Decision, decide
from bayesprice.pricing.opening import Opening
from bayesprice.pricing.settings import Settings
from bayesprice.runtime.batching import in_order
from bayesprice.sales.table import Floats

_UNUSUAL = 1.25  # a last price this many times the usual one, or its inverse
_FIGURES = ("price", "change", "myopic_price", "min_price", "max_price", "expected_units", "expected_profit")
_ACCOUNT = ("expected_gain", "given_up", "expected_back", "margin_needed")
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


def advise(opening: Opening, findings: list[Finding]) -> list[Finding]:
    """Each product's findings, with its price."""
    shop, constraints, faults, settings = opening.shop, opening.constraints, opening.faults, opening.settings
    sales, rules = shop.sales, opening.schedule.rules(0)
    decisions = in_order(map_groups(decide, shop.groups, *opening.each, common=rules))
    last = in_order([(group.products, group.belief.ledger.last_price) for group in shop.groups])
    tidied = {name: tidy(getattr(decisions, name)) for name in ("price", "myopic_price", "low", "high")}
    is_within = (tidied["low"] <= tidied["price"]) & (tidied["price"] <= tidied["high"])
    for i in np.flatnonzero(decisions.is_possible & ~is_within).tolist():
        raise RuntimeError(
            f"The price of {sales.products[i]!r} fell outside its limits. This is a bug in bayesprice."
        )
    tidied |= {name: getattr(decisions, name) / (1 + sales.tax) for name in ("given_up", "expected_back")}
    rows = zip(*(column.tolist() for column in decisions._replace(**tidied)), strict=True)
    costs, usual = np.asarray(constraints.cost / (1 + sales.tax)).tolist(), shop.design.usual_price.tolist()
    advice = []
    for i, (finding, row, last_price) in enumerate(zip(findings, rows, last.tolist(), strict=True)):
        decision: Any = Decision(*row)
        known = {**finding, "last_price": last_price or math.nan, "cost": costs[i], "usual_price": usual[i]}
        known["tax"] = float(sales.tax[i])
        fault = faults.get(i)
        if fault is None and not decision.is_possible:
            fault = (
                f"No allowed price lies between its limits, {price_text(decision.low)} and "
                f"{price_text(decision.high)}. Widen them, or change --ending or --price-step."
            )
        advice.append(_priced(known, decision, settings) if fault is None else _unpriced(known, fault))
    return advice


def money(amount: float) -> str:
    if not 0.1 <= abs(amount) < 1e12:
        return f"{amount:z.2g}"
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.2f}"


def tidy(prices: Floats) -> Floats:
    """Without the rounding noise that makes 2.99 print as 2.9899999999999998."""
    return np.array([float(f"{price:.13g}") for price in prices.tolist()])


def _unpriced(known: Finding, fault: str) -> Finding:
    blanks = dict.fromkeys((*_FIGURES, *_ACCOUNT), math.nan)
    if math.isnan(known["last_price"]):
        blanks |= dict.fromkeys(("cost", "usual_price"), math.nan)
    notes = list(dict.fromkeys([Note("not-priced", fault), *known.pop("notes")]))
    return {**known, **blanks, "action": "none", "reason": "Not priced: see its note", "notes": notes}


def _priced(known: Finding, decision: Any, settings: Settings) -> Finding:
    last, cost, price = known["last_price"], known["cost"], decision.price
    kept = 1 / (1 + known["tax"])
    change, profit = price / last - 1, (kept * price - cost) * decision.expected_units
    extra_units = decision.expected_units - decision.last_units
    # The margin at the last price above which a cut pays.
    margin_needed = -change * decision.expected_units / extra_units if change < 0 < extra_units else math.nan
    figures = (
        price,
        change,
        decision.myopic_price,
        decision.low,
        decision.high,
        decision.expected_units,
        profit,
    )
    gain = profit - (kept * last - cost) * decision.last_units
    account = (gain, decision.given_up, decision.expected_back, margin_needed)
    advice = {**known, **dict(zip((*_FIGURES, *_ACCOUNT), (*figures, *account), strict=True))}
    notes = advice.pop("notes")
    action, reason = _reason(advice, decision, {note.code for note in notes})
    return {
        **advice,
        "action": action,
        "reason": reason,
        "notes": notes + _notes(advice, decision, action, settings),
    }


def _reason(advice: Finding, decision: Any, codes: set[str]) -> tuple[str, str]:
    change = advice["change"]
    holds = abs(change) < SMALLEST_MOVE * (1 - 1e-9)
    if decision.is_test:
        cause = next((cause for code, cause in _TEST_CAUSES.items() if code in codes), "weak evidence")
        if abs(change) > TEST_MOVE * (1 + 1e-9):
            return "limit", f"Moved to meet its limits; {cause}"
        return ("hold", f"Hold: {cause}") if holds else ("test", f"Test move: {cause}")
    if abs(decision.price / decision.myopic_price - 1) >= SMALLEST_MOVE:
        back = f", should return {money(decision.expected_back)}" if decision.expected_back > 0 else ""
        gain = advice["expected_gain"]
        lead = f"Earning: {money(gain)} more; exploring" if gain > decision.given_up else "Exploring:"
        return "explore", f"{lead} costs {money(decision.given_up)}{back}"
    if holds:
        return "hold", "Hold: at its limit" if decision.beyond else "Hold: at or near the best price"
    if not decision.low <= advice["last_price"] <= decision.high and advice["expected_gain"] < 0:
        return "limit", "Moved to meet its limits"
    if advice["expected_gain"] <= 0:
        return "earn", "Earning: best across the likely demand curves"
    limited = ", at its limit" if decision.beyond else ""
    return "earn", f"Earning: {money(advice['expected_gain'])} more{limited}"


def _notes(advice: Finding, decision: Any, action: str, settings: Settings) -> list[Note]:
    last, usual, notes = advice["last_price"], advice["usual_price"], []
    cost, the_cost = advice["cost"] * (1 + advice["tax"]), "the cost" + " with tax" * (advice["tax"] > 0)

    def add(code: str, message: str) -> None:
        notes.append(Note(code, message))

    if action == "test":
        add(
            "test-move",
            "The sales cannot say which way to go, so this is a test move of at most 5%, to find out.",
        )
    if action == "explore":
        back = (
            f", and expects {money(decision.expected_back)} back later" if decision.expected_back > 0 else ""
        )
        add(
            "exploring",
            f"The best price for this period alone is {price_text(decision.myopic_price)}. To learn "
            f"more, this one gives up {money(decision.given_up)}{back}.",
        )
    if decision.beyond and not decision.is_test:
        side, limit = (
            ("above the highest", decision.high)
            if decision.beyond > 0
            else ("below the lowest", decision.low)
        )
        add("at-limit", f"The best price looks to be {side} allowed this period, {price_text(limit)}.")
    break_even = -last / (last - cost) if last > cost else -math.inf
    if action == "earn" and advice["elasticity_low"] < break_even < advice["elasticity_high"]:
        add(
            "direction-unsure",
            f"This is the best bet, but the other way could be right: the interval includes "
            f"{break_even:.2f}, the elasticity at which the last price is best.",
        )
    if not settings.has_cost and advice["change"] < 0:
        needed = advice["margin_needed"]
        verdict = (
            f"pays only if the margin at the last price is above {needed:.0%}"
            if needed < 1
            else "pays at no margin"
        )
        add("no-cost", f"No cost was given. This cut {verdict}.")
    if last < cost:
        still = (
            f" So is the new one, {price_text(decision.price)}: its limits allow no more."
            if decision.price < cost
            else ""
        )
        add(
            "below-cost",
            f"The last price, {price_text(last)}, is below {the_cost}, {price_text(cost)}.{still}",
        )
    elif decision.price < cost:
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
