"""The usual names of columns, and the row of a file that holds them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache


def _tiers(*tiers: str) -> list[frozenset[str]]:
    return [frozenset(tier.split()) for tier in tiers]


# Per role, in order of preference. Two columns in one tier are a doubt that the user must settle.
USUAL = {
    "product": _tiers(
        "sku lineitemsku variantsku productvariantsku productsku itemsku skuid skucode sellersku",
        "stockcode productid productcode productno productnumber itemid itemcode itemno itemnumber "
        "articleid articleno articlenumber artikelnummer artikelnr partnumber",
        "upc ean gtin barcode asin plu",
        "product item article artikel produkt produit producto produto prodotto",
        "lineitemname productname producttitle itemname",
        "description productdescription itemdescription",
        "brand",
        "retailer",
    ),
    "name": _tiers(
        "lineitemname",
        "productname producttitle itemname",
        "item product article artikel",
        "description productdescription itemdescription",
        "name title",
    ),
    "date": _tiers(
        "date createdat invoicedate orderdate saledate salesdate transactiondate purchasedate datetime "
        "soldat datum fecha",
        "weekstart weekstarting weekbeginning weekcommencing weekof weekending weekend weekdate "
        "weekstartdate weekenddate periodstart timestamp transactiontimestamp ordertimestamp",
        "day",
        "week weekno weeknumber weeknum yearweek isoweek woche semaine semana",
        "month yearmonth monat mois",
        "period periodno periodnumber",
    ),
    "price": _tiers(
        "lineitemprice",
        "price unitprice priceperunit priceeach itemprice productprice saleprice salesprice sellingprice "
        "sellprice listprice retailprice regularprice netprice grossprice avgprice averageprice "
        "preis einzelpreis stuckpreis prix prixunitaire precio preco prezzo prijs",
    ),
    "units": _tiers(
        "lineitemquantity",
        "units unitssold unitsales salesunits quantity qty quantitysold qtysold soldquantity salesquantity "
        "salesqty quantityordered orderquantity netquantity itemssold netitemssold "
        "menge anzahl quantite cantidad quantidade quantita aantal",
        "sold volume salesvolume totalvolume demand purchases absatz",
        "sales weeklysales dailysales monthlysales",
    ),
    "revenue": _tiers(
        "netsales netrevenue",
        "revenue turnover salesvalue salesamount linetotal lineamount totalrevenue totalprice umsatz",
        "grosssales totalsales",
        "sales weeklysales dailysales monthlysales amount total totalamount",
    ),
    "store": _tiers(
        "store storeid storeno storenbr storename storenumber shop shopid branch outlet location retailer",
        "channel region market country",
    ),
    "cost": _tiers("cost unitcost costprice costperitem costperunit"),
}

# Columns that only an export with a row per sale has.
SALE_LINE_SIGNS = frozenset(
    {
        "lineitemquantity",
        "transactionid",
        "paymentid",
        "receipt",
        "receiptid",
        "receiptno",
        "receiptnumber",
        "basketid",
    }
    | {thing + suffix for thing in ("order", "invoice") for suffix in ("", "id", "no", "number")}
)

_KNOWN = frozenset().union(*(tier for tiers in USUAL.values() for tier in tiers))


def words(header: str) -> list[str]:
    """The words of a header in lower case, without accents."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", header) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold())


@lru_cache(4096)  # the first rows are searched once for each possible delimiter
def key(header: str) -> str:
    """A header without case, spacing or a unit: "Unit Price (€)" is "unitprice"."""
    bare = re.sub(r"\(.*?\)|\[.*?\]", "", header)
    return "".join(word for word in words(bare) if word not in ("usd", "eur", "gbp"))


def find_header(rows: Sequence[Sequence[str]], named: Sequence[str]) -> tuple[int, int]:
    """The index of the header among a file's first rows, and how many of its names are known."""
    known = (_KNOWN | {key(name) for name in named}) - {""}
    filled = [[cell for cell in row if cell.strip()] for row in rows]
    scores = [len({key(cell[:100]) for cell in row} & known) if len(row) > 1 else 0 for row in filled]
    if max(scores, default=0) > 1:
        return scores.index(max(scores)), max(scores)
    widths = Counter(len(row) for row in filled if row)
    usual_width = max(widths, key=widths.__getitem__, default=0)
    index = next((i for i, row in enumerate(filled) if len(row) >= usual_width), 0)
    return index, scores[index] if scores else 0
