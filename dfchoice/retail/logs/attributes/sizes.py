"""Pack sizes as people write them: 12 OZ, 1,5 LT, 6 x 330 ml, 6/11.6 OZ or 1/2 GAL."""

import math
import re
import unicodedata
from typing import NamedTuple

from dfchoice.io.tables.base.cells import TypedNumber
from dfchoice.io.tables.values.numbers import readings_of

# Grams or millilitres. The two count alike, as OZ may be either.
_MEASURES = {
    "mg": 0.001,
    "g|gr|grm|gm|gram(?:s|m|mes?)?|ml|mlt|millilit(?:er|re)s?|cc": 1.0,
    "cl|centilit(?:er|re)s?": 10.0,
    "(?:fl\\.? ?)?oz|fz|fo|(?:fluid )?ounces?": 28.35,
    "dl": 100.0,
    "lbs?|pounds?": 453.6,
    "pt|pints?": 473.2,
    "qt|quarts?": 946.4,
    "kg|kgs|kgm|kilos?|kilogram(?:s|m|mes?)?|l|lt|ltr|lit(?:er|re)s?": 1000.0,
    "ga|gal|gallons?": 3785.0,
}
_PACKS = "pk|packs?|er(?:[ -]?pack)?|ct|count|pcs?|pieces?|ea|each|rolls?|stk"
_UNITS = "|".join(_MEASURES)
_NUMBER = r"[1-9]\d{0,2}(?: 000|['’]\d{3})+|\d{1,9}(?:[.,]\d{1,6}){0,2}|[.,]\d{1,6}"
_END = r"(?![^\W\d])"  # of a word
# Counts may stand before the amount, each with a slash: 4/6/12 OZ are four packs of six cans.
_MEASURE = re.compile(
    rf"(?<![\d.,])(?:(?P<whole>\d{{1,4}})[ -](?=\d/[2-48]\D))?(?P<packs>(?:\d{{1,4}} ?/ ?){{0,2}})"
    rf"(?P<amount>{_NUMBER})[ -]?(?P<unit>{_UNITS})(?:{_END}\.?|(?=x ?\d))",
    re.IGNORECASE,
)
_COUNT = re.compile(
    rf"(?<![\d.,])(?:(\d{{1,4}}) ?/ ?)?(\d{{1,6}})[ -]?(?:(?:{_PACKS}|x){_END}|[×*])"
    rf"|(?:(?<![^\W\d])x|[×*]|\b(?:pack|case|box) of) ?(\d{{1,6}})(?![\d.,])",
    re.IGNORECASE,
)
_UNIT = re.compile(rf"(?:{_UNITS}|{_PACKS})\.?", re.IGNORECASE)
_DENOMINATORS = (2, 3, 4, 8)
_SAME = 1.15  # a factor within which 12 OZ (355 ml) says one size twice

FRACTION = "fraction"
MULTIPACK = "multipack"


class PackSize(NamedTuple):
    """A size that was found in some text."""

    # The amount of the whole pack. A size that can be read in two ways has both amounts, under the
    # decimal marks or under FRACTION and MULTIPACK, with the likelier amount first.
    amounts: dict[str, float]
    is_count: bool  # of pieces, and not of grams or millilitres
    text: str  # the size as written
    rest: str  # the text without the size
    number: str = ""  # the number before the unit, as written

    @property
    def amount(self) -> float:
        return next(iter(self.amounts.values()))


def names_a_measure(text: str) -> bool:
    """Whether the text is a unit of size and nothing else, as ml, OZ and pcs are."""
    return _UNIT.fullmatch(text) is not None


def find_size(text: str) -> PackSize | None:
    """The size in a text, or None. A multipack's size is its total."""
    is_typed = isinstance(text, TypedNumber)
    text = text if text.isascii() else _in_plain_digits(text)
    measures = list(_MEASURE.finditer(text))[:2]
    amounts = _amounts(measures[0], is_typed) if measures else {"": 1.0}
    if len(measures) == 2:
        first, second = (next(iter(_amounts(x, False).values()), math.nan) for x in measures)
        if [_factor(x) for x in measures] == [453.6, 28.35]:  # 1 LB 8 OZ
            amounts = {"": first + second}
        elif not second / _SAME < first < second * _SAME:
            del measures[1]
    rest = _without(text, measures)
    counts = list(_COUNT.finditer(rest))[:2]
    pieces = math.prod(int(number) for count in counts for number in count.groups() if number)
    if not (measures or counts) or not amounts or not pieces * min(amounts.values()):
        return None
    written = sorted([*measures, *counts], key=re.Match.start)
    return PackSize(
        # Rounded, so that 12 x 12 OZ equals 144 OZ.
        {way: round(pieces * amount, 6) for way, amount in amounts.items()},
        not measures,
        " ".join(match[0] for match in written),
        " ".join(_without(rest, counts).split()),
        measures[0]["amount"] if measures else "",
    )


def _in_plain_digits(text: str) -> str:
    """With ordinary digits, letters and fractions. A fixed space between digits groups them."""
    text = re.sub(r"(?<=\d)[\xa0\u202f](?=\d{3})", "'", re.sub(r"(?<=\d)(?=[¼½¾])", " ", text))
    return unicodedata.normalize("NFKC", text).replace("⁄", "/")


def _without(text: str, matches: list[re.Match[str]]) -> str:
    """The text with spaces in place of the matches, so that the positions stay."""
    for match in matches:
        text = text[: match.start()] + " " * len(match[0]) + text[match.end() :]
    return text


def _factor(measure: re.Match[str]) -> float:
    return next(x for names, x in _MEASURES.items() if re.fullmatch(names, measure["unit"], re.I))


def _amounts(measure: re.Match[str], is_typed: bool) -> dict[str, float]:
    """The grams or millilitres, for each way in which the measure can be read."""
    numbers = readings_of(measure["amount"])
    if len(set(numbers.values())) == 1 or (is_typed and "." in numbers):
        numbers = {"": next(iter(numbers.values()))}
    packs = [int(count) for count in re.findall(r"\d+", measure["packs"])]
    amounts = {way: math.prod(packs) * number for way, number in numbers.items()}
    below = int(measure["amount"]) if measure["amount"].isdecimal() else 0
    if len(packs) == 1 and below in _DENOMINATORS and packs[0] < below:
        fraction = int(measure["whole"] or 0) + packs[0] / below
        if packs[0] == 1 or measure["whole"]:
            amounts = {"": fraction}
        elif math.gcd(packs[0], below) == 1:  # 3/4 OZ, but nobody writes a half as 2/4
            amounts = {FRACTION: fraction, MULTIPACK: amounts[""]}
    return {way: amount * _factor(measure) for way, amount in amounts.items()}
