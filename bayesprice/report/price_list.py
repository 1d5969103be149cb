"""`recommend`'s tables: the few moves that matter, then the rest, then the evidence."""

from collections import Counter

from bayesprice.messages import price_text
from bayesprice.report.products import Product, change_text, elasticity_text, extra_columns
from bayesprice.report.promise import by_urgency, gain_interval, is_on_deal, leading, move, signed
from bayesprice.report.table import Block, Table, number

_FEW = 3  # products, which need no headings
_SCREENFUL = 40  # products. Of more, only the leading moves are shown unless all are asked for
_ENDS_A_DEAL = "* The last price was a deal. The change and the gain start from the regular price."


def price_list(products: list[Product], has_cost: bool, in_full: bool) -> list[Block]:
    """Lay out the advice as tables, with the moves that matter first.

    Args:
        products: each one's advice.
        has_cost: False to speak of revenue in place of profit.
        in_full: True to list every product, however many there are.
    """
    ranked = by_urgency(products)
    count, sentence = leading(ranked)
    first, rest = ranked[:count], ranked[count:]
    blocks: list[Block] = [sentence, _prices(first, has_cost)] if first else []
    if len(ranked) > _SCREENFUL and not in_full:
        blocks.append(_left_out(rest))
        ranked = first
    elif len(ranked) <= _FEW or not first:
        blocks = [_prices(ranked, has_cost)]
    elif rest:
        blocks += ["Smaller moves, experiments and held prices:", _prices(rest, has_cost)]
    if any(map(is_on_deal, ranked)):
        blocks.append(_ENDS_A_DEAL)
    return [*blocks, _evidence(ranked, has_cost)] if ranked else blocks


def why(product: Product, has_cost: bool) -> str:
    """Return a `product`'s reason. Unless it `has_cost`, a cut's says what margin it needs."""
    reason: str = product["reason"]
    if has_cost or not product["change"] < 0:
        return reason
    needed = product["margin_needed"]
    return reason + (f"; needs a margin over {needed:.0%}" if needed < 1 else "; pays at no margin")


def _prices(products: list[Product], has_cost: bool) -> Table:
    headers = ["Product", "Regular\nprice", "New\nprice", "Change", "Gain", "90% interval", "Why"]
    unmarked = " " * any(map(is_on_deal, products))  # keeps the digits in line
    rows = [
        [
            p["product"],
            price_text(p["regular_price"]) + ("*" if is_on_deal(p) else unmarked),
            price_text(p["price"]),
            change_text(p["change"]),
            signed(p["expected_gain"]),
            gain_interval(p) or "-",
            why(p, has_cost),
        ]
        for p in products
    ]
    return Table(headers, rows, (0, 6))


def _evidence(products: list[Product], has_cost: bool) -> Table:
    columns = {"Product": [p["product"] for p in products]}
    if any(map(is_on_deal, products)):
        columns["Last\nprice"] = [price_text(p["last_price"]) for p in products]
    columns["Elasticity\n(90% interval)"] = [elasticity_text(p) for p in products]
    columns |= extra_columns(products)
    columns["Expected\nprofit" if has_cost else "Expected\nrevenue"] = [
        number(p["expected_profit"], 0 if abs(p["expected_profit"]) >= 100 else None) for p in products
    ]
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _left_out(products: list[Product]) -> str:
    def kind(product: Product) -> str:
        if (way := move(product)) in ("hold", "none"):
            return "held" if way == "hold" else "not priced"
        return "with a smaller gain" if product["expected_gain"] > 0 else "moved to learn or to meet limits"

    counts = ", ".join(f"{count:,} {words}" for words, count in Counter(map(kind, products)).items())
    return (
        f"Not shown: {counts}. Get every price with --out prices.csv (or .xlsx, or .txt for these tables), "
        "or one with --only ID."
    )
