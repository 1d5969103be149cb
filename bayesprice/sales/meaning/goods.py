"""Lines of an order that are no goods: tips, gift cards, shipping and the like."""

import pyarrow as pa
import pyarrow.compute as pc

from bayesprice.sales.files.cells import matches

# Each must be the whole name but for an amount, so that a shipping box and a felt tip are goods.
KINDS = {
    "a tip, which the customer chooses": (
        r"(staff |add a |auto )?(tips?|gratuity|gratuities)|tip jar|"
        r"trinkgeld|pourboires?|propinas?|gorjetas?|mancia"
    ),
    "a donation, which the customer chooses": r"(charity )?donations?|spende|donacion|doacao|donazione",
    "a gift card, which sells at its face value": (
        r"(.* )?(e ?)?gift ?(cards?|vouchers?|certificates?)|(.* )?(geschenk|wert)?gutschein|geschenkkarte|"
        r"(carte|bon|cheque) cadeau|(tarjeta|vale|cheque)( de)? regalo|(cartao|vale)( de)? presente|"
        r"(buono|carta) regalo|store credit"
    ),
    "a charge for shipping": (
        r"((standard|express|free|local|flat rate|international|next day|priority|dotcom|extra|additional) )*"
        r"(shipping|delivery|postage|freight|carriage)( (and )?(fees?|charges?|costs?|handling|packing|"
        r"protection|insurance|upgrade))?|versand(kosten)?|lieferkosten|livraison|"
        r"frais (de port|de livraison|d envoi)|(gastos de )?envio|portes|frete|taxa de entrega|"
        r"(spese di )?spedizione"
    ),
    "an amount that is keyed in at the till": (
        r"custom (amount|sale|item)|open (item|food|drink|price|amount)|misc(ellaneous)?|manual|"
        r"(individueller|freier|benutzerdefinierter) betrag|montant (personnalise|libre)|"
        r"(importe|valor) personalizado|importo personalizzato"
    ),
    "a fee or an adjustment": (
        r"(service|card|credit card|bank|booking|handling|processing|transaction|amazon) "
        r"(charges?|fees?|surcharge)|surcharge|rounding|adjustment|discount|coupon|(sales )?tax|vat|"
        r"(bottle )?deposit|pfand|rabatt|remise|descuento|desconto|sconto"
    ),
}
AMOUNT = r"( (\d+|usd|eur|gbp))*"


def not_goods(ids: list[str], names: list[str] | None) -> dict[int, str]:
    """Why each such product has no price to set. None is singled out in a file that holds nothing else."""
    if len(ids) < 2:
        return {}
    labels = [(name or product).partition(" / ")[0] for product, name in zip(ids, names or ids, strict=True)]
    texts = pa.array(labels, pa.string())
    if all(map(str.isascii, labels)):  # Unicode's classes take milliseconds to compile
        silent, separators = r"\(.*?\)", r"[^A-Za-z\d]+"
    else:
        texts, silent, separators = pc.utf8_normalize(texts, "NFKD"), r"\p{M}|\(.*?\)", r"[^\p{L}\d]+"
    texts = pc.replace_substring_regex(pc.replace_substring_regex(texts, silent, ""), separators, " ")
    texts = pc.utf8_trim_whitespace(texts)
    found = {
        int(product): f"This is not goods but {kind}."
        for kind, pattern in KINDS.items()
        for product in matches(texts, rf"^(\d+ )*({pattern}){AMOUNT}$").nonzero()[0]
    }
    return found if len(found) < len(ids) else {}
