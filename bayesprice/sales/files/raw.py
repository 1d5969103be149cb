"""Searches a file's bytes, a piece at a time on every core."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bayesprice.sales.groups import Ints, in_parallel

Bytes = NDArray[np.uint8]

QUOTE, NEWLINE, BLANK = b'"\n '
PIECE_BYTES = 1 << 23
LONG_LINE = 1 << 14


class Survey(NamedTuple):
    """What the quotes in delimited text allow."""

    pieces: list[slice]  # of whole rows, which can be parsed apart
    stray: bool  # some quote neither encloses a cell nor is doubled within one
    padded: bool  # a space stands between a delimiter and a quote


class _Quotes(NamedTuple):
    number: int
    regular: list[bool]  # if the piece starts outside a quoted cell, and if inside one
    padded: bool


def as_bytes(data: bytes) -> Bytes:
    return np.frombuffer(data, np.uint8)


def starts_with(data: Bytes, prefix: bytes) -> bool:
    return data[: len(prefix)].tobytes() == prefix


def count_lines(data: Bytes) -> int:
    """The number of line feeds."""
    return sum(int(np.count_nonzero(data[first:end] == NEWLINE)) for first, end in pairwise(_edges(data)))


def survey(data: Bytes, delimiter: str) -> Survey:
    edges = _edges(data)
    found = in_parallel(lambda ends: _quotes(data[slice(*ends)], delimiter), pairwise(edges))
    inside = np.cumsum([0, *(quotes.number for quotes in found)]) % 2
    if inside[-1] or not all(quotes.regular[start] for quotes, start in zip(found, inside, strict=False)):
        return Survey([slice(0, len(data))], True, any(quotes.padded for quotes in found))
    return Survey([slice(*ends) for ends in pairwise(edges[inside == 0])], False, False)


def _edges(data: Bytes) -> Ints:
    """The two ends, and the starts of some lines between."""
    ends = {len(data)}
    for near in range(PIECE_BYTES, len(data), PIECE_BYTES):
        ends.update(near + 1 + np.flatnonzero(data[near : near + LONG_LINE] == NEWLINE)[:1])
    return np.array([0, *sorted(ends)])


def _quotes(lines: Bytes, delimiter: str) -> _Quotes:
    places = np.flatnonzero(lines == QUOTE)
    # Past either end a quote meets itself, which is as good an edge as the line's.
    before, after = (lines.take(places + side, mode="clip") for side in (-1, 1))
    is_edge = np.isin(np.arange(256), list(f'{delimiter}"\r\n'.encode()))
    opens, closes = is_edge[before], is_edge[after]
    regular = [bool(opens[inside::2].all() and closes[1 - inside :: 2].all()) for inside in (0, 1)]
    return _Quotes(
        len(places), regular, ord(delimiter) in lines.take(places[before == BLANK] - 2, mode="clip")
    )
