"""Product ids: their order, their names, and choosing among them."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from bayesprice.messages import InputError
from bayesprice.sales.files.cells import Column
from bayesprice.sales.groups import Ints, best_of_run, compact, run_ids
from bayesprice.sales.limits import MAX_PRODUCTS
from bayesprice.sales.log import Log, count, listing
from bayesprice.sales.options import Names, as_list
from bayesprice.sales.output import without_formula_guard
from bayesprice.sales.table import Sales

SINGLE_PRODUCT = "all"
DIGITS = re.compile(r"([0-9]+)")


@dataclass(frozen=True)
class Products:
    ids: list[str]
    names: list[str] | None
    of_row: Ints  # -1 for a row with no id


def natural_key(text: str) -> tuple[list[Any], str]:
    """Sorts A2 before A10."""
    parts: list[Any] = DIGITS.split(text.casefold())
    for i in range(1, len(parts), 2):
        digits = parts[i].lstrip("0")
        parts[i] = len(digits), digits
    return parts, text


def identify(keys: list[Column], name: Column | None, rows: int, log: Log) -> Products:
    if not keys:
        return Products([SINGLE_PRODUCT], None, np.zeros(rows, np.int32))
    codes, labels = keys[0].codes, labels_of(keys[0])
    keys[0].refuse(
        keys[0].matches(r"^\d[.,]\d+E\+\d\d$"),
        "is a long code that a spreadsheet has rounded, which merges products. Export the codes as text.",
    )
    for column in keys[1:]:
        parts = labels_of(column)
        pairs, codes = np.unique(codes.astype(np.int64) * len(parts) + column.codes, return_inverse=True)
        _check_count(column, len(pairs))
        joined = (f"{labels[pair // len(parts)]} / {parts[pair % len(parts)]}" for pair in pairs)
        labels = [label if label.strip(" /") else "" for label in joined]
    if name is not None and "" in labels:
        nameless = np.array([not label for label in labels])[codes]
        stand_ins = name.keep(nameless)
        if named := np.count_nonzero(stand_ins.matches(".")[stand_ins.codes]):
            message = f"{name.name!r} stands in for an empty {keys[0].name!r} in {count(named, 'row')}."
            log.note("name-as-id", message)
        codes = codes.copy()
        codes[nameless] = len(labels) + stand_ins.codes
        labels += labels_of(stand_ins)
        used, codes = compact(codes, len(labels))
        labels = [labels[i] for i in np.flatnonzero(used)]
    labels = _one_spelling(labels)
    ids = sorted(filter(None, dict.fromkeys(labels)), key=natural_key)
    place = {label: i for i, label in enumerate(ids)}
    of_row = np.array([place.get(label, -1) for label in labels], np.int32)[codes]
    return Products(ids, None if name is None else _usual_names(name, of_row, len(ids)), of_row)


def labels_of(column: Column) -> list[str]:
    _check_count(column, len(column.texts))
    return [_unguarded(text) for text in column.texts.to_pylist()]


def _unguarded(text: str) -> str:
    """The text without what exports add for a spreadsheet: ="007" keeps zeros, and '-5 off is no formula."""
    if text[:2] == '="' and text[-1] == '"':
        return text[2:-1]
    return without_formula_guard(text) if "'" in text else text


def _one_spelling(labels: list[str]) -> list[str]:
    """Labels that differ only in a no-break space, or in how an accent is stored, are one product."""
    looks = [label if label.isascii() else normalize("NFC", label).replace("\u00a0", " ") for label in labels]
    present = set(labels)
    return [look if look in present else label for look, label in zip(looks, labels, strict=True)]


def _check_count(column: Column, products: int) -> None:
    if products > MAX_PRODUCTS:
        raise InputError(
            f"{column.sheet.name}, column {column.name!r}: {products:,} different values are over the "
            f"limit of {MAX_PRODUCTS:,} products. Check --product, or split the file."
        )


def _usual_names(column: Column, of_row: Ints, products: int) -> list[str]:
    """Each product's most common name, since descriptions get edited and misused for remarks."""
    texts, codes = np.unique(column.texts.to_numpy(zero_copy_only=False), return_inverse=True)
    # Counted by text as stored, so that there is one pass over the rows; texts that trim alike then add up.
    counts = pc.value_counts(np.int64(len(codes)) * of_row + column.codes)
    product, text = np.divmod(counts.field("values").to_numpy(), len(codes))
    named = (product >= 0) & column.matches(".")[text]
    pairs, pair = np.unique((product * len(texts) + codes[text])[named], return_inverse=True)
    rows = np.bincount(pair, counts.field("counts").to_numpy()[named])
    names = np.full(products, "", object)
    if len(pairs):
        usual = pairs[best_of_run(run_ids(pairs // len(texts)), rows.astype(float))]
        names[usual // len(texts)] = texts[usual % len(texts)]
    return [_unguarded(name) for name in names]


def select(sales: Sales, only: Names) -> NDArray[np.int64]:
    """The indices of the products with these ids, or their variants, in order; all if none is named."""
    place = {product: i for i, product in enumerate(sales.products)}
    chosen = set[int]()
    for wanted in as_list(only):
        found = [place[wanted]] if wanted in place else []
        found += [place[variant] for variant in sales.variants.get(wanted, [])]
        if not found:
            raise InputError(
                f"{sales.source} has no product {wanted!r} for --only. {_suggest(sales, wanted)}"
            )
        chosen.update(found)
    return np.array(sorted(chosen or place.values()), np.int64)


def _suggest(sales: Sales, wanted: str) -> str:
    folded = {
        text.casefold().lstrip("0"): product
        for texts in (sales.names or [], sales.products)
        for text, product in zip(texts, sales.products, strict=False)
    }
    target = wanted.casefold().lstrip("0")
    near = get_close_matches(target, folded, n=3) + [text for text in folded if target and target in text]
    if not near:
        return f"Its products are {listing(sales.products, 8)}."
    return f"Did you mean {listing(list(dict.fromkeys(folded[text] for text in near))[:3])}?"
