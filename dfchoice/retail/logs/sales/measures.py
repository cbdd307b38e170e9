"""Units of measure: how many single units a case holds, or how many kilograms a gram is."""

import re
from collections.abc import Callable, Mapping

from dfchoice.core.checks import number
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.io.tables.base.cells import as_text, clean

_SINGLE = "|ea|each|unit|units|un|single|pc|pcs|pce|piece|pieces|item|st|stk|stück|stuk|bottle|can"
_SIZES = dict.fromkeys(_SINGLE.split("|"), 1.0)
_SIZES |= {"pair": 2, "dozen": 12, "doz": 12, "dz": 12}
_SIZES |= {"kg": 1, "g": 0.001, "lb": 0.45359237, "oz": 0.45359237 / 16}
_SIZES |= {"l": 1, "cl": 0.01, "ml": 0.001}
_PACK = "case|cs|cse|pack|pk|pck|box|bx|carton|ctn|tray|crate|pallet|outer|karton|kiste"
_COUNTED = re.compile(
    rf"(?:(?:{_PACK})\W*(?:of|x)?\W*|x)?([1-9][0-9]{{0,4}})(?:\.0+)?\W*(?:{_PACK}|x|ct|pcs)?\W*"
)


def size_of(text: str) -> float | None:
    """The size that a unit's name shows, as "each" and "Case12" do."""
    word = text.casefold()[:40].rstrip(".")
    if found := _COUNTED.fullmatch(word):
        return float(found[1])
    return _SIZES.get(word)


def names_a_unit(text: str) -> bool:
    """Whether the text is a word for a unit of measure, even a unit of unknown size."""
    return not text.isdigit() and bool(size_of(text) or re.fullmatch(_PACK, text.casefold()))


def size_parser(given: object) -> Callable[[str], float]:
    """A parser of a column of units. The sizes that the caller gave go first."""
    if not isinstance(given, Mapping):
        raise InputError(
            f"unit_sizes must map units to numbers, as in {{'Case': 12}}; got {given!r}"
        )
    sizes = {
        clean(as_text(unit)).casefold(): number(size, f"the size of the unit {unit!r}", 1e-9)
        for unit, size in given.items()
    }

    def parse(text: str) -> float:
        if size := sizes.get(text.casefold()) or size_of(text):
            return size
        raise ValueError(
            "has no known size. Say how many single units it holds, as in "
            + hint(unit_sizes={text: 12})
            + ", or name a column that does: "
            + hint(unit="NAME")
        )

    return parse
