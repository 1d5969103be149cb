"""The journal: what was advised for each product and period, what was random, and what was held."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bayesprice.evaluation.calendar import date_of, label_of, next_periods, row_periods
from bayesprice.evaluation.holdout import Holdout, Prospect
from bayesprice.evaluation.record import Record
from bayesprice.messages import InputError
from bayesprice.sales.output import write_atomically
from bayesprice.sales.table import Floats, Sales
from bayesprice.shop.prices.advice import Advice
from bayesprice.shop.ragged import owners
from bayesprice.storage.documents import Format

FORMAT = Format(
    "bayesprice-journal",
    1,
    "is damaged, or is not a journal. It was left as it is: restore a copy, or give --journal a new path.",
)
# The gain is on the regular price; what was promised is on the old one, from before the advice began.
FIGURES = (
    "regular-price",
    "price",
    "random-part",
    "gain",
    "gain-low",
    "gain-high",
    "last-price",
    "old-price",
    "promised",
    "cost",
    "held",
)
# The flags that say what the file's products and profit are. None of them can name code to run.
REMEMBERED = (
    *("product", "date", "price", "units", "revenue", "discount", "tax", "variant", "bundle", "visitors"),
    *("category", "store", "zone", "period", "date_order", "decimal", "cost", "margin"),
)
_LOCK_SECONDS = 60
# Another shop may use the same ids. It shows when this share of at least so many past prices is this far off.
_MOSTLY, _FEWEST_PRICES, _FAR_OFF = 0.6, 3, 0.05


class _State(NamedTuple):
    days: float | None
    advice: dict[int, dict[str, Any]]  # for each period: "period", "date", "ids" and each of `FIGURES`
    holdouts: list[Holdout]
    flags: dict[str, Any]


@dataclass(frozen=True)
class Journal:
    path: Path
    _parsed: dict[bytes, _State] = field(default_factory=dict, compare=False, repr=False)

    @classmethod
    def at(cls, path: Any) -> "Journal":
        if not isinstance(path, str | os.PathLike) or not str(path).strip():
            raise InputError(f"--journal takes a file's path, such as prices.journal; not {path!r}.")
        return cls(Path(path).expanduser())

    def flags(self) -> dict[str, Any]:
        """How the latest advice read its file."""
        return dict(self._state().flags)

    def advice(self, sales: Sales) -> Advice:
        """What was advised for each row of the table, which may end before the journal does."""
        record, periods = self._about(sales, self._state()), row_periods(sales)
        rows, found = np.flatnonzero(np.isin(periods, record.periods)), np.full((3, len(periods)), np.nan)
        cells = np.searchsorted(record.periods, periods[rows]), owners(sales)[rows]
        found[:, rows] = [record.figures[name][cells] for name in FIGURES[:3]]
        return Advice(*found)

    def old_prices(self, sales: Sales) -> Floats:
        """Return each product's price from before the advice began, as last recorded; or NaN."""
        return self._about(sales, self._state()).in_force(
            "old-price", next_periods(sales).max(keepdims=True)
        )[0]

    def read(self, sales: Sales) -> Record:
        """All that it says of these products, if the sales are up to date."""
        return self._up_to_date(sales, self._state())

    def record(
        self,
        sales: Sales,
        products: np.ndarray,
        figures: Mapping[str, Any],
        flags: Mapping[str, Any],
        found: list[Holdout],
        holdouts: list[Holdout],
    ) -> None:
        """Add the advice for these products' next periods, in place of any given for them before.

        `found` are the hold-outs that the advice started from, and `holdouts` those that it leaves.
        """
        periods, ids = next_periods(sales)[products], np.array(sales.products, object)[products]
        with self._locked():
            state = self._state()
            self._up_to_date(sales, state)
            if state.holdouts not in (found, holdouts):
                raise InputError(
                    f"Another run changed the hold-out in {self.path} while these prices were being worked "
                    "out, so they were not recorded. Run this again."
                )
            entries = dict(state.advice)
            for period in np.unique(periods).tolist():
                own, old = periods == period, entries.get(period, dict.fromkeys(("ids", *FIGURES), ()))
                rows = dict(zip(old["ids"], zip(*(old[name] for name in FIGURES), strict=True), strict=True))
                new = zip(
                    *(map(_number, np.asarray(figures[name])[own].tolist()) for name in FIGURES), strict=True
                )
                rows |= dict(zip(ids[own], new, strict=True))
                columns = dict(zip(FIGURES, zip(*rows.values(), strict=True), strict=True))
                entries[period] = {
                    "period": period,
                    "date": date_of(sales, period),
                    "ids": list(rows),
                    **columns,
                }
            document = {
                "days-per-period": sales.period_days,
                "flags": {name: _flag(flags[name]) for name in REMEMBERED if flags.get(name) is not None},
                "hold-outs": list(map(_packed, holdouts)),
                "advice": [entries[key] for key in sorted(entries)],
            }
            write_atomically(self.path, FORMAT.packed(document))

    def _state(self) -> _State:
        try:
            data = self.path.read_bytes() if self.path.is_file() or not self.path.exists() else None
        except FileNotFoundError:
            return _State(None, {}, [], {})
        except OSError as error:
            raise InputError(f"The journal {self.path} cannot be read: {error.strerror}.") from None
        if data is None:
            raise InputError(f"The journal {self.path} is not a file. Give a path such as prices.journal.")
        if (state := self._parsed.get(data)) is None:
            with FORMAT.unpacked(data, str(self.path)) as (_, document):
                state = _State(
                    document["days-per-period"],
                    {int(entry["period"]): _checked(entry) for entry in document["advice"]},
                    list(map(_unpacked, document["hold-outs"])),
                    {name: value for name, value in document["flags"].items() if name in REMEMBERED},
                )
            self._parsed.clear()
            self._parsed[data] = state
        return state

    def _about(self, sales: Sales, state: _State) -> Record:
        periods, places = sorted(state.advice), {name: place for place, name in enumerate(sales.products)}
        table = np.full((len(FIGURES), len(periods), len(places) + 1), np.nan)
        for i, entry in enumerate(map(state.advice.__getitem__, periods)):
            columns = [places.get(name, -1) for name in entry["ids"]]
            table[:, i, columns] = np.array([entry[name] for name in FIGURES], float)
        figures = dict(zip(FIGURES, table[..., :-1], strict=True))
        record = Record(np.array(periods, np.int64), figures, state.holdouts, state.flags)
        if not periods:
            return record
        given = " ".join(f"--{name} {state.flags[name]}" for name in ("store", "zone") if name in state.flags)
        fix = "Give each shop its own journal, and read the sales as before" + f", with {given}" * bool(given)
        if np.isnan(figures["price"]).all():
            raise InputError(
                f"{self.path} has advice for none of the products in {sales.source}, "
                f"so it is another shop's. {fix}."
            )
        if abs((state.days or 0) - (sales.period_days or 0)) > 0.5:
            raise InputError(
                f"{self.path} counts in {_length(state.days)}, and {sales.source} "
                f"in {_length(sales.period_days)}. "
                "Read the sales as before, with --date and --period, or start a new journal."
            )
        gaps = np.abs(record._replace(periods=record.periods - 1).charged(sales) / figures["last-price"] - 1)
        gaps = gaps[np.isfinite(gaps)]
        if len(gaps) >= _FEWEST_PRICES and np.mean(gaps > _FAR_OFF) > _MOSTLY:
            raise InputError(
                f"{self.path} remembers other past prices than {sales.source} shows for the same products, "
                f"so it is another shop's. {fix}."
            )
        return record

    def _up_to_date(self, sales: Sales, state: _State) -> Record:
        """Advice for a period that has been charged since must never be written over."""
        record = self._about(sales, state)
        is_ahead = np.isfinite(record.figures["price"]) & (record.periods[:, None] > next_periods(sales))
        for place, product in np.argwhere(is_ahead)[-1:]:
            raise InputError(
                f"{self.path} is ahead of the sales: it has advice for {sales.products[product]!r} in "
                f"{label_of(sales, record.periods[place])}, which is beyond the next period in "
                f"{sales.source}. Export the latest sales."
            )
        return record

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """So that two runs at once each add their own advice."""
        import filelock

        if not self.path.parent.is_dir():
            raise InputError(
                f"The journal's folder {self.path.parent} does not exist. Make it, or give another path."
            )
        target = Path(os.path.realpath(self.path))  # so that every link to it shares one lock
        try:
            with filelock.FileLock(target.with_name(f".{target.name}.lock"), timeout=_LOCK_SECONDS):
                yield
        except filelock.Timeout:
            raise InputError(
                f"Another run is still writing {self.path}. Try again when it has ended."
            ) from None
        except OSError as error:
            raise InputError(f"The journal {self.path} cannot be written: {error.strerror}.") from None


