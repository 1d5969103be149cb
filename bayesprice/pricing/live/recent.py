"""A pricer's latest periods as a table of sales, so that what explains and checks a file serves it too."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesprice.demand.terms import POOLED
from bayesprice.messages import Note
from bayesprice.pricing.live.learnt import ON_DEAL, Seen
from bayesprice.pricing.live.next_period import NextPeriod
from bayesprice.pricing.problem import PricingProblem
from bayesprice.pricing.settings import Settings
from bayesprice.pricing.step import PricingStep
from bayesprice.sales.table import Covariate, Floats, Period, Sales
from bayesprice.shop.loading import Request
from bayesprice.shop.observations import observations
from bayesprice.shop.prices.inflation import Inflation
from bayesprice.shop.prices.path import PricePath
from bayesprice.shop.state import Method, ShopState

_NAMES: dict[int, Period] = {1: "day", 7: "week", 30: "month", 31: "month"}  # by their days
_SOLD_OUT = "It is sold out, so there is nothing left to price."
_PAST_DATE = Note(
    "past-its-date",
    "Its date to sell by has passed, so each period is priced as its last. Give it a later one with "
    "set(sell_by=), or remove it.",
)


@dataclass(frozen=True)
class _PricerProblem(PricingProblem):
    """One whose round is the pricer's own."""

    next_period: NextPeriod | None = None

    @cached_property
    def step(self) -> PricingStep:
        assert self.next_period is not None
        return self.next_period.step


