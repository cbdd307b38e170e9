"""A column of text as an attribute: pack sizes, numbers, lists or levels."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

from dfchoice.core.errors import message_of
from dfchoice.core.hints import hint
from dfchoice.core.labels import listing
from dfchoice.io.tables.columns.headings import IDENTIFYING, mentions
from dfchoice.io.tables.values.numbers import decimal_mark, marks_in, readings_of
from dfchoice.io.tables.values.spelling import look_of, merged_spellings
from dfchoice.retail.logs.attributes.sizes import FRACTION, MULTIPACK, PackSize, find_size

# As AttributeModel compares values: a level, a number, some words, or None if it is unknown.
Value: TypeAlias = str | float | tuple[str, ...] | None

# Under these headings a whole number is only a label.
_CODES = (
    f"{IDENTIFYING}|ids|codes|cd|upc|ean|gtin|sku|barcode|ref|row|index|unnamed|brand|maker|firm|mfr|"
    "mfg|manuf|manufacturer|producer|company|owner|parent|supplier|vendor|category|cat|subcat|"
    "department|dept|class|segment|group|grp|family|line|type|flavour|flavor|colour|color|country|"
    "origin|aisle|nest|marke|hersteller|lieferant|gruppe|marque|fabricant|fournisseur|marca|merk"
)
# Under these headings a whole number is an amount.
_MEASURES = (
    "size|weight|volume|content|capacity|count|pack|packs|pieces|units|qty|quantity|ml|cl|g|kg|oz|"
    "grams|length|width|height|depth|mm|cm|sugar|sugars|fat|salt|sodium|protein|fiber|fibre|carbs|"
    "calories|kcal|energy|caffeine|alcohol|abv|cocoa|percent|pct|strength|age|year|years|vintage|"
    "days|rating|score|rank|level|tier|quality|price|stock|sheets|servings|power|hp|gewicht|inhalt"
)
_LISTS = "tags|claims|labels|allergens|features|categories|ingredients|keywords|diets|flags"
_BLANK = "(blank)"
_LARGEST_AMOUNT = 1e5  # a larger whole number is a code
# Of two readings of a size, one wins if the other is this many times farther from the other sizes.
_CLEARLY_NEARER = 10


class Attribute(NamedTuple):
    """One attribute, with an entry for each product."""

    texts: tuple[str, ...]  # as the user reads them. An unknown value is empty.
    values: tuple[Value, ...]
    doubts: tuple[str, ...] = ()  # what could be read in another way, each with the fix


class Notation(NamedTuple):
    """What is known about how a table writes its numbers."""

    decimal: str | None = None  # as the caller gave it
    delimiter: str | None = None
    categorical: Collection[str] | None = None  # the attributes whose numbers are codes, if given


def attribute_of(name: str, cells: Sequence[str], notation: Notation | None = None) -> Attribute:
    """The attribute in a column. Levels that differ only in case or spacing are one.

    "None" is a level beside other words, as for a sweetener, and a blank beside amounts.
    """
    notation = notation or Notation()
    cells = ["none" if text in ("[]", "{}") else text for text in cells]
    filled = [text for text in dict.fromkeys(cells) if text.casefold() not in ("", "none")]
    doubts: list[str] = []
    amounts: Mapping[str, Value] = {}
    if name not in (notation.categorical or ()):
        amounts = _sizes(name, filled, notation, doubts) or _numbers(
            name, filled, cells, notation, doubts
        )
    if amounts:
        cells = ["" if text.casefold() == "none" else text for text in cells]
    lists = {} if amounts else _lists(name, filled)
    spelt = merged_spellings(text for text in cells if text not in amounts)
    spelt |= {text: ", ".join(items) for text, items in lists.items()}
    texts = tuple(str(spelt.get(cell, cell)) for cell in cells)
    known = {**amounts, **lists}
    values = (known.get(cell, text or None) for cell, text in zip(cells, texts, strict=True))
    return Attribute(texts, tuple(values), tuple(doubts))


def with_blank_level(cells: Sequence[str], has_row: Sequence[bool]) -> list[str]:
    """The cells of a column that only marks some products, with a level for the other products.

    Such a column has one word, as "x" or "organic". A blank there says no, and is not unknown.
    """
    words = {look_of(text) for text in cells if text}
    n_blank = sum(listed and not text for text, listed in zip(cells, has_row, strict=True))
    if len(words) != 1 or min(n_blank, sum(map(bool, cells))) < 2:
        return list(cells)
    if any(map(str.isdigit, word := words.pop())) and word != "1":
        return list(cells)  # an amount or a date, which the other products have too
    return [text or _BLANK * listed for text, listed in zip(cells, has_row, strict=True)]


def _sizes(name: str, texts: list[str], notation: Notation, doubts: list[str]) -> dict[str, float]:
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
    if partial := [
        text for text, size in sizes.items() if re.fullmatch(r"\W*\d+[^\w%]*", size.rest)
    ]:
        doubts.append(
            f"{listing(partial, 3)} in {name!r} may be a multipack or a range, so it is not "
            "compared with the other sizes. Write a multipack as in '6 x 12 OZ'"
        )
    are_counts = 2 * sum(size.is_count for size in sizes.values()) > len(sizes)
    sizes = {k: x for k, x in sizes.items() if x.is_count == are_counts and k not in partial}
    return {text: _settled_size(name, text, sizes, notation, doubts) for text in sizes}


def _settled_size(
    name: str, text: str, sizes: Mapping[str, PackSize], notation: Notation, doubts: list[str]
) -> float:
    """The amount of a size. The column's other sizes decide between two readings, if they can."""
    size = sizes[text]
    if len(size.amounts) == 1:
        return size.amount
    if clear := [other.amount for other in sizes.values() if len(other.amounts) == 1]:
        (near, amount), (far, _) = sorted(
            (max(min(clear) / x, x / max(clear), 1), x) for x in size.amounts.values()
        )
        if far >= _CLEARLY_NEARER * near:
            return amount
    if FRACTION in size.amounts:
        if not any(re.search(r"(?:\d\d|[5-9]) ?/|/ ?\d[\d.,]", other) for other in sizes):
            return size.amounts[FRACTION]
        doubts.append(
            f"{text!r} in {name!r} may be a fraction, but is read as a multipack, like other "
            "sizes. Write a fraction as in '0.75 OZ', and a multipack as in '3 x 4 OZ'"
        )
        return size.amounts[MULTIPACK]
    marks = marks_in(other.number for other in sizes.values() if len(other.amounts) == 1)
    return size.amounts[_mark(name, text, marks, notation, doubts)]


