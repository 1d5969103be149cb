"""The tables and notes about products that `fit` and `recommend` show."""

import math
from collections import defaultdict
from typing import Any

from bayesprice.messages import Note, price_text
from bayesprice.report.table import Block, Table, number

Product = dict[str, Any]

_NAMED = 12  # products named in one note
_SPELT_OUT = 3  # products up to which every note is given in full
_IN_THE_TABLE = ("exploring", "test-move", "no-cost")
# What a note means, for when it is shown once for many products.
GISTS = {
    "at-limit": "the best price looks to be beyond what is allowed this period",
    "below-cost": "the last or the new price is below cost",
    "borrowed": "much of the elasticity is borrowed from other products",
    "direction-unsure": "the move is the best bet, but the other way could be right",
    "few-periods": "too few periods to tell",
    "limits-conflict": "limits conflict; yours came first, then the step, the cost and the past range",
    "no-finite-fit": "the sales put no bound on the curve, so the figures come from the prior",
    "no-price-variation": "the price has hardly moved, so its effect is unknown",
    "open-price": "the amount differs from sale to sale, as for weighed goods, so it is no evidence on price",
    "outage": "periods with next to no sales were taken as off sale; the figures assume that it is on sale",
    "outlier": "periods far from the rest got little weight",
    "price-moves-with-covariate": "price moves with a covariate, so their effects are hard to tell apart",
    "rising-demand": "taken alone, sales rise with price; suspect a trend or a promotion",
    "step-change": "demand changed abruptly, and is being learnt again",
    "stock-out": "periods that sold out count as a lower bound on demand",
    "two-prices": "several prices are charged side by side, and their mix is no evidence on price",
    "unusual-last-price": "the last price is far from the usual one, and the step limit starts from it",
    "volume-discount": "big orders paid less, so each period's list price was used",
    "weak-evidence": "too few price moves for sales this noisy",
    "zero-sales": "some periods sold nothing",
}


def change_text(change: float) -> str:
    return "-" if math.isnan(change) else f"{change:+.1%}" if abs(change) >= 5e-4 else "0.0%"


def elasticity_text(product: Product) -> str:
    low, high = product["elasticity_low"], product["elasticity_high"]
    interval = "" if math.isnan(low) else f" ({number(low, 1)} to {number(high, 1)})"
    return number(product["elasticity"], 1) + interval


def fit_table(products: list[Product]) -> list[Block]:
    headers = [
        "Product",
        "Model",
        "Periods",
        "Intercept",
        "Slope",
        "Slope\nerror",
        "Elasticity\n(90% interval)",
    ]
    borrows = any(product["borrowed"] > 0 for product in products)
    rows = [
        [
            p["product"],
            p["model"],
            f"{p['n']:,}",
            *(number(p[key]) for key in ("intercept", "slope", "slope_sd")),
        ]
        + [elasticity_text(p)]
        + [_share(p["borrowed"])] * borrows
        for p in products
    ]
    blocks: list[Block] = [Table(headers + ["Borrowed"] * borrows, rows, (0, 1))]
    effects = [
        [p["product"], name, number(value)] for p in products for name, value in p["coefficients"].items()
    ]
    return blocks + [Table(["Product", "Coefficient", "Value"], effects, (0, 1))] * bool(effects)


def price_table(products: list[Product], has_cost: bool) -> Table:
    earned = "Expected\nprofit" if has_cost else "Expected\nrevenue"
    headers = ["Product", "Last\nprice", "New\nprice", "Change", "Elasticity\n(90% interval)", earned, "Why"]
    rows = []
    for p in products:
        why = p["reason"]
        if not has_cost and p["change"] < 0:
            needed = p["margin_needed"]
            why += f"; needs a margin over {needed:.0%}" if needed < 1 else "; pays at no margin"
        prices = price_text(p["last_price"]), price_text(p["price"]), change_text(p["change"])
        profit = number(p["expected_profit"], 0 if abs(p["expected_profit"]) >= 100 else None)
        rows.append([p["product"], *prices, elasticity_text(p), profit, why])
    return Table(headers, rows, (0, 6))


def note_lines(products: list[Product]) -> list[Block]:
    """Notes in full where they are few, and otherwise one line for each kind."""
    by_code: dict[str, list[tuple[str, Note]]] = defaultdict(list)
    for product in products:
        for note in product["notes"]:
            if note.code not in _IN_THE_TABLE or len(products) <= _SPELT_OUT:
                by_code[note.code].append((product["product"], note))
    lines: list[Block] = []
    for code, found in by_code.items():
        messages = {note.message for _, note in found}
        names = list(dict.fromkeys(name for name, _ in found))
        in_full = len(found) <= (_NAMED if code in ("step-change", "not-priced") else _SPELT_OUT)
        if in_full and len(messages) > 1:
            lines += [f"- {code} ({name}): {note.message}" for name, note in found]
            continue
        more = f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
        first = found[0][1].message
        gist = (
            first if len(messages) == 1 else GISTS[code] + "." if code in GISTS else f"for example: {first}"
        )
        lines.append(f"- {code} ({', '.join(names[:_NAMED])}{more}): {gist[0].upper()}{gist[1:]}")
    return ["Notes (--format json has each in full):", *lines] if lines else []


def _share(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.0%}"
