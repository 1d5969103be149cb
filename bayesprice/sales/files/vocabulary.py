"""The usual names of columns, as `headers.key` spells them.

They are in English, German, French, Spanish, Portuguese and Italian, with a few in other languages.
"""


def _names(names: str) -> frozenset[str]:
    return frozenset(names.split())


def _tiers(*tiers: str) -> list[frozenset[str]]:
    return [_names(tier) for tier in tiers]


_PRODUCT_NAMES = (
    "menuitem itemtitle artikelname artikelbezeichnung produktname nomproduit nomarticle "
    "nombreproducto nombrearticulo nomeproduto nomeprodotto nomearticolo"
)
_DESCRIPTIONS = "bezeichnung beschreibung designation libelle descripcion descricao descrizione"
WEEKS = _names(
    "week weekno weeknumber weeknum yearweek isoweek woche kw kalenderwoche semaine semana settimana"
)
MONTHS = _names("month monat mois mes mese")
DAYS = _names("day tag jour dia giorno")
YEARS = _names("year jahr annee ano anno")
# Takings that are plainly after discounts, and plainly before.
NET = _names(
    "netsales netrevenue netamount nettotal nrevenue nettoumsatz ventesnettes ventasnetas "
    "vendasliquidas valorliquido venditenette"
)
GROSS = _names(
    "grosssales grossrevenue grossamount productsales bruttoumsatz ventesbrutes ventasbrutas "
    "vendasbrutas valorbruto venditelorde"
)
# In a ledger of payments: what reached the seller, and what the customer was charged.
AFTER_FEES = _names("netamount nettotal")
LINE_SUBTOTALS = _names("itemsubtotal linesubtotal")
BEFORE_FEES = LINE_SUBTOTALS | _names("gross grossamount amount")
PACKS = _names("packsize packqty pack unitsperpack")  # a variant, or else the size of a bundle
PACK_SIZES = PACKS | _names(
    "size itemsize productsize unitsize packagesize netweight netcontent contents packcount piecesperpack "
    "inhalt packungsgrosse fullmenge contenance contenido conteudo contenuto"
)
# These may hold the total of a whole order, or units.
VAGUE_TAKINGS = _names("sales weeklysales dailysales monthlysales amount total totalamount")
VAGUE_TAKINGS_ABROAD = _names("betrag summe gesamt montant importe monto valor importo totale")
VAGUE_UNITS = _names("sales weeklysales dailysales monthlysales ventes ventas vendas vendite")

