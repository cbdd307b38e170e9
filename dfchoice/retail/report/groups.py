"""Which products are alike: groups by attribute, their tree, and the closest substitutes.

Category managers know this display as the customer decision tree. The tree splits first on the
attribute that matters most. The model has no such order, so the tree only displays the model's
transfers.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from dfchoice.core.labels import Label
from dfchoice.retail.demand.effects import PRICE_LEVEL
from dfchoice.retail.logs.attributes.values import attribute_of
from dfchoice.retail.planning.result.fields import PlanFields
from dfchoice.retail.planning.result.plan import Plan, amounts_of

Grouping: TypeAlias = dict[Label, str]  # the name of each product's group

_UNKNOWN = "(unknown)"
_BANDS = 3  # into which amounts are cut, such as small, medium and large
_DEEPEST = 3
_SMALLEST_SPLIT = 5  # products
_LEAST_INSISTENCE = 0.2  # of an attribute on which the tree splits
_MOST_NAMED = 3
_LEAST_INDEX = 1.25
_LEAST_SHARE = 0.01


def groupings_of(plan: Plan) -> dict[str, Grouping]:
    """By attribute, from the one that matters most."""
    prices = {label: f"{price:.2f}" for label, price in plan.model.regular_prices.items()}
    texts = {PRICE_LEVEL: prices, **plan.attribute_values}
    known = amounts_of(plan) or {}
    return {
        name: _grouping(
            {label: texts[name].get(label, "") for label in plan.products},
            known[name] if name in known else _amounts_in(name, texts[name]),
        )
        for name in plan.attributes
    }


def _amounts_in(name: str, texts: Mapping[Label, str]) -> dict[Label, float]:
    values = attribute_of(name, list(texts.values())).values
    return {label: x for label, x in zip(texts, values, strict=True) if isinstance(x, float)}


def _grouping(texts: Mapping[Label, str], of_products: Mapping[Label, float]) -> Grouping:
    """Levels are groups as they are. Amounts are cut into bands with about as many products."""
    amounts = sorted((value, texts.get(label, "")) for label, value in of_products.items())
    numbers = [value for value, _ in amounts]
    # Equal amounts share a band: the band of the middle product among the equals.
    middles = (np.searchsorted(numbers, numbers) + np.searchsorted(numbers, numbers, "right")) / 2
    bands = (_BANDS * middles // max(len(numbers), 1)).tolist()
    band_names: dict[str, str] = {}
    for band in set(bands):
        own = [amount for amount, its in zip(amounts, bands, strict=True) if its == band]
        (least, first), (most, last) = own[0], own[-1]
        band_names |= {text: first if least == most else f"{first} to {last}" for _, text in own}
    return {label: band_names.get(text, text or _UNKNOWN) for label, text in texts.items()}


class Branch(NamedTuple):
    """A group of products in the tree."""

    attribute: str
    value: str
    products: list[Label]
    share: float  # of today's units
    staying: float | None  # of a missing member's units, the part that other members get
    branches: list["Branch"]


def tree_of(plan: PlanFields, groupings: Mapping[str, Grouping]) -> list[Branch]:
    """The top branches. There are none unless some attribute matters."""
    names = [name for name in groupings if plan.attributes[name].insistence >= _LEAST_INSISTENCE]
    units = {label: facts.units_today for label, facts in plan.products.items()}
    total = sum(units.values())

    def split(products: list[Label], left: list[str], depth: int) -> list[Branch]:
        if len(products) < _SMALLEST_SPLIT or depth == _DEEPEST:
            return []
        for position, name in enumerate(left):
            groups: dict[str, list[Label]] = {}
            for label in products:
                groups.setdefault(groupings[name][label], []).append(label)
            # A split must divide the products, and leave two to a group on average.
            if 1 < len(groups) <= len(products) / 2:
                branches = (
                    Branch(
                        name,
                        value,
                        own,
                        sum(units[label] for label in own) / total,
                        _staying(plan, own),
                        split(own, left[position + 1 :], depth + 1),
                    )
                    for value, own in groups.items()
                )
                return sorted(branches, key=lambda branch: -branch.share)
        return []

    return split(sorted(units, key=lambda label: -units[label]), names, 0)


def _staying(plan: PlanFields, products: Sequence[Label]) -> float | None:
    """The share of buyers who stay in the group, weighted by units.

    The share is None unless two of the products are sold today.
    """
    sold = [facts for label in products if (facts := plan.products[label]).units_today > 0]
    if len(sold) < 2:
        return None
    kept = [sum(facts.transfers.get(label, 0) for label in products) for facts in sold]
    return float(np.average(kept, weights=[facts.units_today for facts in sold]))


class Substitute(NamedTuple):
    """A product that gets more of another's units than its size explains."""

    product: Label
    share: float  # of the missing product's units
    fair_share_index: float  # that share, over the share in proportion to today's units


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
