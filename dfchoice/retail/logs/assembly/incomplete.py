"""The first and last periods of which a log has only some days.

Such a period lacks the sales of the other days. A product that did not sell in the period would
seem to be off the shelf, and the last assortment is where a plan starts.
"""

import numpy as np

from dfchoice.core.arrays import Bools, Floats, sum_by
from dfchoice.core.labels import counted, listing
from dfchoice.retail.logs.assembly.grid import Grid
from dfchoice.retail.logs.sales.sales import Sales

_COMPLETE = 0.9  # of a period's usual lines
_MISSED_LINES = 7.0  # chance leaves so many expected lines out with a probability of 0.001
_NEIGHBOURS = 4  # periods, which show what is usual


def incomplete_periods(sales: Sales, grid: Grid, totals: Floats) -> tuple[Bools, list[str]]:
    """Stores x periods: the incomplete store-periods, and notes on those periods.

    Both the dates and the ``totals`` must show the lack, as a weekly table may be dated on any day.
    """
    is_incomplete = np.zeros(totals.shape, dtype=np.bool_)
    spans = sales.ledger.spans
    periods, parts = np.divmod(spans.times, 1)
    is_inner = (periods > periods.min(initial=np.inf)) & (periods < periods.max(initial=-np.inf))
    if len(np.unique(periods[is_inner & (spans.counts > 0)])) < 2:
        return is_incomplete, []
    weights = spans.counts * is_inner / spans.counts[is_inner].sum()
    # A table with one date a week lacks nothing between them.
    spacing = np.median(np.diff(np.unique(spans.times[spans.counts > 0])))
    lines = grid.store_periods(sum_by(sales.place, sales.lines, len(sales.places)), 0)
    moment_at = {time: moment for moment, time in enumerate(spans.times.tolist())}

    notes = []
    for end, times, step in ("first", spans.first, 1), ("last", spans.last, -1):
        outermost = step * (step * times).min()
        whole_period = None
        stores = []
        for store in [None, *np.flatnonzero(np.isfinite(times) & (times != outermost)).tolist()]:
            time = outermost if store is None else times[store]
            covered = float(weights[step * parts >= step * (time % 1) - 0.9 * spacing].sum())
            if covered >= _COMPLETE:
                continue
            example = int(np.argmax(times == time)) if store is None else store
            row, period = grid.cell_of(sales.ledger.places.at(example, moment_at[time]))
            if period < 0 or period == whole_period or (store is not None and row < 0):
                continue
            rows = slice(None) if store is None else slice(row, row + 1)
            if _is_short(totals[rows], lines[rows], period, step, covered):
                is_incomplete[rows, period] = True
                if store is None:
                    whole_period = period
                    notes.append(
                        f"The {end} period ({grid.periods[period]}) is left out as incomplete: the "
                        f"log has only the days that bring {covered:.0%} of a period's lines."
                    )
                else:
                    stores.append(grid.stores[row])
        if stores:
            notes.append(
                f"The {end} period of {counted(len(stores), 'store')} is left out as incomplete: "
                f"{listing(stores, 4)}."
            )
    return is_incomplete, notes


def _is_short(totals: Floats, lines: Floats, period: int, step: int, covered: float) -> bool:
    """Whether the period sold more like a part of a period than like its neighbours."""
    totals = totals.sum(axis=0)
    inward = np.arange(len(totals))[period::step][1:]
    others = inward[totals[inward] > 0][:_NEIGHBOURS]
    if len(others) < 2:
        return False
    missed = np.median(lines.sum(axis=0)[others]) * (1 - covered)
    is_nearer = totals[period] < np.median(totals[others]) * (1 + covered) / 2
    return bool(is_nearer and missed >= (_MISSED_LINES if len(lines) == 1 else 0))