@dataclass(frozen=True)
class Recent:
    next_period: NextPeriod
    log: tuple[Seen, ...]  # of the same products

    def as_believed(self) -> PricingProblem:
        """With the pricer's own beliefs and prices, which rest on all its periods."""
        next_period, learnt, sales = self.next_period, self.next_period.learnt, self.sales
        level, tracks = self._column("level"), learnt.tracks
        path = {term: self._values(term, 0.0) for term in POOLED}
        real = sales.price / level * np.repeat(next_period.level, sales.lengths)
        design = replace(learnt.design, usual_price=next_period.catalogue.usual * next_period.level)
        rows, past = observations(sales, design, real, path, tracks), None
        if tracks is not None:
            rate, on_deal = float(tracks.inflation[0]), self._values(ON_DEAL, 0.0) > 0
            yearly = float(np.expm1(rate * 365.25 / (sales.period_days or 7.0)))
            inflation = Inflation(np.log(level), rate, yearly, "prices" * (rate > 0))
            past = PricePath(
                real, on_deal, on_deal.astype(float), path, tracks, inflation, learnt.clock.passed, None
            )
        shop = ShopState(
            sales,
            replace(design, last_time=sales.next_time - learnt.gap),
            tuple(next_period.step.groups),
            next_period.setup.plain,
            next_period.setup.drifting,
            rows,
            self._column("weight"),
            np.ones(len(sales.products), bool),
            next_period.period,
            past,
            next_period.pooled,
            next_period.catalogue.implied,
            next_period.substitutes,
            next_period.catalogue.zones,
            None,
        )
        return _PricerProblem(
            self._request,
            shop,
            self._settings,
            next_period.constraints,
            self._faults,
            next_period.setup.schedule,
            next_period=next_period,
        )

    def refitted(self) -> PricingProblem:
        """With these periods fitted afresh, as a file of them would be."""
        next_period, request = self.next_period, self._request
        schedule = next_period.setup.schedule
        left = schedule.horizon and max(schedule.horizon - next_period.learnt.clock.passed, 1)
        unseen = dict.fromkeys(np.flatnonzero(self.sales.lengths == 0).tolist(), "It has no recent period.")
        faults = self._faults | unseen
        return PricingProblem(
            request,
            request.fitted(),
            self._settings,
            next_period.constraints,
            faults,
            replace(schedule, horizon=left),
        )

    @cached_property
    def sales(self) -> Sales:
        next_period, catalogue, learnt = self.next_period, self.next_period.catalogue, self.next_period.learnt
        design, stock, day, time = (
            learnt.design,
            learnt.tally.stock,
            self._column("day"),
            learnt.time(catalogue),
        )
        is_limited, left = np.isfinite(stock.left), self._column("stock")
        labels = {"category": catalogue.category, "zone": catalogue.zone, "same_price": catalogue.family}
        labels = {role: text for role, text in labels.items() if np.any(text != "") or role == "category"}
        amounts = {"ladder": catalogue.rung} if np.isfinite(catalogue.rung).any() else {}
        if catalogue.zones is not None:
            labels["product"] = catalogue.zones.product
        if is_limited.any():
            amounts |= {
                "stock_now": stock.left,
                "periods_left": np.where(is_limited, stock.periods.clip(0), np.nan),
            }
        covariates = {}
        for name in sorted(learnt.assumed.keys() - {"visitors"}, key=[*design.named, *learnt.assumed].index):
            before = design.centre[:, design.terms.index(name)] if name in design.named else 0.0
            covariates[name] = Covariate(
                self._values(name, before), next_period.values[name], name in learnt.switches
            )
        has_visitors, is_late = (
            "visitors" in learnt.assumed,
            is_limited & (stock.periods < 1) & (stock.left > 0),
        )
        return Sales(
            source="The pricer",
            columns={"date": "period", "price": "prices", "units": "units"},
            period=_NAMES.get(round(design.period_days or learnt.clock.days or 0)),
            period_days=design.period_days or None,
            notes=[],
            products=catalogue.ids.tolist(),
            names=catalogue.names.tolist() if np.any(catalogue.names != "") else None,
            variants={},
            offsets=np.append(0, np.cumsum(self._is_row.sum(axis=1))),
            next_time=time,
            price_step=catalogue.lattice.spacing if catalogue.lattice else np.zeros(len(time)),
            cost=None,
            min_price=None,
            max_price=None,
            next_visitors=next_period.values["visitors"] if has_visitors else None,
            product_notes={
                int(product): [_PAST_DATE] for product in np.flatnonzero(is_late & (catalogue.fault == ""))
            },
            tax=catalogue.tax,
            unpriced={},
            labels={role: text.tolist() for role, text in labels.items()},
            amounts=amounts,
            time=self._column("time"),
            origin=np.datetime64(round(design.first_day), "D") if design.period_days else None,
            first_number=0.0 if design.period_days else design.first_day,
            date=np.floor(day).astype("datetime64[D]") if day.size and np.isfinite(day).all() else None,
            price=self._column("price"),
            units=self._column("units"),
            visitors=self._values("visitors", np.nan) if has_visitors else None,
            stock=left if is_limited.any() or np.isfinite(left).any() else None,
            covariates=covariates,
            cost_history=None,
            instruments={},
        )

    @cached_property
    def _is_row(self) -> np.ndarray:
        """[product, period]. Periods from before visitors were counted cannot be compared with later ones."""
        is_row = ~np.isnan(self._table([seen.units for seen in self.log]))
        if "visitors" in self.next_period.learnt.assumed:
            is_row &= np.array(["visitors" in seen.values for seen in self.log], bool)
        return is_row

    def _table(self, columns: list[Floats]) -> Floats:
        return np.array(columns, float).reshape(len(columns), len(self.next_period.catalogue.ids)).T

    def _column(self, field: str) -> Floats:
        return self._table([getattr(seen, field) for seen in self.log])[self._is_row]

    def _values(self, name: str, before: Floats | float) -> Floats:
        """`before` is the value in the periods that had none."""
        return self._table([seen.values.get(name, before + np.zeros(len(seen.units))) for seen in self.log])[
            self._is_row
        ]

    @property
    def _request(self) -> Request:
        setup, catalogue = self.next_period.setup, self.next_period.catalogue
        drift, cost = "auto" if setup.drifting else "none", self.next_period.constraints.cost
        method = Method(setup.model or "auto", drift, setup.plain, seed=setup.schedule.seed)
        method = replace(method, lasting=catalogue.never_rises | setup.is_blank)
        # Only a seller's own prices say anything of the elasticity through their margin.
        method = method if setup.is_blank else replace(method, costs=lambda *_: cost)
        return Request(self.sales, np.flatnonzero(catalogue.shown), method, None)

    @property
    def _settings(self) -> Settings:
        return Settings.checked(cost=0.0 if np.any(self.next_period.constraints.cost > 0) else None)

    @property
    def _faults(self) -> dict[int, str]:
        fault, left = self.next_period.catalogue.fault, self.next_period.learnt.tally.stock.left
        found = dict.fromkeys(np.flatnonzero(left == 0).tolist(), _SOLD_OUT)
        return found | {int(product): str(fault[product]) for product in np.flatnonzero(fault != "")}
