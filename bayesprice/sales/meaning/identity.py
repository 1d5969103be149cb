"""Makes each product one thing at one price, by its variants, its channels and its old rates."""

from dataclasses import replace

from bayesprice.sales.groups import Ints
from bayesprice.sales.log import Log
from bayesprice.sales.meaning.channels import at_main_prices
from bayesprice.sales.meaning.keys import Key, find_key, store_as_channel
from bayesprice.sales.meaning.mixtures import Mixtures, find_mixtures
from bayesprice.sales.meaning.records import Context, Rows
from bayesprice.sales.meaning.subscribers import without_old_rates
from bayesprice.sales.meaning.variants import Split
from bayesprice.sales.options import Options

MOST_KEYS = 3  # spare columns used in one file, such as a size, a flavour and a channel


def separate_prices(
    rows: Rows, context: Context, options: Options, may_be_product: bool, log: Log
) -> tuple[Rows, Context, dict[str, list[str]]] | Key:
    """Split products into variants, and bring channels to one price.

    Args:
        rows: the file's rows, with the price paid.
        context: what is known about the file.
        options: the flags. With `--variant none`, only a product's column is sought.
        may_be_product: whether another column may take the product's role.
        log: for the notes.

    Returns:
        The new rows and context, and the ids into which each old id went. Or else a column that is the
        product, with which the file must be read again.
    """
    # Offers to visitors are meant to differ in price.
    searches = "visitors" not in rows.numbers
    lacks_product = may_be_product and "product" not in context.columns
    if searches and lacks_product:
        key = find_key(_mixtures(rows, context), context, True)
        if key and key.role == "product":
            return key
    split = Split(rows, context)
    split.by_headers()
    if not searches or "variant" in context.declined:
        return split.finished(log)

    mixtures = _mixtures(split.rows, split.context)
    rows = split.rows
    if without_old_rates(rows, mixtures, split.context, Log()) is not rows:  # in some products, so try all
        everything = find_mixtures(rows, split.context, _stores(rows, context), is_sample=False)
        rows = without_old_rates(rows, everything, split.context, log)
    for _ in range(MOST_KEYS):
        if rows is not mixtures.whole:
            mixtures = _mixtures(rows, split.context)
        key = find_key(mixtures, split.context, may_be_product and not lacks_product and not split.columns)
        if key is None or not key.products.any():
            break
        if key.role == "product":
            return key
        if key.role == "variant":
            split.rows = rows
            split.by_column(key.column, key.products)
            rows = split.rows
        else:
            rows = at_main_prices(rows, key.column, key.products, log)
        split.context = replace(split.context, spare=[i for i in split.context.spare if i != key.place])
    if "store" in context.columns and not (options.named["store"] or options.named["zone"]):
        key = store_as_channel(find_mixtures(rows, split.context, None), split.context)
        rows = at_main_prices(rows, key.column, key.products, log) if key else rows
    split.rows = rows
    return split.finished(log)


def _mixtures(rows: Rows, context: Context) -> Mixtures:
    return find_mixtures(rows, context, _stores(rows, context))


def _stores(rows: Rows, context: Context) -> Ints | None:
    """Each row's store. Stores may differ in price, and so would any column that describes them."""
    column = context.columns.get("store") or context.columns.get("zone")
    return None if column is None else column.codes[rows.place]
