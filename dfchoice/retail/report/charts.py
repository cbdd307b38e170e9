"""The geometry of the report's pictures. Positions are in percent, so they fit any width."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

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


class Part(NamedTuple):
    """Some of a product's units. The parts of one product add up to 100%."""

    kind: str  # "lost", "to1" to "to3" for the largest receivers, "others", or "less"
    percent: int
    products: list[Label]  # from the one with the largest share
    width: float  # in the bar


class Flow(NamedTuple):
    """Where a product's units go, as a bar from 0 to 100.

    The part "less" is below 0: it is what other products lose without the product. The bar cannot
    show such a part, so the bar shows the net share that stays, divided among those that gain.
    """

    parts: list[Part]
    interval: Interval  # between which places the lost part may begin


def flow(facts: ProductFacts) -> Flow | None:
    """The bar, or None if the log cannot tell."""
    low, high = facts.incremental_interval
    if not facts.transfers or not high - low <= _WIDEST:
        return None
    shares = {to: 100 * share for to, share in facts.transfers.items() if to is not None}
    gaining = [to for to in shares if shares[to] > 0]
    losing = sorted((to for to in shares if shares[to] < 0), key=shares.__getitem__)
    named = [to for to in gaining[:_NAMED_RECEIVERS] if shares[to] >= 0.5]
    groups = {f"to{number}": [to] for number, to in enumerate(named, 1)}
    groups |= {"others": gaining[len(named) :], "less": losing}
    sums = {kind: sum(shares[to] for to in own) for kind, own in groups.items() if own}
    lost = round(100 * facts.incremental)
    percents = _whole_percents(sums, 100 - lost)
    staying = 100 - _within_bar(facts.incremental)
    scale = staying / (sum(shares[to] for to in gaining) or 1)
    parts = [
        Part(kind, percents[kind], groups[kind], max(x * scale, 0)) for kind, x in sums.items()
    ]
    interval = 100 - _within_bar(high), 100 - _within_bar(low)
    return Flow([Part("lost", lost, [], 100 - staying), *parts], interval)


def _whole_percents(parts: dict[str, float], total: int) -> dict[str, int]:
    """Each part rounded down or up, so that the parts add up to the total.

    The parts with the largest remainders are rounded up. The other products' part gives way first,
    as its exact figure matters least.
    """
    whole = {kind: round(part) for kind, part in parts.items()}
    while parts and (step := int(np.sign(total - sum(whole.values())))):
        errors = {kind: step * (parts[kind] - whole[kind]) for kind in parts}
        whole[
            max(parts, key=lambda kind: (kind == "others" and errors[kind] > 0, errors[kind]))
        ] += step
    return whole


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
