"""The geometry of the report's pictures. Positions are in percent, so they fit any width."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from dfchoice.core.labels import Label
from dfchoice.retail.planning.result.fields import ProductFacts, SizePoint
from dfchoice.retail.planning.uncertainty.ensemble import Interval
from dfchoice.retail.planning.wording import percent

_NAMED_RECEIVERS = 3
_MOST_SIZE_TICKS = 8
# If the interval of a product's lost share is wider than this, its estimate says nothing.
_WIDEST = 2.0


class Mark(NamedTuple):
    """A label on an axis."""

    at: float
    text: str


class Whisker(NamedTuple):
    """An estimate and its interval, on a line that also shows zero."""

    zero: float
    low: float
    middle: float
    high: float


def whisker(gain: float, interval: Interval) -> Whisker:
    """The line leaves a margin at both ends, for the labels."""
    least = min(interval[0], 0)
    most = max(interval[1], 0)
    width = (most - least) or 1
    return Whisker(*(10 + 80 * (x - least) / width for x in (0, interval[0], gain, interval[1])))


class Flow(NamedTuple):
    """Where a product's units go, as a bar from 0 to 100.

    The bar cannot show a share below 0 or above 1, so the bar is cut off. The text beside the bar
    is not cut off.
    """

    receivers: list[tuple[Label, float, float]]  # each with its share, and its width in the bar
    rest: float  # the share of the other products that gain
    others: float  # and their width
    leaving: float
    harm: float  # what other products lose without the product, as a share of its units
    interval: Interval  # between which places the leaving part may begin


def flow(facts: ProductFacts) -> Flow | None:
    """The bar, or None if the log cannot tell."""
    low, high = facts.incremental_interval
    if not facts.transfers or not high - low <= _WIDEST:
        return None
    staying = 100 - _within_bar(facts.incremental)
    gains = [(to, share) for to, share in facts.transfers.items() if to is not None and share > 0]
    scale = staying / (sum(share for _, share in gains) or 1)
    named = [(to, share, share * scale) for to, share in gains[:_NAMED_RECEIVERS] if share >= 0.005]
    others = max(staying - sum(width for *_, width in named), 0)
    harm = -sum(min(share, 0) for to, share in facts.transfers.items() if to is not None)
    interval = 100 - _within_bar(high), 100 - _within_bar(low)
    rest = sum(share for _, share in gains[len(named) :])
    return Flow(named, rest, others, 100 - staying, harm, interval)


def _within_bar(share: float) -> float:
    return min(max(100 * share, 0), 100)


class Curve(NamedTuple):
    """The gain against the size limit. Places are counted from the left and from the top."""

    line: str  # the points of an SVG polyline
    band: str  # and of a polygon
    sizes: list[Mark]
    gains: list[Mark]
    zero: float
    plan: tuple[float, float]


def curve(points: Sequence[SizePoint], planned_size: int, planned_gain: float) -> Curve | None:
    """The picture, or None if there are too few points for a line."""
    points = [point for point in points if math.isfinite(point.gain)]
    if len(points) < 2:
        return None
    ends = [0.0, planned_gain, *(end for point in points for end in point.interval)]
    step = _round_step((max(ends) - min(ends)) / 5 or 0.01)
    bottom = math.floor(min(ends) / step)
    top = math.ceil(max(ends) / step + 1e-9)
    first = min(points[0].size, planned_size)
    last = points[-1].size

    def across(size: int) -> float:
        return 100 * (size - first) / (last - first)

    def down(gain: float) -> float:
        return 100 * (top - gain / step) / (top - bottom)

    def path(gains: list[tuple[int, float]]) -> str:
        return " ".join(f"{across(size):.2f},{down(gain):.2f}" for size, gain in gains)

    lows = [(point.size, point.interval[0]) for point in points]
    highs = [(point.size, point.interval[1]) for point in reversed(points)]
    every = int(max(_round_step((last - first) / _MOST_SIZE_TICKS), 1))
    decimals = max(-math.floor(math.log10(100 * step) + 1e-9), 0)
    return Curve(
        line=path([(point.size, point.gain) for point in points]),
        band=path(lows + highs),
        sizes=[Mark(across(k), str(k)) for k in range(first, last + 1) if k % every == 0],
        gains=[Mark(down(k * step), percent(k * step, decimals)) for k in range(bottom, top + 1)],
        zero=down(0),
        plan=(across(planned_size), down(planned_gain)),
    )


def _round_step(least: float) -> float:
    """The smallest of 1, 2, 5, 10, 20, ... (or 0.1, 0.2, ...) that is at least the given size."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
