"""Sizes and other variants as products of their own, where they have prices of their own."""

import re
from dataclasses import replace

import numpy as np

from bayesprice.sales.files.cells import Column
from bayesprice.sales.groups import Ints, Mask, ranked, varies
from bayesprice.sales.log import Log, count, listing
from bayesprice.sales.meaning.money import full_price
from bayesprice.sales.meaning.products import labels_of, natural_key
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.meaning.rows import in_order
from bayesprice.sales.meaning.separation import BY_HEADER, separation, unexplained_share

ATTRIBUTE = re.compile(r"(?:^|[,|;]\s*)([^,|;:=]{1,40})[:=]\s*")  # as in "Size:Large,Color:Red"
FREE_TEXT = re.compile(r"personali[sz]|engrav|message|note|gravur", re.I)
MOST_ATTRIBUTES = 40  # of a column; the rest are slips in free text
UNEXPLAINED = 0.3  # without dates: the share of a price's variance that its variants may leave


class Split:
    """A file's rows and products, as one column after another divides them into variants."""

    def __init__(self, rows: Rows, context: Context) -> None:
        self.rows, self.context = rows, context
        self.columns: list[str] = []  # those that divided some product
        self._parents = context.products  # for each product, the id that it has in the file
        self._is_found = False

    def by_headers(self) -> None:
        """Divide by the columns called variants: wholly if a flag named them, or else by their prices."""
        rows, context = self.rows, self.context
        size, parent = len(context.products), {product: i for i, product in enumerate(context.products)}
        for column in context.variants:
            for labels, of_text in _attributes(column):
                value = of_text[column.codes[rows.place]]
                splits = varies(rows.product, value, size)
                if splits.any() and "variant" in context.guessed:
                    splits &= _sets_the_price(rows, context, value)
                    self._is_found |= bool(splits.any())
                self._divide(column, labels, of_text, splits[[parent[one] for one in self._parents]])

    def by_column(self, column: Column, products: Mask) -> None:
        """Divide by a column's whole cells these products, and any others whose prices it then sets."""
        self._is_found = True
        products = products | _sets_the_price(self.rows, self.context, column.codes[self.rows.place])
        self._divide(column, labels_of(column), np.arange(len(column.texts)), products)

    def _divide(self, column: Column, labels: list[str], of_text: Ints, products: Mask) -> None:
        if not products.any():
            return
        rows, old, labels = self.rows, self.context, ["", *labels]
        value = products[rows.product] * (of_text[column.codes[rows.place]] + 1)
        pairs, pair = ranked(rows.product.astype(np.int64) * len(labels) + value)
        parts = [divmod(one, len(labels)) for one in pairs.tolist()]
        parts += [(i, 0) for i in set(range(len(old.products))) - {i for i, _ in parts}]  # with no rows
        new = [" / ".join(filter(None, (old.products[i], labels[label]))) for i, label in parts]
        source = dict(zip(new, (i for i, _ in parts), strict=True))
        ids = sorted(source, key=natural_key)
        place = {label: i for i, label in enumerate(ids)}
        self._parents = [self._parents[source[label]] for label in ids]
        self.context = replace(old, products=ids, names=old.names and [old.names[source[i]] for i in ids])
        product = np.array([place[label] for label in new], np.int32)[pair]
        self.rows = in_order(replace(rows, product=product), self.context)
        self.columns = list(dict.fromkeys([*self.columns, column.name]))

    def finished(self, log: Log) -> tuple[Rows, Context, dict[str, list[str]]]:
        """The rows, their context, and the ids into which each id of the file went. The split is noted."""
        variants: dict[str, list[str]] = {}
        if self.columns:
            for product, parent in zip(self.context.products, self._parents, strict=True):
                if product != parent:
                    variants.setdefault(parent, []).append(product)
            log.found["variant"] = self.columns
            log.note(
                "variants",
                f"By {listing(self.columns)}, {count(len(variants), 'product')} became "
                f"{sum(map(len, variants.values())):,} variants, each priced by itself."
                + " Turn that off with --variant none."
                * self._is_found,
            )
        return self.rows, self.context, variants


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


def _sets_the_price(rows: Rows, context: Context, value: Ints) -> Mask:
    """For each product, whether its price depends on this attribute."""
    size, price = len(context.products), full_price(rows)
    sold = price > 0
    if not sold.any():
        return np.zeros(size, bool)
    product, value, logs = rows.product[sold], value[sold], np.log(price[sold])
    if "date" not in context.columns:  # the rows may then be listed variant by variant
        return unexplained_share(product, value, logs, size) < UNEXPLAINED
    # In a table of totals, a value that follows another is an edit.
    are_sales = np.full(size, context.one_per_sale or rows.timed)
    return separation(product, rows.day[sold], value, logs, are_sales, BY_HEADER).separates
