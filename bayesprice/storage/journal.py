"""The journal: what was advised for each product and period, and what was random in it."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayesprice.history.chance import period_numbers, period_zero
from bayesprice.history.moves import Advice
from bayesprice.history.ragged import owners
from bayesprice.messages import InputError
from bayesprice.sales.output import write_atomically
from bayesprice.sales.table import Sales
from bayesprice.storage.documents import Format

FORMAT = Format(
    "bayesprice-journal",
    1,
    "is damaged, or is not a journal. It was left as it is: restore a copy, or give --journal a new path.",
)
FIGURES = ("regular-price", "price", "random-part", "gain", "gain-low", "gain-high")
_LOCK_SECONDS = 60

Entry = dict[str, Any]  # one period's advice: "period", "date", "ids", and a list for each of `FIGURES`


@dataclass(frozen=True)
class Journal:
    path: Path

    @classmethod
    def at(cls, path: Any) -> "Journal":
        if not isinstance(path, str | os.PathLike) or not str(path).strip():
            raise InputError(f"--journal takes a file's path, such as prices.journal; not {path!r}.")
        return cls(Path(path).expanduser())

    def advice(self, sales: Sales) -> Advice:
        """What was advised for each row of the table."""
        found = np.full((3, len(sales.price)), np.nan)
        places, owner = {name: place for place, name in enumerate(sales.products)}, owners(sales)
        periods = period_numbers(period_zero(sales), sales.time)
        order = np.argsort(periods, kind="stable")
        for entry in self._entries(sales):
            rows = order[slice(*np.searchsorted(periods[order], [entry["period"], entry["period"] + 1]))]
            advised = np.full((3, len(places) + 1), np.nan)
            advised[:, [places.get(name, -1) for name in entry["ids"]]] = [
                entry[name] for name in FIGURES[:3]
            ]
            found[:, rows] = advised[:, owner[rows]]
        return Advice(*found)

    def record(self, sales: Sales, products: np.ndarray, figures: Mapping[str, Any]) -> None:
        """Add the advice for these products' next periods, in place of any given for them before."""
        periods = period_numbers(period_zero(sales), sales.next_time)[products]
        ids = np.array(sales.products, object)[products]
        with self._locked():
            entries = {entry["period"]: entry for entry in self._entries(sales)}
            self._refuse_if_ahead(
                sales, list(entries.values()), dict(zip(ids, periods.tolist(), strict=True))
            )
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
                    "date": _date(sales, period),
                    "ids": list(rows),
                    **columns,
                }
            state = {
                "days-per-period": sales.period_days,
                "advice": [entries[key] for key in sorted(entries)],
            }
            write_atomically(self.path, FORMAT.packed(state))

    def _entries(self, sales: Sales) -> list[Entry]:
        try:
            data = self.path.read_bytes()
        except FileNotFoundError:
            return []
        except OSError as error:
            raise InputError(f"The journal {self.path} cannot be read: {error.strerror}.") from None
        with FORMAT.unpacked(data, str(self.path)) as (_, state):
            entries, days = state["advice"], state["days-per-period"]
            if entries and not any(set(sales.products).intersection(entry["ids"]) for entry in entries):
                raise InputError(
                    f"has advice for none of the products in {sales.source}, so it is another shop's. "
                    "Give each shop its own journal."
                )
            if entries and abs((days or 0) - (sales.period_days or 0)) > 0.5:
                raise InputError(
                    f"counts in {_length(days)}, and {sales.source} in {_length(sales.period_days)}. "
                    "Read the sales as before, with --date and --period, or start a new journal."
                )
            return entries

    def _refuse_if_ahead(self, sales: Sales, entries: list[Entry], coming: dict[str, int]) -> None:
        """Advice for a period that has been charged since must never be written over."""
        for entry in entries:
            for name in entry["ids"]:
                if entry["period"] > coming.get(name, entry["period"]):
                    raise InputError(
                        f"{self.path} has advice for {name!r} in period {entry['date'] or entry['period']}, "
                        f"which is beyond the next one in {sales.source}. Export the latest sales, or leave "
                        "out --journal."
                    )

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """So that two runs at once each add their own advice."""
        import filelock

        if not self.path.parent.is_dir():
            raise InputError(
                f"The journal's folder {self.path.parent} does not exist. Make it, or give another path."
            )
        try:
            with filelock.FileLock(self.path.with_name(f".{self.path.name}.lock"), timeout=_LOCK_SECONDS):
                yield
        except filelock.Timeout:
            raise InputError(
                f"Another run is still writing {self.path}. Try again when it has ended."
            ) from None
        except OSError as error:
            raise InputError(f"The journal {self.path} cannot be written: {error.strerror}.") from None


def _number(value: float) -> float | None:
    return float(f"{value:.12g}") if np.isfinite(value) else None


def _date(sales: Sales, period: int) -> str | None:
    if sales.origin is None or not sales.period_days:
        return None
    time = period - period_numbers(period_zero(sales), np.zeros(1))[0]
    if sales.period == "month":
        return str((sales.origin.astype("datetime64[M]") + time).astype("datetime64[D]"))
    return str(sales.origin.astype("datetime64[D]") + round(time * sales.period_days))


def _length(days: float | None) -> str:
    return f"periods of {days:.0f} day{'s' * (days > 1.5)}" if days else "undated periods"
