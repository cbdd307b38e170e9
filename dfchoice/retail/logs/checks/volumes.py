"""Checks on how much was sold, by store, period and product."""

import re

import numpy as np

from dfchoice.core.hints import hint
from dfchoice.core.labels import amount_text, listing
from dfchoice.io.tables.columns.headings import mentions
from dfchoice.retail.logs.assembly.prices import known_median
from dfchoice.retail.logs.checks.facts import Facts

_FEWEST_PERIODS = 5  # from which what is usual can be told
_STEADY = 0.02  # real totals vary by more than this part of their mean
# A period is short below this part of its neighbours' sales. Four weeks sell 0.8 of five weeks.
_SHORT = 0.75
_NO_CHANCE = 4.0  # standard deviations
# A promotion may sell many times the usual amount too, but in many stores, and more than once. So
# an order is compared with the product's other peaks.
_HUGE = 5.0
_PEAKS = 0.01  # of a product's store-periods
_FAR_LARGER = 5.0  # than the next largest store
_NO_SHOP = re.compile(
    r"\b(?:online|web(?: ?shop| ?store)?|internet|e-?com(?:merce)?|e-?shop|amazon|marketplace|"
    r"wholesale|b2b|warehouse|mail order)\b",
    re.IGNORECASE,
)


def shares_for_units(facts: Facts) -> None:
    """Each store's total never changes, as when the quantities are percentages."""
    reading = facts.reading
    if "quantity" not in reading.found:
        return
    name = reading.heading("quantity")
    totals = np.where(facts.is_used, facts.log._evidence.all_units, np.nan)
    usual = known_median(totals, axis=1)[:, None]
    # Counted purchases vary at least as a Poisson count does, by the root of their mean.
    is_steady = np.abs(totals - usual) <= np.minimum(_STEADY * usual, 0.2 * np.sqrt(usual))
    is_constant = is_steady.sum() >= 0.95 * facts.is_used.sum()
    is_constant &= facts.is_used.sum(axis=1).max() >= _FEWEST_PERIODS
    is_round = np.isclose(usual, [1, 100], rtol=_STEADY).any(axis=1).all()
    assortments = (facts.log.units > 0)[facts.is_used]
    if (
        is_constant
        and len(facts.log.products) > 1
        and (is_round or (assortments != assortments[0]).any())
    ):
        why = f"each store's total is {usual[facts.is_used.any(axis=1)][0, 0]:.3g} in every period"
    elif "%" in name or mentions(name, "share|shares|pct|percent|percentage|anteil"):
        why = "its heading says so"
    else:
        return
    facts.cautions = facts.cautions._replace(has_true_totals=False)
    reading.warn(
        f"{name!r} seems to hold shares and not units, as {why}. Such totals say nothing of lost "
        "sales, so those are assumed, and amounts of money mean little. Give a column of units, "
        "as in " + hint(quantity="NAME")
    )


def short_outer_periods(facts: Facts) -> None:
    """A first or last period that sold far less than all others, where no dates show why."""
    periods = np.flatnonzero(facts.is_used.any(axis=0))
    if len(periods) < _FEWEST_PERIODS:
        return
    sold = facts.purchases.sum(axis=(0, 2))[periods]
    expected = np.nan_to_num(facts.store_sizes) @ facts.is_used[:, periods]
    levels = (facts.totals * facts.is_used).sum(axis=0)[periods] / expected
    # The median of a normal variable's size is 0.67 of its standard deviation.
    scatter = np.median(np.abs(np.diff(np.log(levels[1:-1])))) / 0.67
    for option, end, step in ("start", "first", 1), ("end", "last", -1):
        own, *others = levels[::step]
        part = own / np.median(others[:3])
        noise = max(scatter, np.median(sold) ** -0.5)
        is_short = part < _SHORT and own < 0.9 * min(others[:-1])
        is_chosen = facts.sales.ledger.source.options.get(option) is not None
        if is_short and -np.log(part) > _NO_CHANCE * noise and not is_chosen:
            period, inner = (str(facts.log.periods[k]) for k in periods[::step][:2])
            facts.reading.warn(
                f"the {end} period, {period}, sold {part:.0%} of what those next to it did. If "
                "it is incomplete, give "
                + hint(**{option: inner})
                + "; if not, "
                + hint(**{option: period})
            )


