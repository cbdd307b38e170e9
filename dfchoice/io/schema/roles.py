"""The roles that columns have in our tables, with the headings and the values that show each."""

import attrs

from dfchoice.io.tables.columns.headings import IDENTIFYING, Role, mentions
from dfchoice.io.tables.columns.profile import Profile
from dfchoice.io.tables.values.numbers import rough_number

_MONEY = "price|cost|value|amount|total|revenue|tax|vat|discount|disc|margin|profit|usd|eur|gbp"
_TIME = "year|month|week|weekday|day|date|time|hour|minute|quarter|period|season"
_LABELS = f"{IDENTIFYING}|row|index|line|zip|upc|ean|sku|barcode"
_PEOPLE = "customer|household|member|client|user|cashier|employee|staff|operator|gender|age"
_TRAITS = "brand|category|department|dept|class|size|color|colour|supplier|vendor|manufacturer"
_TILL = "payment|tender|type|status|register|till|terminal|receipt|order|basket|invoice|currency"
_STOCK = "stock|inventory|hand"
_INSTRUMENTS = "instrument|instruments"  # of demand estimation, as pyblp heads them
_CURRENCY = "usd|eur|gbp|chf|each|perunit|peritem"


def _is_label(profile: Profile) -> bool:
    return not profile.is_empty and (profile.is_whole or not profile.is_numbers)


def _is_number(profile: Profile) -> bool:
    return profile.is_numbers


def _is_amount_or_rate(profile: Profile) -> bool:
    """A column that is blank in the first rows may hold amounts later."""
    return all(rough_number(text.rstrip("% ")) is not None for text in profile.texts)


def _tells_products_apart(profile: Profile) -> bool:
    """The labels are several, are no dates, and do not just number the lines."""
    is_one_or_all = len(profile.cells) > 20 and len(profile.texts) in (1, len(profile.cells))
    return not (is_one_or_all or profile.is_flags or profile.is_dates)


def _is_flag(profile: Profile) -> bool:
    return profile.is_flags


def names_no_amount(heading: str) -> bool:
    """Whether a heading says that its numbers count no purchases."""
    others = _MONEY, _TIME, _LABELS, _PEOPLE, _TRAITS, _TILL, _STOCK, _INSTRUMENTS
    return mentions(heading, "|".join(others))


def names_an_attribute(heading: str) -> bool:
    """Whether a heading says that its column describes the products."""
    words = "brand|maker|manufacturer|flavour|flavor|size|segment|subcategory|colour|color"
    return mentions(heading, words) and not mentions(heading, f"store|basket|{_PEOPLE}")


def names_no_place(heading: str) -> bool:
    """Whether a heading says that its labels are no stores."""
    others = "product|item|sku|upc|description|promo|transaction|note|comment|unit|void|level|ref"
    return mentions(heading, "|".join((_MONEY, _TIME, _PEOPLE, _TRAITS, _TILL, _STOCK, others)))


STORE = Role(
    usual=("store", "store id", "shop", "shop id", "outlet", "branch", "location"),
    core="store|shop|outlet|branch|location|site|filiale|magasin|tienda|winkel",
    after=f"{IDENTIFYING}|location",
    cues=(
        "warehouse|machine|retailer|plant|market|region|city|country|file|door|businessunit|"
        "costcentre|costcenter|profitcentre|profitcenter"
    ),
    barred="type|size|area|format|visits|traffic",
    holds=_is_label,
    default="all lines count as one store",
)
DATE = Role(
    usual=("date", "day", "timestamp", "datetime", "transaction timestamp", "transaction date"),
    core="date|day|datum|fecha|timestamp|datetime|time|created",
    before="business|purchase|posting|created|trading",
    after="at|on|time|ofsale|sold|utc",
    holds=lambda profile: profile.is_dates,
)
PERIOD = Role(
    usual=("period", "week", "week no", "week number", "month", "quarter"),
    core="period|week|wk|month|quarter|woche|kw|semana|semaine",
    before="fiscal|calendar|iso|year|yr",
    after=f"{IDENTIFYING}|ending|end|starting|start|beginning|commencing|date|ofyear|index",
    barred="day|weekday|weekend",
    holds=_is_label,
)
YEAR = Role(
    usual=("year",),
    core="year|yr|fy|jahr|annee|ano|jaar",
    before="fiscal|calendar|iso",
    after=IDENTIFYING,
    holds=_is_label,
)
PRODUCT = Role(
    usual=("product", "product id", "product name", "item", "item id", "sku", "upc", "article"),
    core="product|item|sku|upc|article|ean|gtin|barcode|plu|artikel|produkt|produit|producto",
    after=f"{IDENTIFYING}|description|desc|title|nummer",
    cues="stockcode|material|description|variant|goods",
    barred=f"{_MONEY}|qty|quantity|count|{_TRAITS}|{_TILL}|group|family|kind|note|weight",
    holds=_is_label,
    suits=_tells_products_apart,
)
QUANTITY = Role(
    usual=("quantity", "qty", "units", "units sold", "sold"),
    core="quantity|qty|units|unitsales|nosold|numbersold|move|movement|pieces|pcs|menge|anzahl|cantidad|quantite|aantal",
    before="item|product|total|net",
    after="sold|ordered|purchased|bought|shipped|delivered|invoiced",
    cues="sales|sold|volume|count|amount|demand|n|cnt|orders|purchases|share|shares",
    barred=f"price|cost|value|discount|tax|usd|eur|gbp|{_INSTRUMENTS}|{_STOCK}|{_LABELS}|{_PEOPLE}",
    holds=_is_number,
    default="each line counts as 1",
)
VISITS = Role(
    usual=("visits", "visitors", "footfall", "traffic"),
    cues="visits|visitors|visitor|footfall|traffic|shoppers",
    barred=_LABELS,
    holds=_is_number,
)
# A role with cues alone is suggested, but gets a column only from the caller.
UNIT = Role(
    cues="uom|um|unit|measure|einheit|pack|case",
    barred=f"{_MONEY}|business|sold|sales|weight|id",
    holds=lambda profile: len(profile.texts) <= 50 and (profile.is_whole or not profile.is_numbers),
)
RECEIPT = Role(
    core="receipt|transaction|trans|txn|basket|invoice|order|ticket|bill|bon|beleg|check|document",
    after=f"{IDENTIFYING}|ref|reference|nummer",
    barred=f"{_MONEY}|{_TIME}|type|status|qty|quantity|line|item",
    holds=lambda profile: _is_label(profile) and len(profile.texts) > 1 and not profile.is_flags,
)
SALES = {
    "store": STORE,
    "period": PERIOD,
    "date": DATE,
    "year": YEAR,
    "product": PRODUCT,
    "quantity": QUANTITY,
    "visits": VISITS,
    "unit": UNIT,
    "receipt": Role(),
}

