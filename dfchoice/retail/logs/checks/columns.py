"""Checks on which column has which role."""

import numpy as np

from dfchoice.core.hints import hint
from dfchoice.core.labels import counted, listing
from dfchoice.io.schema import roles
from dfchoice.io.tables.columns.headings import Fit
from dfchoice.io.tables.columns.profile import Profile, count_equal_pairs
from dfchoice.io.tables.reading import Reading
from dfchoice.retail.logs.assembly.details import PROMOTION
from dfchoice.retail.logs.checks.lines import kind_columns
from dfchoice.retail.logs.sales.candidates import quantity_candidates, why_no_quantity
from dfchoice.retail.logs.sales.columns import is_turned
from dfchoice.retail.logs.sales.followed import MOST_COLUMNS, MOST_VALUES
from dfchoice.retail.logs.sales.sales import Sales
from dfchoice.retail.logs.sales.source import LogSource


def missing_quantity(source: LogSource) -> None:
    reading = source.reading
    if reading.is_vacant("quantity") and source.options["per"] == "unit":
        reading.warn_of_default("quantity", quantity_candidates(reading, source.item, source.time))


def wrong_quantity(source: LogSource) -> None:
    """Another column fits as well, or the values look like order numbers or the like."""
    reading = source.reading
    if "quantity" not in reading.found or is_turned(reading):
        return
    reading.warn_of_rivals("quantity", reading.other_numbers("quantity"))
    position = reading.found["quantity"]
    own = reading.profile(position)
    if roles.QUANTITY.fit(reading.heading(position)) >= Fit.CLOSE:
        # Such a heading goes before the values, unless another column does better.
        if len(own.texts) > 1 and own.follows(reading.profile(source.item)):
            others = quantity_candidates(reading, source.item, source.time)
            how = f", and {reading.heading(position)!r} never changes for a product"
            reading.warn_of_rivals(
                "quantity", [k for k in others if reading.profile(k).is_whole], how
            )
        return
    if not (why := why_no_quantity(reading, position, source.item)):
        return
    others = quantity_candidates(reading, source.item, source.time)
    fix = "If each line is one unit, give " + hint(quantity=None)
    if others:
        likeliest = reading.heading(others[0])
        fix = f"It may be {reading.shown(others)}: give " + hint(quantity=likeliest)
    reading.warn(f"{reading.shown([position])} is used as the quantity, but {why}. " + fix)


def aisle_for_store(source: LogSource) -> None:
    reading = source.reading
    if not reading.is_guessed("store"):
        return
    store = reading.profile("store")
    products = reading.profile(source.item)
    if 1 < len(store.texts) < len(products.texts) and store.follows(products):
        name = reading.heading("store")
        reading.warn(
            f"{name!r} was taken for the store, but in the first lines no product is in two of "
            "them. If it is an aisle or the like, give "
            + hint(store=None)
            + "; if not, "
            + hint(store=name)
        )


def rival_dates(source: LogSource) -> None:
    reading = source.reading
    if source.time == "date" and reading.is_guessed("date"):
        days = [cell[:10] for cell in reading.profile("date").cells]
        rivals = reading.fitting(roles.DATE, Fit.CLOSE)
        reading.warn_of_rivals("date", [k for k in rivals if _other_days(days, reading.profile(k))])


def _other_days(days: list[str], other: Profile) -> bool:
    """Whether another column has other days. Only dates that start with the year are compared."""
    own = [cell[:10] for cell in other.cells]
    is_alike = len(days[0]) == len(own[0]) == 10 and days[0][4] == own[0][4] == "-"
    return is_alike and days != own


def unused_visits(source: LogSource) -> None:
    reading = source.reading
    visits = reading.fitting(roles.VISITS, Fit.CUE)
    if visits and reading.is_vacant("visits") and source.options.get("no_purchase_share") is None:
        name = reading.heading(visits[0])
        reading.warn(
            f"{name!r} is not used. If it counts a store's visitors, give "
            + hint(visits=name)
            + "; if not, "
            + hint(visits=None)
        )