# Per role, in order of preference. Two columns in one tier are a doubt that the user must settle.
USUAL = {
    "product": _tiers(
        "sku lineitemsku variantsku productvariantsku productsku itemsku skuid skucode sellersku",
        "stockcode productid productcode productno productnumber itemid itemcode itemno itemnumber "
        "articleid articleno articlenumber artikelnummer artikelnr partnumber",
        "upc upcid upccode upcnumber ean eancode ean13 gtin barcode asin plu plucode",
        "product item article artikel produkt produit producto produto prodotto",
        "artnr produktnummer codearticle codeproduit refarticle referenceproduit referencearticle "
        "ugs codigoproducto codigoarticulo codigoproduto codproduto codicearticolo codiceprodotto "
        "codarticolo",
        "lineitemname productname producttitle itemname",
        f"articulo artigo articolo towar urun 商品 产品 商品名 商品名称 {_PRODUCT_NAMES}",
        "description productdescription itemdescription",
        _DESCRIPTIONS,
        "referencia codigo codice",
        "brand",
        "retailer",
    ),
    "name": _tiers(
        "lineitemname",
        "productname producttitle itemname",
        _PRODUCT_NAMES,
        "item product article artikel",
        "produkt produit producto produto prodotto articulo artigo articolo",
        f"description productdescription itemdescription {_DESCRIPTIONS}",
        "name title",
    ),
    "variant": _tiers(
        "pricepointname variant variants variation variations varianttitle variantname "
        "productvariant productvarianttitle productvariation itemvariation variationname itemmeta "
        "option options option1 option2 size itemsize portion color colour flavor flavour variante "
        "ausfuhrung grosse farbe taille declinaison couleur talla tamano variacion tamanho variacao "
        "cor taglia formato misura colore"
    ),
    "modifier": _tiers(
        "modifiersapplied modifiers modifier addons extras toppings modifikatoren supplements "
        "modificateurs modificadores adicionais modificatori aggiunte"
    ),
    "date": [
        *_tiers(
            "date createdat invoicedate orderdate saledate salesdate transactiondate purchasedate "
            "datetime soldat datum fecha",
            "weekstart weekstarting weekbeginning weekcommencing weekof weekending weekend weekdate "
            "weekstartdate weekenddate periodstart timestamp transactiontimestamp ordertimestamp",
            "bestelldatum verkaufsdatum belegdatum rechnungsdatum datevente datecommande fechaventa "
            "fechapedido datavenda datapedido datavendita dataordine",
            "day",
        ),
        WEEKS,
        MONTHS | {"yearmonth"},
        *_tiers("period periodno periodnumber", "periode periodo"),
    ],
    "price": _tiers(
        "lineitemprice",
        "price unitprice priceperunit priceeach itemprice productprice saleprice salesprice "
        "sellingprice sellprice listprice retailprice regularprice netprice grossprice avgprice "
        "averageprice preis einzelpreis stuckpreis prix prixunitaire precio preco prezzo prijs",
        "verkaufspreis vkpreis vk prixvente pu preciounitario precioventa pvp precounitario "
        "precovenda valorunitario vlrunitario valorunit prezzounitario prezzovendita cena fiyat 价格 "
        "单价 単価 価格",
    ),
    "units": [
        *_tiers(
            "lineitemquantity",
            "units unitssold unitsales salesunits quantity qty quantitysold qtysold soldquantity "
            "salesquantity salesqty quantityordered orderquantity netquantity itemssold netitemssold "
            "menge anzahl quantite cantidad quantidade quantita aantal",
            "itemqty itemquantity quantitypurchased unitsordered stuck stk stuckzahl verkauftemenge "
            "verkaufsmenge absatzmenge qte quantitevendue unitesvendues unites unidades "
            "unidadesvendidas uds cant cantidadvendida qtd qtde quantidadevendida qta pezzi "
            "quantitavenduta ilosc adet miktar 数量 销量",
            "sold volume salesvolume totalvolume demand purchases absatz",
            "move movement verkauft vendus vendidos venduti",
        ),
        VAGUE_UNITS,
    ],
    "revenue": [
        NET,
        *_tiers(
            "revenue turnover salesvalue salesamount linetotal lineamount totalrevenue totalprice umsatz",
            "itemtotal orderedproductsales extendedprice gesamtpreis gesamtbetrag erlos chiffreaffaires "
            "ca prixtotal montanttotal ingresos facturacion importetotal preciototal receita "
            "faturamento valortotal precototal fatturato ricavi incasso importototale prezzototale",
        ),
        GROSS - {"productsales"} | {"totalsales"},
        LINE_SUBTOTALS | {"productsales"},
        VAGUE_TAKINGS,
        VAGUE_TAKINGS_ABROAD | VAGUE_UNITS,
    ],
    "discount": _tiers(
        "lineitemdiscount linediscount itemdiscount itempromotiondiscount promotionalrebates "
        "unitdiscount discountperunit linediscountamount itemdiscountamount",
        "discount discounts discountamount discountvalue discountscomps discountapplied discnt disc "
        "rabatt rabatte rabattbetrag nachlass remise remises reduction reductions montantremise "
        "descuento descuentos dto desconto descontos valordesconto sconto sconti",
        "discount% disc% off% discountrate discountapplied% rabatt% rabattsatz remise% tauxremise "
        "descuento% dto% desconto% sconto%",
    ),
    "order_discount": _tiers(
        "orderdiscount orderdiscountamount cartdiscount cartdiscountamount basketdiscount invoicediscount",
        "discounttotal totaldiscount totaldiscounts",
    ),
    "tax": _tiers(
        "itemtax linetax orderlinetax productsalestax",
        "tax taxes taxamount salestax vat vatamount gst mwst ust mehrwertsteuer umsatzsteuer steuer "
        "steuern mwstbetrag tva montanttva taxe iva importeiva importoiva impuesto impuestos "
        "imposto impostos imposta imposte btw",
        "taxrate tax% taxincluded vatrate vat% gst% mwst% ust% mwstsatz ustsatz steuersatz tva% "
        "tauxtva iva% tipoiva taxaiva aliquota aliquotaiva btw%",
    ),
    # A unit's price after discounts, beside one before.
    "paid": _tiers("discountedprice pricepaid paidprice finalprice actualprice soldprice priceafterdiscount"),
    # How many units the price is for.
    "bundle": _tiers(
        "priceqty pricequantity priceforqty pricefor priceper forqty bundle bundleqty "
        "bundlequantity bundlesize dealqty multibuy multibuyqty pricemultiple preiseinheit packsize "
        "packqty pack unitsperpack qty quantity"
    ),
    "order": _tiers(
        "orderid orderno ordernumber amazonorderid order invoice invoiceid invoiceno invoicenumber",
        "transactionid receipt receiptid receiptno receiptnumber basketid paymentid",
        "bestellnummer bestellnr belegnummer belegnr bonnummer bonnr rechnungsnummer commande "
        "numerocommande ncommande nocommande ticket numeroticket facture pedido numeropedido "
        "npedido nopedido idpedido factura ordine numeroordine scontrino numeroscontrino",
    ),
    "subtotal": _tiers("ordersubtotal ordersubtotalamount", "subtotal"),
    "shipping": _tiers(
        "ordershipping ordershippingamount shippingtotal", "shipping shippingamount shippingcost"
    ),
    "order_tax": _tiers("ordertax ordertaxamount ordertotaltax ordertotaltaxamount", "taxtotal totaltax"),
    "order_total": _tiers("ordertotal ordertotalamount grandtotal"),
    "currency": _tiers("currency currencycode wahrung devise moneda moeda valuta"),
    "exchange_rate": _tiers(
        "exchangerate fxrate fx currencyrate conversionrate wechselkurs kurs tauxchange tipocambio cambio"
    ),
    "category": _tiers(
        "subcategory productsubcategory",
        "category productcategory itemcategory categoryname categoryid productgroup itemgroup producttype",
        "kategorie warengruppe categorie categoria kategori kategoria",
    ),
    "store": _tiers(
        "store storeid storeno storenbr storename storenumber shop shopid branch outlet location retailer",
        "site filiale standort laden magasin boutique tienda sucursal loja filial negozio puntovendita",
        "channel region market country",
    ),
    "stock": _tiers(
        "stockleft unitsleft closingstock endingstock endstock stockend closinginventory "
        "endinginventory endinventory endinginventoryunits remainingstock stockremaining endbestand "
        "restbestand stockfinal stockrestant inventariofinal estoquefinal giacenzafinale",
        "stock stocklevel stockonhand onhand qtyonhand quantityonhand unitsonhand onhandqty soh "
        "inventory inventorylevel inventoryonhand inventoryquantity inventoryqty stockqty "
        "stockquantity unitsinstock currentstock instock bestand lagerbestand existencias "
        "inventario estoque giacenza scorte rimanenza",
        "openingstock startingstock openinginventory beginninginventory startinginventory "
        "anfangsbestand stockinitial stockinicial estoqueinicial giacenzainiziale",
        "soldout outofstock stockout oos ausverkauft rupture rupturestock agotado esgotado esaurito",
    ),
    "cost": _tiers(
        "cost unitcost costprice costperitem costperunit einkaufspreis ekpreis cout prixachat coste "
        "costo custo"
    ),
}
OPENING_STOCK, SOLD_OUT = USUAL["stock"][2:]