PRICE = Role(
    usual=("price", "unit price", "selling price", "shelf price", "retail price"),
    core="price|preis|prix|precio|prijs",
    before="unit|selling|sell|shelf|retail|item|product|net|avg|average",
    after=_CURRENCY,
    barred="total|cost|purchase|extended|index|shipping",
    holds=_is_number,
)
VALUE = Role(
    usual=(
        *("value", "sales value", "line value", "line total", "sales amount"),
        *("revenue", "turnover", "spend", "amount"),
    ),
    cues="sales|value|revenue|turnover|amount|total|dollars|takings|umsatz",
    barred="tax|vat|discount|discounts|cost|units|qty|quantity|order|invoice|basket|shipping|tip",
    holds=_is_number,
)
COST = Role(
    usual=("cost", "unit cost", "cost price"),
    core="cost|costs|purchaseprice",
    before="unit|item|product|avg|average|standard",
    after=f"price|{_CURRENCY}",
    barred="total|extended|shipping|center|centre",
    holds=_is_number,
)
TAX = Role(
    cues="tax|taxes|vat|gst|hst|mwst|ust|tva|iva|btw|moms",
    barred="id|code|number|no|name|exempt|taxable|class|price|incl|excl|ex|inc|shipping",
    holds=_is_amount_or_rate,
)
DISCOUNT = Role(
    cues="discount|discounts|disc|rebate|rabatt|remise|korting|descuento|markdown|coupon|savings",
    barred="id|code|number|no|name|reason|type|flag|price|after|before|discounted|discontinued",
    holds=_is_amount_or_rate,
)
OTHER_PROMOTION = Role(
    cues="promo|promoted|promotion|onpromotion|featured|display|tpr", holds=_is_flag
)
NAME = Role(usual=("product name", "item name", "description", "product description", "name"))
REVENUE = Role(
    usual=("revenue", "revenues", "margin", "profit", "price"),
    core="revenue|margin|profit|price",
    before="unit|net|gross|selling|retail",
    after=_CURRENCY,
    barred="total|pct",
    holds=_is_number,
)

LEVEL = Role(
    usual=("in stock", "stock", "on hand", "available", "offered", *QUANTITY.usual),
    core="stock|onhand|inventory|available|availability|offered|listed|soh|bestand",
    before="qty|quantity|units|in|on|closing|opening|ending|current",
    after="level|qty|quantity|units|onhand|count|flag",
    barred="out|not|no|min|max|safety|value|code|reorder",
    holds=lambda profile: profile.is_numbers or profile.is_flags,
    default="every product that is listed counts as offered",
)
MISSING = Role(
    core="outofstock|oos|stockout|soldout|unavailable|delisted|missing",
    after="flag",
    holds=_is_flag,
)
SIZE = Role(
    usual=("max size", "size", "limit", "at most"),
    core="maxproducts|maxitems|slots",
    cues="max|size|capacity|limit",
    holds=lambda profile: profile.is_whole,
)

ASSORTMENT = Role(
    usual=("assortment", "offer set", "choice set", "offered", "offer", "assortments"),
    cues="assortment|set|offered|options|alternatives|shelf|menu",
)
CHOICE = Role(
    usual=("choice", "chosen", "purchase", "bought", "selected", "choices"),
    cues="choice|chosen|selected|selection|picked|bought|purchased|decision|response",
    barred="set",
)
COUNT = Role(
    usual=("count", "counts", "frequency", "freq"),
    cues="count|transactions|customers|respondents|responses|observations|times|weight|wt|wgt|n",
    barred=f"{_MONEY}|id",
    holds=_is_number,
    default="each case counts once",
)
CASE = Role(
    usual=(
        *("case", "case id", "chid", "obs id", "observation"),
        *("transaction", "transaction id", "id"),
    ),
    cues="case|id|obs|individual|person|respondent|task|situation|session",
    holds=_is_label,
)
AVAILABLE = Role(
    usual=("available", "availability", "avail", "av"),
    core="available|availability|avail|offered|instock|shown",
    before="was",
    after="flag",
    barred="not|out",
    holds=_is_flag,
    default="every product that is listed counts as offered",
)
ALTERNATIVE = attrs.evolve(
    PRODUCT,
    usual=(*PRODUCT.usual, "alternative", "alt", "alt id", "option"),
    cues="alt|mode|brand",
    barred=f"{_MONEY}|qty|quantity|count",
)
