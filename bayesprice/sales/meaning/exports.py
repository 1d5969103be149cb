"""Exports whose headers do not mean what they would elsewhere, as their makers describe them."""

from typing import NamedTuple

from bayesprice.sales.files.headers import words


class Export(NamedTuple):
    signs: set[str]  # headers that it always has, in lower case and without spaces
    roles: dict[str, str]  # role -> header. With "", the export has no such column, whatever it seems


EXPORTS = {
    # Figures of the whole order stand on its first line alone. Variants may share a SKU, but not a name.
    "Shopify's orders": Export(
        {"lineitemquantity"},
        {"order": "name", "discount": "lineitemdiscount", "order_discount": "discountamount"}
        | {"subtotal": "subtotal", "shipping": "shipping", "order_tax": "taxes", "order_total": "total"}
        | {"variant": "lineitemname", "takings": "", "tax": ""},
    ),
    "Etsy's sold order items": Export(
        {"saledate", "itemname", "itemtotal"},
        {"order_discount": "discountamount", "discount": "", "tax": ""},
    ),
    "WooCommerce, Advanced Order Export": Export(
        {"itemcost", "ordernumber"},
        {"price": "itemcost", "order_discount": "cartdiscountamount", "discount": "", "takings": ""},
    ),
    "WooCommerce, Customer / Order / Coupon Export": Export(
        {"itemquantity", "itemsubtotal", "itemtotal"},
        {"revenue": "itemtotal", "gross": "itemsubtotal", "tax": "itemtotaltax"}
        | {"price": "", "order_discount": "", "discount": ""},
    ),
    # The price is that of the whole line.
    "Amazon's all orders": Export({"amazonorderid", "itemprice"}, {"revenue": "itemprice", "price": ""}),
    "Amazon's order report": Export(
        {"quantitypurchased", "itemprice"}, {"revenue": "itemprice", "price": ""}
    ),
    "Square's item summary": Export({"itemssold", "unitssold"}, {"units": "unitssold"}),
    "Toast's item selections": Export(
        {"menuitem", "grossprice", "netprice"}, {"product": "menuitem", "revenue": "netprice", "price": ""}
    ),
    # Menus and groups have ids too, on rows that add up their items.
    "Toast's all items": Export({"menuitem", "itemqty"}, {"product": "menuitem"}),
    # Scanner data: MOVE units were sold, at PRICE for QTY of them.
    "Dominick's movement": Export({"move", "qty", "price"}, {"units": "move", "bundle": "qty"}),
}


def known_roles(headers: list[str]) -> dict[str, list[int]]:
    """The places of the columns that a known export fixes; no places for a role that it rules out."""
    places = {"".join(words(header)): i for i, header in reversed(list(enumerate(headers))) if header}
    export = next((export for export in EXPORTS.values() if export.signs <= places.keys()), None)
    roles = export.roles if export else {}
    return {
        role: [places[name]] if name else [] for role, name in roles.items() if not name or name in places
    }
