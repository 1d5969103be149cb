"""A file's rows as arrays, and what else is known about it."""

from dataclasses import dataclass, field, replace
from typing import Any, SupportsInt

import numpy as np

from bayesprice.sales.files.cells import Column, Sheet
from bayesprice.sales.groups import Ints, Mask, in_parallel
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.covariates import Regressor
from bayesprice.sales.table import Floats


@dataclass(frozen=True)
class Rows:
    """Parallel arrays, sorted by product and then by day."""

    product: Ints
    day: Ints  # days since 1970; or the period's number; or the row's place in its product
    hour: Ints
    place: Ints  # the row's index in its columns, for messages
    numbers: dict[str, Floats]  # by role
    covariates: dict[str, Floats]

    def __len__(self) -> int:
        return len(self.product)

    @property
    def timed(self) -> bool:
        """Whether the rows have times of day. One or two hours are a time zone's doing."""
        return bool(np.count_nonzero(np.bincount(self.hour)) > 2)

    def with_numbers(self, *dropped: str, **changed: Floats) -> "Rows":
        numbers = {role: values for role, values in self.numbers.items() if role not in dropped}
        return replace(self, numbers=numbers | changed)

    def keep(self, kept: Mask | Ints | slice) -> "Rows":
        """These rows, given as a mask, in a new order or as a slice."""
        if isinstance(kept, np.ndarray) and kept.dtype == bool and kept.all():
            return self
        return Rows(
            *_taken(kept, self.product, self.day, self.hour, self.place, self.numbers, self.covariates)
        )

    def drop(self, dropped: Mask, reason: str, log: Log) -> "Rows":
        log.skip(reason, np.count_nonzero(dropped))
        return self.keep(~dropped)


@dataclass(frozen=True)
class Context:
    """What is known about a file besides its rows."""

    sheet: Sheet
    columns: dict[str, Column]  # the first of each role
    guessed: set[str]  # the roles that no flag named and the file can do without
    declined: set[str]  # the roles that a flag turned off
    variants: list[Column]
    spare: list[int]  # the places of the columns with no role
    products: list[str]
    names: list[str] | None
    regressors: list[Regressor]
    instruments: list[Regressor]  # their series travel with the rows' covariates
    dated: bool
    one_per_sale: bool
    loaded_spare: dict[int, Column] = field(default_factory=dict)  # see `spare_labels`

    @property
    def name(self) -> str:
        return self.sheet.name

    def when(self, day: SupportsInt, preposition: str = "on ") -> str:
        """A day as a message gives it: "on 2024-03-31", or "in period 12"."""
        if self.dated:
            return f"{preposition}{np.datetime64(int(day), 'D')}"
        return f"{preposition and 'in '}period {int(day) + ('date' not in self.columns)}"

    def files(self, rows: Rows) -> Ints:
        """The file that each row came from."""
        places = next(iter(self.columns.values())).in_sheet(rows.place)
        return np.searchsorted(self.sheet.starts, places, "right") - 1

    def refuse(self, rows: Rows, faulty: Mask, role: str, problem: str) -> None:
        """Raise at the faulty row that comes first in the file. The problem reads on from its cell."""
        if faulty.any():
            column, place = self.columns[role], int(rows.place[faulty].min())
            raise column.error_at(place, f"{column.text_at(place)!r} {problem}")


def _taken(kept: Mask | Ints | slice, *fields: Any) -> list[Any]:
    """Each array, or dictionary of arrays, at these rows."""
    arrays = [array for one in fields for array in (one.values() if isinstance(one, dict) else [one])]
    copied = 0 if isinstance(kept, slice) else len(kept)
    taken = iter(in_parallel(lambda values: values[kept], arrays, copied))
    return [{key: next(taken) for key in one} if isinstance(one, dict) else next(taken) for one in fields]
