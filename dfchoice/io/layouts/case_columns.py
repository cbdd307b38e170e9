"""Finding the columns of the price, the features and the customer in a table of choices.

A name is the heading of one column. Where a row is a whole case, a name can also be a *stem*: the
part that the headings of several products share, as in price.cola, cola_price, price1 or pcola.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from dfchoice.core.errors import InputError
from dfchoice.core.labels import as_label, listing, spelling
from dfchoice.io.tables.base.table import Table
from dfchoice.io.tables.reading import as_headings, position_of, positions_of

_MARK = "[_ .:-]"


class Wanted(NamedTuple):
    """The price or one feature, as the caller named it."""

    name: str
    is_price: bool
    heading: str | Mapping[str, str]  # one heading or stem, or a heading for each product
    is_categorical: bool = False

    @property
    def headings(self) -> list[str]:
        return [self.heading] if isinstance(self.heading, str) else list(self.heading.values())


def wanted_in(options: Mapping[str, Any]) -> list[Wanted]:
    """Check the arguments ``price`` and ``features``."""
    features = options.get("features")
    if features is None or isinstance(features, str):
        features = [features] if features else []
    if not isinstance(features, Collection):
        raise InputError(f"features must be a list of headings; got {features!r}")
    names = as_headings(list(features), "each feature")
    given = features if isinstance(features, Mapping) else dict(zip(names, names, strict=True))
    wanted = [Wanted(name, False, _checked(given[name], f"features[{name!r}]")) for name in given]
    codes = as_headings(options.get("categorical") or [], "categorical")
    if others := [name for name in codes if name not in given]:
        raise InputError(f"categorical names {listing(others)}, which is not among the features")
    wanted = [each._replace(is_categorical=each.name in codes) for each in wanted]
    if (price := options.get("price")) not in (None, ""):
        name = price if isinstance(price, str) else "price"
        if name in given:
            raise InputError(f"{name!r} is the price, so leave it out of the features")
        wanted.insert(0, Wanted(name, True, _checked(price, "price")))
    return wanted


def _checked(heading: object, what: str) -> str | Mapping[str, str]:
    if isinstance(heading, str) and heading:
        return heading
    if isinstance(heading, Mapping) and heading:
        headings = as_headings(list(heading.values()), what)
        return dict(zip((spelling(as_label(label)) for label in heading), headings, strict=True))
    raise InputError(f"{what} must be a heading, or map products to headings; got {heading!r}")


def own_column(table: Table, wanted: Wanted) -> int | None:
    """The column that has exactly this heading, if any has."""
    if isinstance(wanted.heading, str) and positions_of(table, wanted.heading):
        return position_of(table, wanted.heading)
    return None


def marked_columns(table: Table, wanted: Wanted) -> dict[str, int]:
    """The columns of a stem that a mark or a number sets off, by the rest of their headings."""
    if not isinstance(wanted.heading, str):
        return {label: position_of(table, name) for label, name in wanted.heading.items()}
    stem = re.escape(wanted.heading.strip("_ .:-"))
    found: dict[str, int] = {}
    # The forms are not mixed, so that list_price does not pass for a product beside price_cola.
    for form in (f"{stem}(?:{_MARK}+|(?=[0-9]))(.+)", f"(.+?)(?:{_MARK}+|(?<=[0-9])){stem}"):
        matches = (re.fullmatch(form, name, re.IGNORECASE) for name in table.header)
        own = {match[1]: position for position, match in enumerate(matches) if match}
        found = own if len(own) > len(found) else found
    return found


def shared_prefix(labels: Collection[str]) -> str:
    """What stands before the number or the letter of every label, as in choice1 and choice2."""
    found = [
        re.fullmatch(r"(\D{1,60})[0-9]{1,3}|(.{1,60}[_ .:-])[a-zA-Z]|(.{0,60}[a-z])[A-Z]", x)
        for x in labels
    ]
    prefixes = {match and (match[1] or match[2] or match[3]) for match in found}
    return (prefixes.pop() or "") if len(prefixes) == 1 else ""


def columns_by_label(table: Table, wanted: Wanted, labels: Sequence[str]) -> dict[str, int]:
    """The stem's column for each label that has one."""
    known = {rest.casefold(): position for rest, position in marked_columns(table, wanted).items()}
    if isinstance(stem := wanted.heading, str):
        headings = {name.casefold(): position for position, name in enumerate(table.header)}
        for label in labels:
            for joined in (stem + label, label + stem):
                if joined.casefold() in headings:
                    known.setdefault(label.casefold(), headings[joined.casefold()])
    found = {label: known[label.casefold()] for label in labels if label.casefold() in known}
    # The choice "choice2" or "alt2" belongs to price2, unless some label is found as it is.
    ends = {label: label[len(shared_prefix([label])) :].casefold() for label in labels}
    by_number = {label: known[end] for label, end in ends.items() if end in known}
    return found or (by_number if len({*by_number.values()}) == len(by_number) else {})
