"""Checks on what the labels stand for: totals, things that are no goods, and relaunches."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, sum_by
from dfchoice.core.hints import hint
from dfchoice.core.labels import Label, listing
from dfchoice.retail.logs.assembly.prices import known_median
from dfchoice.retail.logs.attributes.sizes import find_size
from dfchoice.retail.logs.checks.facts import Facts
from dfchoice.retail.logs.sales.sales import Sales

_CHARGE = r"(?:charges?|fees?|costs?|levy|surcharge)"
# Some words decide wherever they stand. Others only alone, as there are tea bags and PG Tips.
_NO_GOODS = re.compile(
    r"\b(?:gift ?(?:cards?|vouchers?|certificates?)|e-?gift|vouchers?|gutschein|deposits?|\w*pfand|"
    r"leergut|statiegeld|crv|(?:carrier|shopping|checkout) bags?|bag for life|tragetasche|postage|"
    r"gratuity|surcharge|rounding|donation|cash ?back|"
    rf"(?:bag|delivery|shipping|service|bank|card|handling|amazon|recycling) {_CHARGE})\b"
    r"|^\W*(?:(?:paper |plastic )?bags?|shipping|delivery|freight|carriage|tips?|fees?|discounts?|"
    r"coupons?|(?:sales )?tax|vat|manual|misc\w*(?: item)?|custom amount|open item|adjustment|"
    r"none|null|nan|n/a|unknown|undefined|not set|test(?: item| product)?)\W*$",
    re.IGNORECASE,
)
_MOST_MEMBERS = 500  # stores or products among which sums are looked for
_LARGEST_MEMBERS = 60  # the largest stores or products, among which any total must be
_ROUNDING = 0.005  # of a total
_MISSED_PURCHASES = 15.0  # a product that would have sold so many, and sold none, is not there
_HANDOVER = 3  # periods in which old stock may still sell, or neither code does
_MOST_CANDIDATES = 200  # old codes, and new codes
_NEWNESS = re.compile(r"\b(?:new|old|neu|alt|v[0-9]|pack|recipe|formula)\b|[\W\d_]+")


def no_merchandise(sales: Sales) -> None:
    """Gift cards, deposits, bags, fees and placeholders, by their labels or names."""
    reading = sales.reading
    ledger = sales.ledger
    names = ledger.details.names if ledger.details else {}
    items = np.flatnonzero(sales.products).tolist()
    found = [k for k in items if any(map(_is_no_goods, (sales.labels[k], names.get(k, ""))))]
    # Where most products have such names, those products are the category.
    if 0 < len(found) <= len(items) / 2:
        shown = [names.get(item, sales.labels[item]) for item in found]
        labels = [sales.labels[item] for item in found]
        reading.warn(
            f"{listing(shown)} {'does' if len(found) == 1 else 'do'} not look like merchandise "
            "that customers choose between. To leave that out, give "
            + hint(exclude={reading.heading(ledger.source.item): labels[:30]})
        )


def _is_no_goods(text: str) -> bool:
    return _NO_GOODS.search(text[:100].replace("_", " ")) is not None


def totals_of_others(sales: Sales) -> None:
    """A region among the stores, or a brand's subtotal among the products."""
    reading = sales.reading
    for role, members in sales.members.items():
        suspects = set(members.suspected)
        if sales.are_units:
            own = sales.item if members.of_places is None else members.of_places[sales.place]
            suspects.update(_sums_among(own, _some_groups(sales, role), sales.bought))
        if names := [members.labels[number] for number in sorted(suspects)]:
            reading.warn(
                f"the {role} {listing(names)} looks like a total of the others. If it is, give "
                + hint(exclude={reading.heading(role): names})
            )


