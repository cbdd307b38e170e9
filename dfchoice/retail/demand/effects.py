"""What a fit says about one attribute.

Saved plans hold these effects, so this module needs no SciPy.
"""

from typing import NamedTuple

PRICE_LEVEL = "price level"  # the attribute that the regular prices make


class AttributeEffect(NamedTuple):
    """How much one attribute matters to a buyer whose product is missing.

    Attributes
    ----------
    insistence, interval
        By what part a substitute's chance falls if it differs in this attribute, with 90%
        confidence. At 0.75 the substitute sells a quarter as well as an equally popular product
        that is alike.
    evidence
        How much of the insistence is known from the log: 0 if the figure is the prior's, and 1 if
        the log decides.
    """

    insistence: float
    interval: tuple[float, float]
    evidence: float