def _number(value: float) -> float | None:
    return float(f"{value:.12g}") if np.isfinite(value) else None


def _flag(value: Any) -> str | list[str]:
    return list(map(str, value)) if isinstance(value, list | tuple) else str(value)


def _checked(entry: dict[str, Any]) -> dict[str, Any]:
    if any(len(entry[name]) != len(entry["ids"]) for name in FIGURES):
        raise InputError(FORMAT.damaged)
    return entry


def _packed(holdout: Holdout) -> dict[str, Any]:
    return {
        "share": holdout.share,
        "design": holdout.design,
        "seed": holdout.seed,
        "first-period": holdout.start,
        "ended": holdout.end,
        "groups": holdout.groups,
        "held": holdout.held,
        "strata": holdout.strata,
        "block": holdout.block,
        "detectable": holdout.prospect.detectable,
        "expected-lift": holdout.prospect.lift,
        "expected-cost": holdout.prospect.cost,
    }


def _unpacked(item: dict[str, Any]) -> Holdout:
    detectable = [(int(periods), float(lift)) for periods, lift in item["detectable"]]
    return Holdout(
        share=item["share"],
        design=item["design"],
        seed=item["seed"],
        start=item["first-period"],
        end=item["ended"],
        groups=item["groups"],
        held=item["held"],
        strata=item["strata"],
        block=item["block"],
        prospect=Prospect(detectable, item["expected-lift"], item["expected-cost"]),
    )


def _length(days: float | None) -> str:
    return f"periods of {days:.0f} day{'s' * (days > 1.5)}" if days else "undated periods"
