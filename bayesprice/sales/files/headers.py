"""How headers are compared, and the row of a file that holds them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from bayesprice.sales.files.vocabulary import USUAL

_TAX = r"(?:sales )?(?:tax(?:es)?|vat|gst|mwst|ust|tva|iva|btw)"
WITH_TAX = re.compile(
    rf"\b(?:(?:incl?|including|inkl|with|mit|con|com) {_TAX}|{_TAX} incl\w*|ttc|brutto|ivato)\b"
)
WITHOUT_TAX = re.compile(
    rf"\b(?:(?:ex|excl?|excluding|exkl|before|without|w o|ohne|sin|sem|senza|hors) {_TAX}|{_TAX} e[xs]cl\w*"
    r"|ht|netto)\b"
)
# Left out of a key, so that "Prix de vente" and "Prix vente" are one name.
SLIGHT = re.compile(r"usd|eur|gbp|brl|d[aeiou]?|des|del(la?)?|la?")
SHARE = re.compile(r"%|\b(?:pct|percent(?:age)?|prozent|pourcentage|porcentaje|percentual|percentuale)\b")

_KNOWN = frozenset().union(*(tier for tiers in USUAL.values() for tier in tiers))


def words(header: str) -> list[str]:
    """The words of a header in lower case, without accents."""
    plain = header
    if not header.isascii():
        plain = "".join(c for c in unicodedata.normalize("NFKD", header) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])(?!St\b)", " ", plain).casefold())


@lru_cache(4096)  # the search for each role goes through the same headers
def phrase(header: str) -> str:
    return " ".join(words(header))


def is_share(header: str) -> bool:
    return bool("%" in header or SHARE.search(phrase(header)))


@lru_cache(4096)  # the first rows are searched once for each possible delimiter
def key(header: str) -> str:
    """A header without case, spacing, a unit or its tax: "Unit Price (€)" is "unitprice".

    That of a percentage ends in %, so that a share of the units is never taken for the units.
    """
    if header.isascii() and header.replace(".", "").isdigit():  # a cell of data, while the header is sought
        return header.replace(".", "")
    bare = SHARE.sub("", phrase(re.sub(r"\(.*?\)|\[.*?\]", "", header)))
    untaxed = WITHOUT_TAX.sub("", WITH_TAX.sub("", bare)).strip() or bare
    return "".join(word for word in untaxed.split() if not SLIGHT.fullmatch(word)) + "%" * is_share(header)


def same_name(name: str, among: list[str]) -> list[int]:
    """The places of a name: as written or, failing that, in any case and spacing."""
    exact = [i for i, other in enumerate(among) if other == name]
    letters = "".join(words(name))
    return exact or [i for i, other in enumerate(among) if letters and "".join(words(other)) == letters]


def find_header(rows: Sequence[Sequence[str]], named: Sequence[str]) -> tuple[int, int]:
    """The index of the header among a file's first rows, and how many of its names are known."""
    known = (_KNOWN | {key(name) for name in named}) - {""}
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    scores = [len({key(cell[:100]) for cell in row} & known) if len(row) > 1 else 0 for row in filled]
    if max(scores, default=0) > 1:
        return scores.index(max(scores)), max(scores)
    widths = Counter(len(row) for row in filled if row)
    usual_width = max(widths, key=widths.__getitem__, default=0)
    # A column of row numbers or labels often has no header.
    spans = (len(own) + _lacks_a_name(row, own) for row, own in zip(rows, filled, strict=True))
    index = next((i for i, span in enumerate(spans) if span >= usual_width), 0)
    return index, scores[index] if scores else 0


def _lacks_a_name(row: Sequence[str], filled: list[str]) -> bool:
    """Whether a row could be a header with an empty cell: its first, or any beside several names."""
    if not 1 < len(filled) < len(row):
        return False
    return not row[0].strip() or (len(filled) > 2 and not any(cell.strip()[0].isdigit() for cell in filled))