def unused_promotions(source: LogSource) -> None:
    reading = source.reading
    if "price" not in reading.roles or source.options.get("promotions") is not None:
        return
    used = [reading.heading(role) for role in reading.found if role.startswith(PROMOTION)]
    if names := [reading.heading(k) for k in reading.fitting(roles.OTHER_PROMOTION, Fit.CUE)]:
        reading.warn(
            f"{listing(names)} is not used. If it marks promotions, give "
            + hint(promotions=used + names)
            + "; if not, "
            + hint(promotions=used)
        )


def store_columns(reading: Reading) -> list[int]:
    """If no column is the store: the columns that could be, by their headings or their values."""
    if not reading.is_vacant("store"):
        return []
    cued = reading.fitting(roles.STORE, Fit.CUE)
    taken = (*cued, *kind_columns(reading))
    others = [k for k in reading.unused()[:200] if k not in taken and _may_hold_stores(reading, k)]
    return [*cued, *others][:MOST_COLUMNS]


def _may_hold_stores(reading: Reading, position: int) -> bool:
    profile = reading.profile(position)
    if roles.names_no_place(reading.heading(position)) or not roles.STORE.holds(profile):
        return False
    if profile.is_flags or len(profile.texts) > max(3, len(profile.cells) / 2):
        return False
    if not profile.is_numbers:
        return not profile.is_dates
    # Numbers are amounts more often than stores. A store's number would tell equal lines apart.
    key = [reading.profile(role) for role in ("date", "period", "product") if role in reading.found]
    return "quantity" in reading.found and (len(profile.texts) == 1 or _tells_apart(profile, key))


def _tells_apart(column: Profile, key: list[Profile]) -> bool:
    """Whether lines with one key share a value of the column never, or far less than by chance.

    A few lines may be doubled. By chance, two lines share a value with the probability sum(p^2).
    """
    n_shared = count_equal_pairs(column, *key)
    n_pairs = count_equal_pairs(*key)
    expected = n_pairs * float(((np.bincount(column.codes) / len(column.codes)) ** 2).sum())
    return n_pairs > n_shared == 0 or n_shared < min(expected / 2, expected - 4 * expected**0.5)


def missing_store(sales: Sales) -> None:
    """A column is like a store if it divides the lines of one period.

    Without a heading that says so, the column must also be no trait of the product, as a brand is,
    and last beyond one day, as an order does not.
    """
    reading = sales.reading
    for position in store_columns(reading):
        column = sales.ledger.followed[position]
        lasts = column.lasts or sales.ledger.places.n_moments == 1
        has_cue = roles.STORE.fit(reading.heading(position)) >= Fit.CUE
        is_like_one = "items" in column.varies_within and lasts
        if "places" in column.varies_within and (has_cue or is_like_one):
            reading.warn_of_default("store", [position])


def _rivals(reading: Reading, role: str) -> list[int]:
    if not reading.is_guessed(role) or (role == "product" and "group" in reading.found):
        return []
    # A single store may be the chain's name, and then a weaker sign of a store is enough.
    is_alone = role == "store" and len(reading.profile(role).texts) == 1
    return reading.fitting(reading.roles[role], Fit.CUE if is_alone else Fit.CLOSE)[:MOST_COLUMNS]


def rival_label_columns(reading: Reading) -> list[int]:
    return [*_rivals(reading, "store"), *_rivals(reading, "product")]


def finer_labels(sales: Sales) -> None:
    """A second column of stores or products matters if the column tells more labels apart."""
    for role, kind in ("store", "stores"), ("product", "items"):
        for position in _rivals(sales.reading, role):
            column = sales.ledger.followed[position]
            if kind in column.varies_within and len(column.values) < MOST_VALUES:
                count = counted(len(column.values), role)
                sales.reading.warn_of_rivals(role, [position], f", and tells {count} apart")
