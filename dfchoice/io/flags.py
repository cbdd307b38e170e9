"""The command line's flag for each argument of a reader, and messages with their hints as flags."""

import shlex
from collections.abc import Iterator
from typing import Any

from dfchoice.core.errors import shortened
from dfchoice.core.hints import Hint, parts_in

_SWITCHES = {
    "day_first": ("--month-first", "--day-first"),
    "drop_repeats": ("--keep-repeats", "--drop-repeats"),
    "merge_alike": ("--keep-alike", "--merge-alike"),
    "negate": ("--no-negate", "--negate"),
}
_PAIRS = {
    "where": "--where",
    "exclude": "--exclude",
    "codes": "--code",
    "discount_lines": "--discount-lines",
    "unit_sizes": "--unit-size",
}
_OF_TABLES = {"stock_columns": "stock", "attribute_columns": "attributes"}
_LISTS = ("around", "attributes", "categorical", "features", "products", "promotions")
_PLAIN = (
    *("blank_store", "customer"),
    *("decimal", "encoding", "end", "every", "fill_down", "formulation", "group", "layout"),
    *("no_purchase", "no_purchase_share", "per", "sheet", "start", "top", "week_start"),
)


def flag_name(option: str) -> str:
    """The flag of a reader's option, or the two that switch it on and off, joined by a slash."""
    if option in _SWITCHES:
        return "/".join(reversed(_SWITCHES[option]))
    return _PAIRS.get(option, "--" + option.replace("_", "-"))


def as_flags(message: str, table: str = "") -> str:
    """The message with each hint as flags. ``table`` names a side table, such as the costs."""

    def shown(hint: Hint) -> str:
        flags = (flag for name, value in hint.items() for flag in _flags(name, value, table))
        return f"`{' '.join(flags)}`"

    parts = parts_in(message)
    return shortened("".join(part if isinstance(part, str) else shown(part) for part in parts))


def _flags(name: str, value: Any, table: str) -> Iterator[str]:
    if name in _SWITCHES:
        yield _SWITCHES[name][bool(value)]
    elif name in _PAIRS:
        for key, values in value.items():
            yield from (_flag(_PAIRS[name], f"{key}={each}") for each in _listed(values))
    elif name in _OF_TABLES:
        for role, heading in value.items():
            yield _flag("--column", f"{_OF_TABLES[name]}.{role}={heading or ''}")
    elif name == "attributes_from_names":
        yield flag_name(name)
    elif name in _LISTS and not table:
        items = list(map(str, _listed(value)))
        yield _flag(flag_name(name), ("|" if "," in "".join(items) else ",").join(items))
    elif name in _PLAIN:
        yield from (_flag(flag_name(name), str(each)) for each in _listed(value))
    else:
        yield _flag("--column", f"{table}{'.' * bool(table)}{name}={value or ''}")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _flag(flag: str, value: str) -> str:
    return f"{flag} {shlex.quote(value)}"
