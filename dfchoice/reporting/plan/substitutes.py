"""Each product's closest substitutes: those that get more than their fair share of its units."""

from typing import NamedTuple

from dfchoice.core.labels import Label
from dfchoice.planning.result.fields import PlanFields

_MOST_NAMED = 3
_LEAST_INDEX = 1.25
_LEAST_SHARE = 0.01


class Substitute(NamedTuple):
    """A product that gets more of another's units than its size explains."""

    product: Label
    share: float  # of the missing product's units
    fair_share_index: float  # that share, over the one in proportion to today's units


def closest_substitutes(plan: PlanFields, label: Label) -> list[Substitute]:
    """The closest first. The list is empty if the units spread about in proportion."""
    shares = {to: share for to, share in plan.products[label].transfers.items() if to is not None}
    units = {to: plan.products[to].units_today for to in shares}
    staying = sum(shares.values())
    if staying <= 0:
        return []
    per_unit = staying / (sum(units.values()) or 1)
    found = [
        Substitute(to, share, share / (per_unit * units[to]))
        for to, share in shares.items()
        if share >= _LEAST_SHARE and units[to] > 0
    ]
    found.sort(key=lambda each: -each.fair_share_index)
    return [each for each in found[:_MOST_NAMED] if each.fair_share_index >= _LEAST_INDEX]
