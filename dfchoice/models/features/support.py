"""Notes on prices and values that go beyond what a feature model's training data showed."""

from collections.abc import Sequence

import numpy as np

from dfchoice.core.arrays import Floats
from dfchoice.core.labels import Label, counted, listing
from dfchoice.data.cases import Values
from dfchoice.models.features.encoding import Encoding, Feature, Situations

# A large table of new cases leaves the range of the training data by a little. So cases get a note
# only beyond this many widths of the range, as when they give in cents what training gave in euros.
_MARGIN_OF_CASES = 1.0
_UNSUPPORTED = "no data supports a prediction there"


def unseen_prices_of(
    encoding: Encoding, products: Sequence[Label], lowest: Floats, highest: Floats
) -> list[str]:
    """A note on the products whose prices, from lowest to highest, leave their own range."""
    least, most = encoding.price_ranges
    below = lowest < least - 1e-9 * np.abs(least)
    outside = np.flatnonzero(below | (highest > most + 1e-9 * np.abs(most)))
    if not len(outside):
        return []
    first = outside[0]
    price = lowest[first] if below[first] else highest[first]
    others = listing(products[position] for position in outside[1:])
    return [
        f"the price {price:.6g} of {products[first]!r} is outside the range that the data showed "
        f"({least[first]:.6g} to {most[first]:.6g})"
        + (f", as are prices of {others}" if others else "")
        + f": {_UNSUPPORTED}"
    ]


def unseen_values(feature: Feature, values: Values, margin: float) -> list[str]:
    """Notes on a list of a feature's values. ``margin`` widens its range by so many widths."""
    name = feature.name
    if feature.is_text:
        new = sorted(x for x in set(values.tolist()) if feature.node_of(x) == len(feature.levels))
        if not new:
            return []
        shown = listing((x for x in new if x), 4)
        what = " or ".join(filter(None, [shown, "a blank" * ("" in new)]))
        return [
            f"the training data had too few cases of {what} in {name!r}, or none, so the model "
            "takes an average level there"
        ]
    notes = []
    if not feature.has_blanks and (count := int(np.isnan(values).sum())):
        notes.append(
            f"{name!r} has {counted(count, 'blank')}, and the model has learnt nothing about "
            "blanks there, so it takes typical values in their place"
        )
    least = feature.knots[0]
    most = feature.knots[-1]
    slack = (margin + 1e-9) * (most - least)
    if len(outside := values[(values < least - slack) | (values > most + slack)]):
        notes.append(
            f"{name!r} is {outside[0]:.6g}, which is outside the range that the data showed "
            f"({least:.6g} to {most:.6g}): {_UNSUPPORTED}"
        )
    return notes


def unseen_in_cases(encoding: Encoding, situations: Situations) -> list[str]:
    """The notes on all prices and features of the products on offer."""
    offered = situations.offered
    notes = []
    if encoding.price is not None and situations.prices is not None:
        is_priced = ~np.isnan(encoding.price_ranges[0])
        notes += unseen_values(
            encoding.price, situations.prices[offered & is_priced], _MARGIN_OF_CASES
        )
    for feature, values in zip(encoding.features, situations.values, strict=True):
        own = values[offered] if feature.per_product else values[:, 0]
        notes += unseen_values(feature, own, _MARGIN_OF_CASES)
    return notes
