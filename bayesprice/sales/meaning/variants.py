"""Sizes and other variants as products of their own, where they have prices of their own."""

import re
from dataclasses import replace

import numpy as np

from bayesprice.sales.files.cells import Column
from bayesprice.sales.groups import Ints, Mask, mean, pair_ids, ranked, run_starts, share, sums, varies
from bayesprice.sales.log import Log, count, listing
from bayesprice.sales.meaning.money import full_price
from bayesprice.sales.meaning.products import natural_key
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.meaning.rows import in_order
from bayesprice.sales.table import Floats

ATTRIBUTE = re.compile(r"(?:^|[,|;]\s*)([^,|;:=]{1,40})[:=]\s*")  # as in "Size:Large,Color:Red"
FREE_TEXT = re.compile(r"personali[sz]|engrav|message|note|gravur", re.I)
MOST_ATTRIBUTES = 40  # of a column; the rest are slips in free text
ANOTHER_PRICE = 0.01  # a smaller relative difference is rounding
# A variant matters if going from one to another changes the price this much more often than staying does:
# by a share of what is left to certainty or, where only a rare variant costs more, by a factor.
MORE_OFTEN, TIMES_AS_OFTEN = 0.3, 4
RARE = 0.05  # the least share of such steps that must change the price
MANY_CHANGES = 12
UNEXPLAINED = 0.3  # without dates: the share of a price's variance that its variants may leave


def split_variants(rows: Rows, context: Context, log: Log) -> tuple[Rows, Context, dict[str, list[str]]]:
    """The rows and products after the split, and the ids into which each old one went."""
    size = len(context.products)
    product, used = rows.product, []
    parts: list[tuple[int, tuple[str, ...]]] = [(i, ()) for i in range(size)]  # an old product, and values
    for column in context.variants:
        for labels, of_text in _attributes(column):
            value = of_text[column.codes[rows.place]]
            splits = varies(rows.product, value, size)
            if splits.any() and "variant" in context.guessed:
                splits &= _matters(rows, context, value)
            if splits.any():
                pairs, product = np.unique(
                    product.astype(np.int64) * (len(labels) + 1) + splits[rows.product] * (value + 1),
                    return_inverse=True,
                )
                olds, news = (part.tolist() for part in np.divmod(pairs, len(labels) + 1))
                parts = [_longer(parts[old], ["", *labels][new]) for old, new in zip(olds, news, strict=True)]
                used.append(column.name)
    if not used:
        return rows, context, {}
    parts += [(i, ()) for i in sorted(set(range(size)) - {parent for parent, _ in parts})]
    labels = [" / ".join([context.products[parent], *own]) for parent, own in parts]
    ids = sorted(set(labels), key=natural_key)
    place = {label: i for i, label in enumerate(ids)}
    parents = dict(zip(labels, (parent for parent, _ in parts), strict=True))
    variants: dict[str, list[str]] = {}
    for label in ids:
        if label != context.products[parents[label]]:
            variants.setdefault(context.products[parents[label]], []).append(label)
    names = context.names and [context.names[parents[label]] for label in ids]
    rows = replace(rows, product=np.array([place[label] for label in labels], np.int32)[product])
    used = list(dict.fromkeys(used))
    log.found["variant"] = used
    log.note(
        "variants",
        f"By {listing(used)}, {count(len(variants), 'product')} became {sum(map(len, variants.values())):,} "
        "variants, each priced by itself."
        + " Turn that off with --variant none."
        * ("variant" in context.guessed),
    )
    context = replace(context, products=ids, names=names)
    return in_order(rows, context), context, variants


def _longer(part: tuple[int, tuple[str, ...]], label: str) -> tuple[int, tuple[str, ...]]:
    return part[0], (*part[1], label) if label else part[1]


def _attributes(column: Column) -> list[tuple[list[str], Ints]]:
    """For each attribute that a column holds: its values, and the value in each of the column's texts."""
    texts = column.texts.to_pylist()
    found: dict[str, dict[int, str]] = {}
    for i, text in enumerate(texts):
        start, *pieces = ATTRIBUTE.split(text)
        for name, value in (
            [("", text)] if start or not pieces else zip(pieces[::2], pieces[1::2], strict=True)
        ):
            if value and not FREE_TEXT.search(name):
                found.setdefault(name.strip().casefold(), {})[i] = value.strip()
    attributes: list[tuple[list[str], Ints]] = []
    for values in sorted(found.values(), key=len, reverse=True)[:MOST_ATTRIBUTES]:
        labels, of_text = np.unique([values.get(i, "") for i in range(len(texts))], return_inverse=True)
        attributes.append((labels.tolist(), of_text))
    return attributes


def _matters(rows: Rows, context: Context, value: Ints) -> Mask:
    """Per product: whether its price depends on this attribute."""
    size, price = len(context.products), full_price(rows)
    if "date" not in context.columns:  # the rows may then be listed variant by variant
        variant = pair_ids(rows.product, value)
        within, overall = (
            sums(rows.product, np.nan_to_num(price - mean(group, price, len(rows) + size)[group]) ** 2, size)
            for group in (variant, rows.product)
        )
        return within < UNEXPLAINED * overall
    sets_the_price = _sets_the_price(rows.product, value, price, size)
    is_sales = context.one_per_sale or rows.timed
    return sets_the_price if is_sales else sets_the_price & _side_by_side(rows, value, size)


def _side_by_side(rows: Rows, value: Ints, size: int) -> Mask:
    """Per product: whether two values share a date. In a table of totals, any other change is an edit."""
    together = (np.diff(value) != 0) & ~run_starts(rows.product, rows.day)[1:]
    return np.bincount(rows.product[1:], together, size) > 0


def _sets_the_price(product: Ints, value: Ints, price: Floats, size: int) -> Mask:
    """Per product: whether one sale and the next differ in price because they differ in this attribute."""
    sold = price > 0
    product, value, price = product[sold], value[sold], price[sold]
    owner, within = product[1:], np.diff(product) == 0
    changed, other = np.abs(np.diff(np.log(price))) > ANOTHER_PRICE, np.diff(value) != 0
    across, staying = (
        share(owner, changed & pairs, pairs, size) for pairs in (within & other, within & ~other)
    )
    changes = np.bincount(owner, changed & other & within, size)
    is_plain = across > staying + MORE_OFTEN * (1 - staying)
    is_rare_but_clear = (across > np.maximum(TIMES_AS_OFTEN * staying, RARE)) & (changes >= MANY_CHANGES)
    # The prices must come back, or they may only have followed one another in time.
    pairs = np.unique(pair_ids(product, ranked(price)[1]), return_index=True)[1] if len(price) else product
    prices = np.bincount(product[pairs], minlength=size)
    return (is_plain | is_rare_but_clear) & (changes >= np.clip(prices, 2, MANY_CHANGES))
