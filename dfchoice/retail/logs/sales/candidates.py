"""Which column could be the quantity, the price or the receipt, by the values of its first rows.

A heading alone misleads: "Order" may be a number of an order, and "Volume" the volume of a bottle.
"""

import itertools

import numpy as np

from dfchoice.core.arrays import Bools, Floats, distinct_rows
from dfchoice.io.schema import roles
from dfchoice.io.tables.columns.headings import Fit, mentions
from dfchoice.io.tables.columns.profile import Profile
from dfchoice.io.tables.reading import Reading

_MONEY = "price|total|value|revenue|turnover|cost|usd|eur|gbp"
_MOST_FACTORS = 15  # columns of numbers that are tried as quantity, price and value
_NEARLY_ALL = 0.9


def receipt_column(reading: Reading) -> int | None:
    """The unused column that numbers the receipts, if there is one."""
    places = reading.fitting(roles.RECEIPT, Fit.CLOSE)
    return min(places, key=lambda position: len(reading.profile(position).texts), default=None)


def why_no_quantity(reading: Reading, position: int, item: str) -> str:
    """What a column's values look like if they count no purchases, or else an empty text."""
    profile = reading.profile(position)
    numbers = profile.numbers
    if not len(numbers):
        return ""
    is_varied = profile.is_whole and len(profile.texts) > 10
    is_rising = is_varied and len(numbers) > 20 and (np.diff(numbers) >= 0).all()
    if is_rising or (is_varied and numbers.min() > max(1000, numbers.max() / 1.2)):
        return "it looks like a running number or a code"
    if not profile.is_whole and _has_both_signs(profile):
        return "it is about as often below zero as above"
    if profile.is_fixed_by(reading.profile(item)):
        return "it never changes for a product, like the size of a pack"
    if is_of_the_order(reading, position):
        return "it is the same on all lines of an order, like that order's total"
    is_cents = not profile.is_whole and np.allclose(numbers, numbers.round(2), rtol=0, atol=1e-9)
    is_product = any(position == total for _, _, total in _products(reading))
    if is_cents and (is_product or mentions(reading.heading(position), _MONEY)):
        return "it looks like money"
    return ""


def _has_both_signs(profile: Profile) -> bool:
    """Returns are rare, and a log that writes its sales as negative numbers has few others."""
    numbers = profile.numbers
    return bool(min((numbers < 0).sum(), (numbers > 0).sum()) > max(0.25 * len(numbers), 2))


def _holds_shares(reading: Reading, position: int, time: str) -> bool:
    """Whether the numbers are parts of a whole in each store and period."""
    profile = reading.profile(position)
    if profile.is_whole or profile.numbers.min() < 0:
        return False
    places = [reading.profile(role).codes for role in (time, "store") if role in reading.found]
    groups = distinct_rows(np.column_stack(places))[1]
    return bool(np.bincount(groups, np.nan_to_num(profile.by_row)).max() < 1.01)


def is_of_the_order(reading: Reading, position: int) -> bool:
    """Whether a column repeats one figure on all lines of each receipt."""
    receipts = reading.fitting(roles.RECEIPT, Fit.CUE, range(min(len(reading.table.header), 200)))
    profile = reading.profile(position)
    return any(profile.is_fixed_by(reading.profile(k)) for k in receipts if k != position)


def quantity_candidates(reading: Reading, item: str, time: str) -> list[int]:
    """The unused columns that could be the quantity, from the likeliest."""
    labels = [reading.profile(role) for role in (item, time, "store") if role in reading.found]
    multipliers = {count for count, _, _ in _products(reading)}

    def has_a_sign(position: int) -> bool:
        return position in multipliers or roles.QUANTITY.fit(reading.heading(position)) >= Fit.CUE

    def could_count(position: int) -> bool:
        profile = reading.profile(position)
        if not profile.is_numbers or why_no_quantity(reading, position, item):
            return False
        if has_a_sign(position):
            return True
        is_label = any(map(profile.follows, labels)) or np.median(profile.numbers) > 1e5
        is_running = profile.is_serial and len(profile.texts) > 4
        is_other = roles.names_no_amount(reading.heading(position))
        return not (is_label or is_running or is_other or profile.is_flags)

    def rank(position: int) -> tuple[bool, ...]:
        profile = reading.profile(position)
        is_headed_as_shares = mentions(reading.heading(position), "share|shares")
        counts = profile.is_whole and not _has_both_signs(profile)
        return (
            position in multipliers,
            has_a_sign(position) and counts,
            is_headed_as_shares,
            counts,
            has_a_sign(position),
            _holds_shares(reading, position, time),
            not (profile.numbers < 0).any(),
        )

    return sorted(filter(could_count, reading.unused()[:200]), key=rank, reverse=True)


def _products(reading: Reading) -> list[tuple[int, int, int]]:
    """The columns a, b and c with a x b = c on nearly all lines, where a holds the small counts."""
    everything = range(min(len(reading.table.header), 200))
    places = [k for k in everything if reading.profile(k).is_numbers][:_MOST_FACTORS]
    values = {position: reading.profile(position).by_row for position in places}
    found = []
    for count, price, total in itertools.permutations(places, 3):
        counts = reading.profile(count)
        prices = reading.profile(price)
        is_smaller = not prices.is_whole or counts.numbers.sum() < prices.numbers.sum()
        if counts.is_whole and is_smaller and len(counts.texts) > 1 and len(prices.texts) > 1:
            with np.errstate(all="ignore"):
                agrees = np.abs(values[count] * values[price] / values[total] - 1) < 0.01
            if agrees.mean() >= _NEARLY_ALL:
                found.append((count, price, total))
    return found


def is_per_line(reading: Reading, position: int) -> bool | None:
    """Whether a column of money is for the whole line, or for one unit.

    None if the values do not tell.

    A product has few prices. So of the amount and the amount over the quantity, the amount with
    clearly fewer different values for each product is the price of one unit.
    """
    if "quantity" not in reading.found or "product" not in reading.found:
        return None
    products = reading.profile("product")
    amounts = reading.profile(position).by_row
    quantities = reading.profile("quantity").by_row
    is_sale = (amounts > 0) & (quantities > 0)
    as_it_is = _extra_values(products, amounts, is_sale)
    divided = _extra_values(products, amounts / np.where(is_sale, quantities, 1), is_sale)
    if max(as_it_is, divided) < 2 * min(as_it_is, divided) + 5:
        return None
    return divided < as_it_is


def _extra_values(products: Profile, amounts: Floats, used: Bools) -> int:
    """How many different amounts the products have beyond one each."""
    codes = products.codes[used].tolist()
    rounded = [f"{amount:.3g}" for amount in amounts[used].tolist()]
    return len(set(zip(codes, rounded, strict=True))) - len(set(codes))
