"""What was assumed and left out while reading, gathered into notes."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import SupportsFloat, SupportsInt

from bayesprice.messages import Note
from bayesprice.sales.table import Sales


def count(number: SupportsFloat, noun: str) -> str:
    """As in "1 row" and "1,200 rows"."""
    return f"{float(number):,.0f} {noun}{'' if number == 1 else 's'}"


def listing(names: Iterable[str], most: int = 12) -> str:
    """Quoted names, cut short if there are many."""
    quoted = [repr(name[:60]) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most:,} more" if len(quoted) > most else "")


def without_cost_hint(sales: Sales) -> Sales:
    """The table without its note on an unused cost column, for the commands that have no --cost."""
    return replace(sales, notes=[note for note in sales.notes if note.code != "unused-cost"])


@dataclass
class Log:
    """Notes about the file and its products, and the rows left out by reason."""

    notes: list[Note] = field(default_factory=list)
    product_notes: dict[int, list[Note]] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)
    unpriced: dict[int, str] = field(default_factory=dict)  # the reason, by product
    found: dict[str, list[str]] = field(default_factory=dict)  # role -> columns whose values bore it out

    def use(self, role: str, column: str) -> None:
        self.found.setdefault(role, []).append(column)

    def note(self, code: str, message: str) -> None:
        if Note(code, message) not in self.notes:
            self.notes.append(Note(code, message))

    def note_product(self, product: SupportsInt, code: str, message: str) -> None:
        """Add a note on a product, unless it has one with this code."""
        notes = self.product_notes.setdefault(int(product), [])
        if all(note.code != code for note in notes):
            notes.append(Note(code, message))

    def skip(self, reason: str, rows: SupportsInt) -> None:
        """Count rows as left out. The reason reads on from a number, as in "with no date"."""
        if rows:
            self.skipped[reason] += int(rows)

    def reasons(self) -> str:
        return "; ".join(f"{rows:,} {reason}" for reason, rows in self.skipped.items())

    def file_notes(self) -> list[Note]:
        if not self.skipped:
            return self.notes
        message = f"Left out {count(self.skipped.total(), 'row')}: {self.reasons()}."
        return [Note("rows-skipped", message), *self.notes]
