"""Which columns can tell that products are alike, and what the read report says about them."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

from dfchoice.core.labels import counted, listing
from dfchoice.io.tables.values.dates import looks_like_a_date
from dfchoice.retail.logs.attributes.values import Attribute, Value

MOST_ATTRIBUTES = 200  # a fit holds the distances of all pairs of products for each
BEYOND_THE_LIMIT = f"beyond the limit of {MOST_ATTRIBUTES} attributes"

_LEAST_SHARING = 0.1  # of the products, that must share a level with another
_SHOWN = 4  # values of an attribute


def useful(candidates: Mapping[str, Attribute], left_out: dict[str, str]) -> dict[str, Attribute]:
    """The attributes that can tell something. The others go into left_out, with the reason."""
    kept: dict[str, Attribute] = {}
    patterns: dict[tuple[Value | int, ...], str] = {}
    for name, attribute in candidates.items():
        if reason := _why_useless(attribute):
            left_out[name] = reason
        elif (first := patterns.setdefault(_pattern(attribute), name)) != name:
            left_out[name] = f"a copy of {first!r}"
        elif len(kept) == MOST_ATTRIBUTES:
            left_out[name] = BEYOND_THE_LIMIT
        else:
            kept[name] = attribute
    return kept


def _why_useless(attribute: Attribute) -> str:
    """Why an attribute cannot tell which products are alike, or an empty text if it can."""
    known = [value for value in attribute.values if value is not None]
    if len(known) < 2:
        return "blank"
    if len(set(known)) == 1:
        return "the same for all products"
    # A code of five digits looks like a spreadsheet's number for a day.
    if all(isinstance(x, str) and len(x) != 5 and looks_like_a_date(x) for x in known):
        return "dates"
    if _count_sharing(known) < _LEAST_SHARING * len(known):
        return "different for nearly every product"
    return ""


def _count_sharing(values: Sequence[Value]) -> int:
    """How many products have something in common with another product.

    Numbers always count, as numbers can be close.
    """
    parts = [value if isinstance(value, tuple) else (value,) for value in values]
    uses = Counter(part for own in parts for part in own)
    return sum(any(uses[part] > 1 or isinstance(part, float) for part in own) for own in parts)


def _pattern(attribute: Attribute) -> tuple[Value | int, ...]:
    """The values, with each level replaced by the position of its first product."""
    firsts: dict[Value, int] = {}
    return tuple(
        firsts.setdefault(value, position) if isinstance(value, str) else value
        for position, value in enumerate(attribute.values)
    )


def notes_on(kept: Mapping[str, Attribute], left_out: Mapping[str, str]) -> Iterator[str]:
    """The attributes, a few values of each as they were understood, and what was left out."""
    if kept:
        yield f"Attributes: {', '.join(_summary(name, each) for name, each in kept.items())}."
    for name, attribute in kept.items():
        yield f"{name!r} is read as {_examples(attribute)}."
    reasons = [
        f"{listing([name for name in left_out if left_out[name] == reason])} ({reason})"
        for reason in dict.fromkeys(left_out.values())
    ]
    if reasons or not kept:
        yield f"Left out of the attributes: {'; '.join(reasons) or 'nothing, as there are none'}."


def _summary(name: str, attribute: Attribute) -> str:
    known = {value for value in attribute.values if value is not None}
    are_amounts = any(isinstance(value, float) for value in known)
    text = counted(len(known), "amount" if are_amounts else "value")
    if are_amounts and (others := sorted(x for x in known if isinstance(x, str))):
        text += f", of which {listing(others, 3)} could not be read as one"
    if blanks := attribute.values.count(None):
        text += f", unknown for {counted(blanks, 'product')}"
    return f"{name!r} ({text})"


def _examples(attribute: Attribute) -> str:
    """Amounts from the least to the greatest, where a misreading shows. Else the usual values."""
    pairs = zip(attribute.values, attribute.texts, strict=True)
    if amounts := sorted({x: text for x, text in pairs if isinstance(x, float)}.items()):
        places = sorted({round(k * (len(amounts) - 1) / (_SHOWN - 1)) for k in range(_SHOWN)})
        shown = (f"{amounts[k][1]!r} = {amounts[k][0]:.6g}" for k in places)
        return f"amounts, such as {', '.join(shown)}"
    are_lists = any(isinstance(value, tuple) for value in attribute.values)
    parts = (value if isinstance(value, tuple) else (value,) for value in attribute.values if value)
    uses = Counter(part for own in parts for part in own)
    shown = (f"{part!r} ({counted(n, 'product')})" for part, n in uses.most_common(_SHOWN))
    return f"{'lists of words' if are_lists else 'levels'}, such as {', '.join(shown)}"
