"""What to charge next for each product, and why."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesprice.commands.fit import Fit
from bayesprice.findings.products import findings, shop_notes
from bayesprice.pricing.advice import NO_COST, advise, money
from bayesprice.pricing.opening import Opening, open_shop
from bayesprice.pricing.seasons import is_dated
from bayesprice.report.price_list import price_list
from bayesprice.report.products import note_lines, stock_table
from bayesprice.report.promise import Promise
from bayesprice.report.table import Block, as_text
from bayesprice.storage.journal import FIGURES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIRST_COLUMNS = ("product", "name", "price", "last_price", "change", "action", "reason")
_NO_JOURNAL = "Add --journal prices.journal each time: a record of this advice makes later advice better."
_ACTIONS = {
    "earn": "earning",
    "explore": "exploring",
    "test": "testing",
    "limit": "moved to meet limits",
    "hold": "held",
    "none": "not priced",
}


class Recommendation(Fit):
    """Each product's next price, with its reason and the fit behind it."""

    def __init__(self, opening: Opening) -> None:
        shop, settings = opening.shop, opening.settings
        advice, shown = advise(opening, findings(shop)), opening.request.shown
        notes = [NO_COST] * (not (settings.has_cost or is_dated(shop.sales).all())) + shop_notes(shop)
        super().__init__(shop, [advice.products[product] for product in shown], notes)
        self._opening, self._promise, self._random = opening, advice.promise(shown), advice.random[shown]
        self._rules_cost = (
            None if advice.rules_cost is None else max(float(advice.rules_cost[shown].sum()), 0.0)
        )

    def to_frame(self) -> pd.DataFrame:
        """One row for each product, starting with its id and its new price."""
        frame = super().to_frame()
        first = [column for column in _FIRST_COLUMNS if column in frame]
        return frame[first + [column for column in frame if column not in first]]

    def plot(self, product: str | None = None) -> "Figure":
        """The report's three charts for a product: its history, its demand curve, and its profit or stock."""
        from bayesprice.report.plots import product_figure

        return product_figure(self._shop, self._products, product, self._opening)

    def _data(self) -> dict[str, Any]:
        promise = dict(zip(("gain", "gain_low", "gain_high"), self._promise, strict=True))
        return {**promise, "rules_cost": self._rules_cost or 0.0, **super()._data()}

    def _record(self) -> None:
        """Put the advice in the journal, if there is one."""
        request = self._opening.request
        if request.journal is None:
            return
        keys = ("regular_price", "price", "expected_gain", "expected_gain_low", "expected_gain_high")
        regular, price, *gains = np.array([[product[key] for key in keys] for product in self._products]).T
        priced = np.isfinite(price)
        columns = (column[priced] for column in (regular, price, self._random, *gains))
        request.journal.record(request.sales, request.shown[priced], dict(zip(FIGURES, columns, strict=True)))

    def _blocks(self, in_full: bool = False) -> list[Block]:
        has_cost = self._opening.settings.has_cost
        is_chosen = len(self._products) < len(self._shop.sales.products)
        key = (
            f"{self._key()} Amounts are for one {self._period}. Exploring gives up a little now, to learn "
            "what should pay back later."
        )
        return [
            *[NO_COST.message] * (NO_COST in self._notes),
            *self._preamble(),
            self._summary(),
            *price_list(self._products, has_cost, in_full or is_chosen),
            *stock_table(self._products),
            key,
            *note_lines(self._products),
            *self._journal_hint(),
        ]

    def _in_full(self) -> str:
        return as_text(self._blocks(in_full=True))

    def _warnings(self) -> list[str]:
        return [*super()._warnings(), self._summary(), *self._journal_hint()]

    def _journal_hint(self) -> list[str]:
        return [_NO_JOURNAL] * (self._opening.request.journal is None and not self._shop.plain)

    @property
    def _period(self) -> str:
        return self._shop.sales.period or "period"

    def _summary(self) -> str:
        actions = Counter(product["action"] for product in self._products)
        counts = ", ".join(
            f"{actions[action]:,} {words}" for action, words in _ACTIONS.items() if actions[action]
        )
        promise = Promise.of(self._products, self._promise)
        earned = "profit" if self._opening.settings.has_cost else "revenue"
        interval = f", with a 90% interval of {promise.interval}" * bool(promise.interval)
        rules = (
            ""
            if self._rules_cost is None
            else f" Your rules cost {money(self._rules_cost)} a {self._period}."
        )
        return (
            f"Expected gain on the regular prices: {promise.amount} a {self._period}{interval}. "
            f"Expected {earned} {money(promise.profit)}. Products: {counts}.{rules}"
        )


def recommend(source: Any, **flags: Any) -> Recommendation:
    """Price the products in a sales file or a data frame. The keywords are the command's flags."""
    advice = Recommendation(open_shop(source, **flags))
    advice._record()
    return advice
