"""Pack sizes as they are written, such as 12 OZ, 1,5 LT or 6 x 330 ml."""

import re
from typing import NamedTuple

# Grams or millilitres. The two count alike, as OZ may be either.
_MEASURES = {
    "mg": 0.001,
    "g|gr|gm|grams?|ml|cc": 1.0,
    "cl": 10.0,
    "(?:fl\\.? ?)?oz|fz|ounces?": 28.35,
    "dl": 100.0,
    "lbs?|pounds?": 453.6,
    "pt|pints?": 473.2,
    "qt|quarts?": 946.4,
    "kg|kilos?|l|lt|ltr|lit(?:er|re)s?": 1000.0,
    "ga|gal|gallons?": 3785.0,
}
_PIECES = "x|×|pk|packs?|ct|count|pcs?|pieces?|ea|each|rolls?|stk"
_AMOUNT = r"(?<![\d.,])(?:(?:\d{1,4}[ -])?\d/[2-48]|\d{1,9}(?:[.,]\d{1,6})?|[.,]\d{1,6})"
_MEASURE = re.compile(rf"({_AMOUNT})[ -]?({'|'.join(_MEASURES)})(?![^\W\d])\.?", re.IGNORECASE)
_COUNT = re.compile(rf"(?<![\d.,])(\d{{1,6}})[ -]?(?:{_PIECES})(?![^\W\d])", re.IGNORECASE)


class PackSize(NamedTuple):
    """A size that was found in some text."""

    amount: float  # of the whole pack
    is_count: bool  # of pieces, and not of grams or millilitres
    text: str  # as it is written
    rest: str  # the text without it


def find_size(text: str) -> PackSize | None:
    """The size in a text, or None. That of a multipack is its total."""
    measure = _MEASURE.search(text)
    count = _COUNT.search(text)
    found = [match for match in (measure, count) if match]
    if not found:
        return None
    amount = float(count[1]) if count else 1.0
    if measure:
        unit = next(x for names, x in _MEASURES.items() if re.fullmatch(names, measure[2], re.I))
        amount *= _number(measure[1]) * unit
    amount = round(amount, 6)  # so that 12 x 12 OZ equals 144 OZ
    written = " ".join(match[0] for match in sorted(found, key=re.Match.start))
    rest = _COUNT.sub(" ", _MEASURE.sub(" ", text, 1), 1)
    return PackSize(amount, not measure, written, rest) if amount else None


def _number(text: str) -> float:
    if "/" in text:
        *whole, above, below = re.split(r"[ /-]", text)
        return sum(map(int, whole)) + int(above) / int(below)
    if re.fullmatch(r"[1-9]\d*,\d{3}", text):  # 1,000 ml
        return float(text.replace(",", ""))
    return float(text.replace(",", "."))
