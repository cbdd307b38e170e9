"""A column of text as an attribute: levels, pack sizes or numbers. Some columns are useless."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from dfchoice.io.tables.columns.headings import IDENTIFYING, mentions
from dfchoice.io.tables.values.dates import looks_like_a_date
from dfchoice.io.tables.values.numbers import rough_number
from dfchoice.io.tables.values.spelling import look_of, merged_spellings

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
# As AttributeModel compares values: a level, a number, some words, or None if it is unknown.
Value: TypeAlias = str | float | tuple[str, ...] | None

# Under these headings a number is only a label.
_CODES = (
    f"{IDENTIFYING}|upc|ean|gtin|sku|barcode|row|index|unnamed|brand|maker|manufacturer|supplier|"
    "vendor|category|department|dept|class|segment|group|type|flavour|flavor|colour|color"
)
_LARGEST_AMOUNT = 1e5  # a larger whole number is a code
_LEAST_SHARING = 0.1  # of the products, that must share a level with another


class PackSize(NamedTuple):
    """A size that was found in some text."""

    amount: float  # of the whole pack
    is_count: bool  # of pieces, and not of grams or millilitres
    text: str  # the size as written
    rest: str  # the text without the size


def find_size(text: str) -> PackSize | None:
    """The size in a text, or None. A multipack's size is its total."""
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


class Attribute(NamedTuple):
    """One attribute, with an entry for each product."""

    texts: tuple[str, ...]  # as the user reads them. An unknown value is empty.
    values: tuple[Value, ...]


def attribute_of(name: str, cells: Sequence[str]) -> Attribute:
    """The attribute in a column. Levels that differ only in case or spacing are one."""
    spelt = merged_spellings(cells)
    texts = tuple(spelt[cell] for cell in cells)
    filled = set(texts) - {""}
    amounts = _sizes(filled) or _numbers(name, filled)
    return Attribute(texts, tuple(amounts.get(text, text or None) for text in texts))


def _sizes(texts: set[str]) -> dict[str, float]:
    """The amounts, if most texts are sizes. Sizes in the rarer kind of unit remain levels."""
    found = {text: find_size(text) for text in texts}
    # One more word may come with a size, as in 12 OZ CAN. With several words the text is a
    # description.
    sizes = {
        text: size
        for text, size in found.items()
        if size and len(re.findall(r"\w+", size.rest)) <= 1
    }
    if 2 * len(sizes) <= len(texts):
        return {}
    are_counts = 2 * sum(size.is_count for size in sizes.values()) > len(sizes)
    return {text: size.amount for text, size in sizes.items() if size.is_count == are_counts}


def _numbers(name: str, texts: set[str]) -> dict[str, float]:
    """The amounts, if most texts are numbers that measure something."""
    found = {text: rough_number(text.rstrip("% ")) for text in texts}
    numbers = {text: x for text, x in found.items() if x is not None and abs(x) < 1e100}
    are_whole = all(number.is_integer() for number in numbers.values())
    are_large = any(number >= _LARGEST_AMOUNT for number in numbers.values())
    are_codes = are_whole and (are_large or mentions(name, _CODES))
    return numbers if 2 * len(numbers) > len(texts) and not are_codes else {}


def why_useless(attribute: Attribute, kept: dict[str, Attribute]) -> str:
    """Why an attribute cannot tell which products are alike, or an empty text if it can."""
    known = [value for value in attribute.values if value is not None]
    if len(known) < 2:
        return "blank"
    if len(set(known)) == 1:
        return "the same for all products"
    if all(isinstance(value, str) and looks_like_a_date(value) for value in known):
        return "dates"
    if _count_sharing(known) < _LEAST_SHARING * len(known):
        return "different for nearly every product"
    twins = (name for name, other in kept.items() if _pattern(other) == _pattern(attribute))
    return next((f"a copy of {name!r}" for name in twins), "")


def _count_sharing(values: Sequence[Value]) -> int:
    """How many products have something in common with another product.

    Numbers always count, as numbers can be close.
    """
    parts = [value if isinstance(value, tuple) else (value,) for value in values]
    uses = Counter(part for own in parts for part in own)
    return sum(any(uses[part] > 1 or isinstance(part, float) for part in own) for own in parts)


def _pattern(attribute: Attribute) -> list[Value | int]:
    """The values, with each level replaced by the position of its first product."""
    firsts: dict[Value, int] = {}
    return [
        firsts.setdefault(value, position) if isinstance(value, str) else value
        for position, value in enumerate(attribute.values)
    ]


def attributes_from(names: Sequence[str]) -> dict[str, Attribute]:
    """Three guesses from the products' names: the first word, the size, and the other words."""
    sizes = [find_size(name) for name in names]
    words = [_words(size.rest if size else name) for name, size in zip(names, sizes, strict=True)]
    return {
        "first word of the name": attribute_of("name", [own[0] if own else "" for own in words]),
        "size in the name": attribute_of("size", [size.text if size else "" for size in sizes]),
        "other words of the name": Attribute(
            tuple(" ".join(own[1:]) for own in words),
            tuple(tuple(sorted(set(map(look_of, own[1:])))) or None for own in words),
        ),
    }


def _words(name: str) -> list[str]:
    """The words, also of a name such as TropicanaPremium64. A bare code has none."""
    words = re.findall(
        r"[^\W\d_]+(?:['’][^\W\d_]+)?|\d+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name)
    )
    return [] if all(word.isdigit() for word in words) else words