def _mark(name: str, text: str, marks: set[str], notation: Notation, doubts: list[str]) -> str:
    """The decimal mark of a number such as 1.500. If nothing shows the mark, the user is asked."""
    if notation.decimal and len(marks) != 1:
        return notation.decimal
    try:
        return decimal_mark(text, marks, notation.delimiter)
    except ValueError as error:
        if not any("decimal mark" in doubt for doubt in doubts):
            doubts.append(
                f"{text!r} in {name!r} " + message_of(error) + ". It is read with a decimal point"
            )
        return "."


def _numbers(
    name: str, texts: list[str], cells: Sequence[str], notation: Notation, doubts: list[str]
) -> dict[str, float]:
    """The amounts, if most texts are numbers that measure something."""
    bare = {text: text.rstrip("% ") if text.endswith("%") else text for text in texts}
    found = {text: readings_of(bare[text], money=not text[:1].isalpha()) for text in texts}
    found = {
        text: own for text, own in found.items() if own and max(map(abs, own.values())) < 1e100
    }
    if 2 * len(found) <= len(texts):
        return {}
    marks = marks_in((bare[text] for text in found), money=True)
    numbers = {
        text: own[_mark(name, text, marks, notation, doubts)]
        if len(set(own.values())) > 1
        else next(iter(own.values()))
        for text, own in found.items()
    }
    if not all(number.is_integer() for number in numbers.values()):
        return numbers
    is_measure = mentions(name, _MEASURES) or bool(
        re.match(r"(?:number|no|num)\W*_?of", name, re.I)
    )
    is_padded = any(re.fullmatch(r"0\d+", text) for text in numbers)
    is_labelled = mentions(name, _CODES) or name.endswith("#")
    if is_measure and not re.search(r"(?:ids?|codes?|key|cd)$", name, re.I):
        is_padded = is_labelled = False
    if max(numbers.values()) >= _LARGEST_AMOUNT or is_padded or is_labelled:
        return {}
    are_shared = 2 * len(numbers) <= len(cells)  # as the codes of makers are
    if are_shared and not is_measure and notation.categorical is None and _may_be_codes(numbers):
        doubts.append(
            f"the numbers in {name!r} ({listing(numbers, 4)}) are compared as amounts. If they "
            "are codes, give " + hint(categorical=[name]) + "; if not, " + hint(categorical=[])
        )
    return numbers


def _may_be_codes(numbers: Mapping[str, float]) -> bool:
    """Whether whole numbers lack what amounts usually show: a sign, a 0 or round figures.

    Two values are as far apart as two levels are, so nothing depends on how those are read.
    """
    are_plain = all(text.isdigit() and number > 0 for text, number in numbers.items())
    return are_plain and len(numbers) > 2 and any(number % 5 for number in numbers.values())


def _lists(name: str, texts: list[str]) -> dict[str, tuple[str, ...]]:
    """Each text's items, if the cells are lists such as "vegan, organic".

    A comma may also be part of a level, as in "Acme, Inc.". So the same items must come in two
    orders, or an item of a list must also stand alone, or the heading must be that of a list.
    """
    for marks, is_usual in (("[,;|]", True), (r"[,;|\n/+&]| and ", False)):
        items = {text: list(_items(text, marks)) for text in texts}
        spelt = merged_spellings(item for own in items.values() for item in own)
        ordered = {text: tuple(spelt[item] for item in own) for text, own in items.items() if own}
        several = {own for own in ordered.values() if len(own) > 1}
        alone = {own[0] for own in ordered.values() if len(own) == 1}
        is_shuffled = len(set(map(frozenset, several))) < len(several)
        has_sign = any(alone.intersection(own) for own in several) or mentions(name, _LISTS)
        has_sign |= any(all("=" in item for item in own) for own in several)  # brand=Acme,size=1
        if is_shuffled or (is_usual and several and has_sign):
            return {text: tuple(sorted(set(own), key=look_of)) for text, own in ordered.items()}
    return {}


def _items(text: str, marks: str) -> Iterator[str]:
    inner = text[1:-1] if text[0] + text[-1] in ("[]", "{}") else text
    return filter(None, (item.strip(" '\"") for item in re.split(marks, inner)))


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
