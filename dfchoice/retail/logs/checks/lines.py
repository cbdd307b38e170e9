"""Checks on lines that are no plain sales, or that count twice."""

import re

import numpy as np

from dfchoice.core.hints import hint
from dfchoice.core.labels import amount_text, counted, listing
from dfchoice.io.schema import roles
from dfchoice.io.tables.columns.headings import Fit, mentions
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values.dates import looks_like_a_date
from dfchoice.io.tables.values.numbers import flag, is_flag
from dfchoice.retail.logs.sales.followed import MOST_COLUMNS, FollowedColumn
from dfchoice.retail.logs.sales.measures import names_a_unit, size_of
from dfchoice.retail.logs.sales.repeats import find_copies
from dfchoice.retail.logs.sales.sales import Sales

_UNDONE = "void|cancel|canceled|deleted|storno|reversed|refund|return|returned"
_MOVED = "transfer|transferred|waste|wasted|damaged|shrinkage"
_TAKEN_BACK = re.compile(
    r"(?:\w+ )?(?:void|cancel|refund|return|revers|storn|retour|credit ?[nm])\w*(?: \w+)?"
)
_NO_SALE = re.compile(
    r"(?:\w+ )?(?:transfer|waste|wastage|spoilage|shrink|damage|adjust|adjmt|write.?off|restock|"
    r"stock.?take|delet|fail|declin|umlager)\w*\.?(?: \w+)?|goods (?:in|receipt)"
)
_DISCOUNT = re.compile(r"(?:\w+ )?(?:discount|disc|rebate|coupon|rabatt|remise|korting)s?(?: \w+)?")
_SALE = re.compile(r"sales?|sold|verkauf|vente|venta|verkoop")
_KIND = "type|status|state|kind|reason|event|action|movement|operation"
_SHORT_LOG = 300_000  # lines, up to which the receipts are worth a pass of their own


def kind_columns(reading: Reading) -> list[int]:
    """The unused columns that may mark some lines as voids, refunds, transfers or the like."""
    return [k for k in reading.unused()[:200] if _marks_lines(reading, k)][:MOST_COLUMNS]


def _marks_lines(reading: Reading, position: int) -> bool:
    name = reading.heading(position)
    profile = reading.profile(position)
    if mentions(name, "payment|tender|customer|product|category|store|returnable|policy"):
        return False
    is_mark = profile.is_empty or profile.is_flags or profile.is_dates
    if is_mark and mentions(name, f"{_UNDONE}|{_MOVED}"):
        return True
    if len(profile.texts) > 20 or profile.is_numbers:
        return False
    patterns = _SALE, _TAKEN_BACK, _NO_SALE, _DISCOUNT
    words = map(_plain, profile.texts)
    return mentions(name, _KIND) or any(x.fullmatch(word) for word in words for x in patterns)


def _plain(text: str) -> str:
    return text.casefold()[:60].replace("_", " ")


def discount_marks(sales: Sales) -> dict[str, list[str]]:
    """The first column that calls some lines discounts, and the values that mark those lines."""
    for position in kind_columns(sales.reading):
        values = sales.ledger.followed[position].values
        if marks := [text for text in values if _DISCOUNT.fullmatch(_plain(text))]:
            return {sales.reading.heading(position): marks}
    return {}


def other_kinds(sales: Sales) -> None:
    """Voids, transfers and the like, which count as sales."""
    for position in kind_columns(sales.reading):
        name = sales.reading.heading(position)
        column = sales.ledger.followed[position]
        suspects = sorted(text for text in column.values if _is_no_sale(text, name, column))
        if not suspects:
            continue
        count = sum(column.sales[text] + column.returns[text] for text in suspects)
        fix = "drop them with " + hint(exclude={name: suspects})
        if len(suspects) > 20:
            fix = "keep the others with " + hint(where={name: ""})
        sales.reading.warn(
            f"{counted(count, 'line')} with {listing(suspects, 5)} in {name!r} "
            f"{'counts' if count == 1 else 'count'} like any other. If they are no sales, " + fix
        )


def _is_no_sale(text: str, name: str, column: FollowedColumn) -> bool:
    word = _plain(text)
    is_sold = column.sales[text] > 0
    # The heading says "void" or the like, and the cell says yes, or when.
    is_a_mark = mentions(name, f"{_UNDONE}|{_MOVED}") and not mentions(name, "not")
    if is_a_mark and is_sold and (flag(text) if is_flag(text) else looks_like_a_date(text)):
        return True
    if _DISCOUNT.fullmatch(word):
        return False  # dropping such lines would lose the price cuts; see money.negative_amounts
    # A refund with a negative quantity is a return, which is taken off as it should be.
    if _TAKEN_BACK.fullmatch(word) and not word.startswith(("no ", "not ")):
        return is_sold
    has_sales = any(_SALE.fullmatch(_plain(other)) for other in [*column.sales][:100])
    is_other = has_sales and mentions(name, _KIND) and not _SALE.search(word)
    return bool(_NO_SALE.fullmatch(word) or (is_other and is_sold))