def _some_groups(sales: Sales, role: str) -> Ints:
    """For each entry, a number of the group within which a total adds up, or -1 if it is not used.

    A store adds up within a period and product, and a product within a store and period. The groups
    with the most sales are used, and clearly more groups than there are stores or products.
    """
    n_members = len(sales.members[role].labels)
    if n_members > _MOST_MEMBERS:
        return np.full(len(sales.place), -1)
    wanted = 2 * n_members + 50
    if role != "store":
        return _ranks(sum_by(sales.place, sales.bought, len(sales.places)), wanted)[sales.place]
    n_periods = min(int(sales.period_of.max(initial=0)) + 1, wanted)
    items = _ranks(sum_by(sales.item, sales.bought, len(sales.labels)), -(-wanted // n_periods))
    periods = sales.period_of[sales.place]
    is_used = (items[sales.item] >= 0) & (periods < n_periods)
    return np.where(is_used, items[sales.item] * n_periods + periods, -1)


def _ranks(values: Floats, count: int) -> Ints:
    """Numbers from 0 for the largest values, and -1 for the others."""
    ranks = np.full(len(values), -1)
    largest = np.argsort(-values, kind="stable")[:count]
    ranks[largest] = np.arange(len(largest))
    return ranks


def _sums_among(members: Ints, groups: Ints, amounts: Floats) -> list[int]:
    """The members whose amounts are, in every group, the sum over two or more other members."""
    used = np.flatnonzero(groups >= 0)
    table = np.zeros((groups.max(initial=0) + 1, members.max(initial=0) + 1))
    table[groups[used], members[used]] = amounts[used]
    order = np.flatnonzero(table.any(axis=0))
    order = order[np.argsort(table.sum(axis=0)[order], kind="stable")]
    table = table[table.any(axis=1)][:, order]
    if len(table) < len(order) + 5 or len(order) < 3 or not _may_have_a_sum(table):
        return []
    # With columns from the smallest, R's diagonal is what each column has beyond the smaller
    # columns.
    table /= table.max()
    norms = np.linalg.norm(table, axis=0)
    is_explained = np.abs(np.diag(np.linalg.qr(table, mode="r"))) < _ROUNDING * norms
    is_explained &= np.count_nonzero(table, axis=0) >= 10
    if not is_explained.any():
        return []
    parts = table[:, ~is_explained]
    weights = np.linalg.lstsq(parts, table[:, is_explained])[0].round().clip(0, 1)
    errors = np.linalg.norm(parts @ weights - table[:, is_explained], axis=0)
    is_sum = (errors < _ROUNDING * norms[is_explained]) & (weights.sum(axis=0) >= 2)
    return [int(member) for member in order[is_explained][is_sum]]


def _may_have_a_sum(table: Floats) -> bool:
    """A quick test: whether a large column is outweighed by the columns that fit under it."""
    for column in table.T[-_LARGEST_MEMBERS:]:
        # A total's parts sell nothing where the total sells nothing, which rules most columns out
        # at once.
        parts = table[:, ~table[np.flatnonzero(column == 0)[:50]].any(axis=0)]
        fits = (parts <= (1 + 2 * _ROUNDING) * column[:, None]).all(axis=0)
        if parts[:, fits].sum() >= (2 - 2 * _ROUNDING) * column.sum():  # a column fits under itself
            return True
    return False


class _Lives(NamedTuple):
    """Stores x products: when each was on sale, in periods counted where the store traded."""

    first: Ints
    last: Ints
    # Purchases in a period from the first sale to the last, or NaN if the product never sold there.
    rate: Floats
    has_ended: Bools
    has_begun: Bools


def _lives(facts: Facts) -> _Lives:
    sold = facts.purchases > 0
    clock: Ints = np.cumsum(facts.is_used, axis=1, dtype=np.intp)
    first = np.take_along_axis(clock, sold.argmax(axis=1), axis=1)
    last = np.take_along_axis(clock[:, ::-1], sold[:, ::-1].argmax(axis=1), axis=1)
    rate = np.where(sold.any(axis=1), facts.purchases.sum(axis=1), np.nan)
    rate /= np.maximum(last - first + 1, 1)
    after = clock[:, -1:] - last
    # One or two periods without the product may be a stock-out.
    has_ended = (after >= 2) & (after * rate >= _MISSED_PURCHASES / _HANDOVER)
    has_begun = (first > 2) & ((first - 1) * rate >= _MISSED_PURCHASES / _HANDOVER)
    return _Lives(first, last, rate, has_ended, has_begun)


def relaunches(facts: Facts) -> None:
    """A new code starts where an old code stops, and sells alike: the two are one product."""
    log = facts.log
    if "product" not in facts.reading.found or "group" in facts.reading.found:
        return
    lives = _lives(facts)
    settled = {str(code) for code in facts.sales.ledger.source.options.get("codes") or ()}
    is_carried = ~np.isnan(lives.rate)
    # The new code began late in every store. The old code may live on where the new code has not
    # come.
    is_new = lives.has_begun.sum(axis=0) >= np.maximum(0.8 * is_carried.sum(axis=0), 1)
    is_old = lives.has_ended.any(axis=0) & np.array([str(x) not in settled for x in log.products])
    largest = np.argsort(-facts.purchases.sum(axis=(0, 1)), kind="stable")
    new_ones = largest[is_new[largest]][:_MOST_CANDIDATES]
    stems = [_stem(log.names.get(label, str(label))) for label in log.products]
    uses = Counter(stems)
    prices = None if log.prices is None else known_median(known_median(log.prices, axis=1), axis=0)

    pairs: dict[bool, list[tuple[int, int]]] = {True: [], False: []}  # by whether names agree
    for old in largest[is_old[largest]][:_MOST_CANDIDATES].tolist():
        gaps = lives.first[:, new_ones] - lives.last[:, [old]]
        is_handed = (np.abs(gaps - 1) <= _HANDOVER) & lives.has_begun[:, new_ones]
        is_handed &= is_carried[:, [old]] & (lives.last[:, new_ones] > lives.last[:, [old]])
        has_both = is_carried[:, new_ones] & is_carried[:, [old]]
        is_heir = is_handed.sum(axis=0) >= np.maximum(0.8 * has_both.sum(axis=0), 1)
        for position in np.flatnonzero(is_heir).tolist():
            new = int(new_ones[position])
            stores = is_handed[:, position]
            if not lives.has_ended[stores, old].any():
                continue
            ratio = abs(np.log(lives.rate[stores, new].sum() / lives.rate[stores, old].sum()))
            is_namesake = stems[old] == stems[new] != "" and uses[stems[old]] <= max(
                len(stems) / 3, 2
            )
            is_staggered = len(np.unique(lives.first[stores, new] // (2 * _HANDOVER))) >= 3
            has_its_price = prices is not None and abs(np.log(prices[new] / prices[old])) < 0.02
            if ratio < np.log(2 if is_namesake else 1.25) and (
                is_namesake or is_staggered or has_its_price
            ):
                pairs[is_namesake].append((old, new))
    found = _one_to_one(pairs[True])
    named = {product for pair in found for product in pair}
    found += _one_to_one([pair for pair in pairs[False] if named.isdisjoint(pair)])
    if found:
        _warn_of_relaunches(facts, [(log.products[old], log.products[new]) for old, new in found])


def _stem(name: str) -> str:
    """A name without its size, its digits and words such as "new"."""
    size = find_size(name)
    return _NEWNESS.sub("", (size.rest if size else name).casefold())


def _one_to_one(pairs: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """If a code fits several others, as at a review of the range, the code has no heir."""
    olds = Counter(old for old, _ in pairs)
    news = Counter(new for _, new in pairs)
    return [(old, new) for old, new in pairs if olds[old] == news[new] == 1]


def _warn_of_relaunches(facts: Facts, pairs: list[tuple[Label, Label]]) -> None:
    cautions = facts.cautions
    facts.cautions = cautions._replace(
        relaunches=tuple(pairs), not_to_add=(*cautions.not_to_add, *(old for old, _ in pairs))
    )
    old, new = pairs[0]
    more = f" So do {len(pairs) - 1:,} more pairs." if len(pairs) > 1 else ""
    merged = {str(old): str(new) for old, new in pairs[:20]}
    facts.reading.warn(
        f"{new!r} seems to replace {old!r}: it starts where that one stops, and sells as "
        f"much.{more} A plan offers at most one of the two. If they are one product, give "
        + hint(codes=merged)
        + "; if not, "
        + hint(codes={old: old for old in merged})
    )