def huge_orders(facts: Facts) -> None:
    """A store sold far more of a product than any store did otherwise, for its size."""
    log = facts.log
    if "quantity" not in facts.reading.found:
        return
    relative = log.units / np.nan_to_num(facts.store_sizes, nan=np.inf)[:, None, None]
    suspects = (relative > 1) & (facts.purchases > 50)
    suspects[facts.is_used.sum(axis=1) < _FEWEST_PERIODS] = False
    for product in np.flatnonzero(suspects.any(axis=(0, 1))).tolist():
        own = np.sort(relative[..., product][log.units[..., product] > 0])
        n_peaks = max(round(_PEAKS * len(own)), min(len(own) // 10, 3), 1)
        peak = own[-n_peaks - 1] if len(own) > 2 * _FEWEST_PERIODS else np.inf
        suspects[..., product] &= relative[..., product] > _HUGE * peak
    if log.prices is not None and suspects.any():
        suspects &= ~(log.prices < 0.7 * known_median(log.prices, axis=1)[:, None])
    cells = np.argwhere(suspects)[np.argsort(-log.units[suspects], kind="stable")].tolist()
    if not cells:
        return
    lines = [_largest_line(facts, *cell) for cell in cells[:20]]
    store, period, product = cells[0]
    usual = np.median(log.units[store, :, product][facts.is_used[store]])
    more = f", one of {len(cells):,} such cases" if len(cells) > 1 else ""
    fix = "If that was a bulk order, take it out of the log"
    if lines[0] is not None:
        amounts = sorted({f"{line[1]:.15g}" for line in lines if line})
        fix = (
            f"See {facts.reading.table.row_name(lines[0][0])}. If that is a bulk order or a "
            "slip, give " + hint(exclude={facts.reading.heading("quantity"): amounts})
        )
    facts.reading.warn(
        f"store {log.stores[store]!r} sold {amount_text(log.units[store, period, product])} of "
        f"{log.products[product]!r} in period {log.periods[period]}, where {amount_text(usual)} "
        f"is usual{more}. " + fix
    )


def _largest_line(facts: Facts, store: int, period: int, product: int) -> tuple[int, float] | None:
    """The row and the quantity of a line that makes up at least half of this cell."""
    log = facts.log
    ledger = facts.sales.ledger
    if "unit" in facts.reading.found or ledger.source.options.get("negate"):
        return None  # the file then has another number
    item = ledger.items[str(log.products[product])]
    lines = ledger.largest
    is_large = (lines.items == item) & (lines.amounts >= log.units[store, period, product] / 2)
    for line in np.flatnonzero(is_large).tolist():
        name, key = facts.sales.places[lines.places[line]]
        if (
            name in ("", str(log.stores[store]))
            and ledger.periods.label(key) == log.periods[period]
        ):
            return int(lines.rows[line]), float(lines.amounts[line])
    return None


def unlike_stores(facts: Facts) -> None:
    """A web shop or a warehouse among the shops. What only that store sells is added to no shop."""
    log = facts.log
    sizes = np.nan_to_num(facts.store_sizes)
    if len(sizes) < 2:
        return
    is_unlike = np.array(
        [_NO_SHOP.search(str(x).replace("_", " ")) is not None for x in log.stores]
    )
    is_huge = len(sizes) > 2 and sizes.max() > _FAR_LARGER * np.sort(sizes)[-2] > 0
    is_unlike[sizes.argmax()] |= is_huge
    if is_unlike.all() or not is_unlike.any():
        return
    own = np.flatnonzero(~log.units[~is_unlike].any(axis=(0, 1)) & log.units.any(axis=(0, 1)))
    if not is_huge and not len(own):
        return
    stores = [str(log.stores[position]) for position in np.flatnonzero(is_unlike).tolist()]
    signs = []
    if is_huge:
        signs.append(f"sells {sizes.max() / np.median(sizes):.0f} times as much as a usual store")
    if len(own):
        products = [log.products[position] for position in own.tolist()]
        facts.cautions = facts.cautions._replace(not_to_add=(*facts.cautions.not_to_add, *products))
        signs.append(f"alone sells {listing(products, 4)}, which a plan adds to no other store")
    facts.reading.warn(
        f"the store {listing(stores, 4)} {' and '.join(signs)}. If its customers are unlike the "
        "others', plan it apart: give " + hint(exclude={facts.reading.heading("store"): stores})
    )