def unit_columns(reading: Reading) -> list[int]:
    """The unused columns that may hold units of measure."""
    if not reading.is_vacant("unit"):
        return []

    def holds_units(position: int) -> bool:
        texts = reading.profile(position).texts
        is_size = mentions(reading.heading(position), "size|weight|volume|content|name|description")
        return 0 < len(texts) <= 20 and not is_size and all(map(names_a_unit, texts))

    others = filter(holds_units, reading.unused()[:200])
    return [*dict.fromkeys([*reading.fitting(roles.UNIT, Fit.CUE), *others])][:MOST_COLUMNS]


def mixed_units(sales: Sales) -> None:
    """One product is sold by the case and by the piece, or by the gram and by the kilogram."""
    for position in unit_columns(sales.reading):
        column = sales.ledger.followed[position]
        sizes = {size_of(text) or text for text in column.values}
        if "items" in column.varies_within and len(sizes) > 1:
            name = sales.reading.heading(position)
            sales.reading.warn(
                f"a product comes with several of {listing(column.values, 4)} in {name!r}, and "
                "each counts as one unit. If that is the unit of measure, give "
                + hint(unit=name)
                + "; if not, "
                + hint(unit=None)
            )


def copies(sales: Sales) -> None:
    ledger = sales.ledger
    source = ledger.source
    if ledger.sample is None or (ledger.details and ledger.details.negative_lines):
        return  # a discount's line repeats the product and the quantity, and has its own warning
    lines = sample = ledger.sample.lines
    found = find_copies(lines)
    if source.receipt is not None and source.n_lines <= _SHORT_LOG and ledger.sample.has_equals:
        lines, found = ledger.copied().lines, ledger.copied().copies
    if found is None:
        return
    # Lines of other categories are left to their own checks.
    own = np.flatnonzero(found.is_copy & np.isin(lines.rows, sample.rows))
    if not len(own):
        return
    row_name = sales.reading.table.row_name
    copy = lines.rows[own[0]]
    place = ledger.places.describe(sample.places[np.argmax(sample.rows == copy)])
    about = "about " * (ledger.sample.share < 1)
    sales.reading.warn(
        f"{row_name(copy)} repeats {row_name(lines.rows[found.originals[own[0]]])} ({place}), "
        f"and {found.evidence.format(time=source.time)}. In all, "
        f"{about}{counted(len(own) / ledger.sample.share, 'line')} may count twice. Drop such "
        "lines with " + hint(drop_repeats=True) + ", or keep them with " + hint(drop_repeats=False)
    )


def missing_products(sales: Sales) -> None:
    reading = sales.reading
    if (row := sales.ledger.first_nameless_row) is None:
        return
    name = reading.heading("product")
    reading.warn(
        f"the product is empty in {counted(reading.dropped['without a product'], 'line')}, first "
        f"in {reading.table.row_name(row)}. Such lines are skipped, as with "
        + hint(exclude={name: ""})
        + ". If a blank repeats the product above it, give "
        + sales.ledger.source.fill_hint(name)
    )


def reversed_signs(sales: Sales) -> None:
    sold = float(sales.sold.sum())
    returned = float(sales.returned.sum())
    if returned <= sold or sales.ledger.source.options.get("negate") is not None:
        return
    text = (
        f"returns ({amount_text(returned)}) exceed sales ({amount_text(sold)}), so the signs may "
        "be reversed. If sales are negative, give " + hint(negate=True)
    )
    if not sold:
        raise sales.reading.table.error(None, text)
    sales.reading.warn(text)


def sold_without_stock(sales: Sales) -> None:
    if sales.ledger.source.stock is None:
        return
    unlisted = (sales.sold > 0) & ~sales.stocked
    if (
        sales.ledger.details is not None
    ):  # read_log infers the assortments that the table leaves out
        unlisted &= np.isin(sales.place, list(sales.ledger.stock_places))
    if count := np.count_nonzero(unlisted):
        sales.reading.warn(
            f"in {count:,} cases a product sold in a store and period for which the stock "
            "table does not list it; it counts as offered there"
        )
