"""How long a log's periods are, so that amounts can be given for a week or a year."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dfchoice.io.tables.base.cells import heading
from dfchoice.retail.logs.periods import Period

_DAYS = {"day": 1, "week": 7, "month": 30.4, "quarter": 91.3, "year": 365}
_PER_YEAR = {"week": 52, "month": 12, "quarter": 4, "year": 1}


class Pace(NamedTuple):
    """What to call one period, and how many periods with sales a year has, if the log shows."""

    name: str = "period"
    per_year: float | None = None


def pace_of(selling: Sequence[Period], column: str) -> Pace:
    """Judge by the periods that have sales.

    If periods are numbers, the column's heading gives the unit.

    Their spacing counts, and not the reader's ``every``: monthly totals that were read in weeks
    are still a month's sales.
    """
    times: list[float] = [p.toordinal() for p in selling if isinstance(p, datetime.date)]
    if not times and (unit := heading(column).split(" ")[0]) in _DAYS:
        times = [_DAYS[unit] * p for p in selling if isinstance(p, int)]
    if len(times) < 2:
        return Pace()
    gaps = np.diff(times)
    # Long breaks, as between 202452 and 202501, say nothing of a period's length.
    usual = float(np.median(gaps))
    days = float(gaps[gaps <= 3 * usual].mean())
    if usual == 1:
        return Pace("day", 365 / days)  # the stores may close on some weekdays
    for name, count in _PER_YEAR.items():
        if usual == _DAYS[name] or abs(days / _DAYS[name] - 1) < 0.05:
            return Pace(name, count)
    return Pace("period", 364 / usual)
