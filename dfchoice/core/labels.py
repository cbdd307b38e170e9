"""Product labels, and the one place where they turn into positions."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from dfchoice.core.arrays import Bools, Floats, finite_array
from dfchoice.core.checks import number
from dfchoice.core.errors import InputError

Label: TypeAlias = str | int
PerProduct: TypeAlias = Mapping[Any, float] | Sequence[float] | Floats

NO_PURCHASE = "(no purchase)"


def as_label(value: object) -> Label:
    """Check a label. NumPy strings and integers become Python's own."""
    if isinstance(value, str) and value and not re.search("[\ud800-\udfff]", value):
        return str(value)
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        if -(2**63) <= int(value) < 2**64:
            return int(value)
        raise InputError(f"the label {value} does not fit in 64 bits; give it as a string")
    raise InputError(f"a product label must be a non-empty string or an integer; got {value!r}")


def as_labels(values: Iterable[object], name: str = "products") -> tuple[Label, ...]:
    """Check a collection of labels. A bare string is refused: it would be read letter by letter."""
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a collection of labels, such as [{values!r}]")
    return tuple(map(as_label, values))


def spelling(label: object) -> str:
    """The text by which labels match: 7 matches "7", and accents match however composed."""
    return unicodedata.normalize("NFC", str(label))


def natural_order(label: Label) -> tuple[list[tuple[int, str]], str]:
    """A sort key that puts p2 before p10."""
    parts = re.split(r"([0-9]+)", str(label))
    return [
        (len(part.lstrip("0")), part.lstrip("0")) if index % 2 else (0, part)
        for index, part in enumerate(parts)
    ], str(label)


def printable(text: object) -> str:
    """A label or message with control characters spelled out, so a terminal shows them as text."""
    if text is None:
        return NO_PURCHASE
    return "".join(char if _is_harmless(char) else ascii(char)[1:-1] for char in str(text))


def _is_harmless(char: str) -> bool:
    """Spaces of any width, soft hyphens and joiners belong to ordinary words."""
    return char.isprintable() or char in "\xad\u200c\u200d" or unicodedata.category(char) == "Zs"


def as_unicode(name: str) -> str:
    """A file's name or an argument, with any bytes that are no text spelled out."""
    return name.encode(errors="backslashreplace").decode()


def listing(labels: Iterable[object], most: int = 8) -> str:
    """The first few labels, quoted, for a message."""
    names = [repr(label) for label in labels]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


class Catalogue:
    """An ordered set of products that finds a label's position.

    It serves other labelled things too, such as stores. ``noun`` is what its errors call them.
    """

    def __init__(self, products: Iterable[object], noun: str = "product") -> None:
        self.products = as_labels(products, f"{noun}s")
        self._noun = noun
        self._positions: dict[object, int] = {}
        for position, label in enumerate(self.products):
            first = self._positions.setdefault(spelling(label), position)
            if first != position:
                raise InputError(
                    f"{noun}s must differ, also as text; got {self.products[first]!r} and {label!r}"
                )

    def __len__(self) -> int:
        return len(self.products)

    def find(self, label: object) -> int | None:
        """The label's position, or None."""
        position = self._positions.get(label) if type(label) is str else None
        if position is None and isinstance(label, str | int | np.integer):
            return self._positions.get(spelling(label))
        return position

    def position(self, label: object) -> int:
        """The label's position. An unknown label is an error that names the nearest known one."""
        position = self.find(label)
        if position is None:
            # Comparing takes the square of the length, so only the starts are compared.
            known = {spelling(product).casefold()[:200]: product for product in self.products}
            near = difflib.get_close_matches(spelling(label).casefold()[:200], known, 1, 0)
            hint = f"; the nearest known label is {known[near[0]]!r}" if near else ""
            raise InputError(f"unknown {self._noun} {label!r}{hint}")
        return position

    def positions(self, labels: Iterable[object]) -> list[int]:
        """The positions of a collection of labels."""
        if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
            raise InputError(f"an assortment must be a collection of labels, such as [{labels!r}]")
        return [self.position(label) for label in labels]

    def mask(self, labels: Iterable[object]) -> Bools:
        """One assortment as a boolean row."""
        row = np.zeros(len(self), dtype=np.bool_)
        row[self.positions(labels)] = True
        return row

    def labels(self, mask: Bools) -> tuple[Label, ...]:
        """The labels that a boolean row offers."""
        return tuple(self.products[position] for position in np.flatnonzero(mask).tolist())

    def vector(self, values: PerProduct, name: str) -> Floats:
        """One number per product, from a mapping (other labels are ignored) or a sequence."""
        if not hasattr(values, "items"):
            return finite_array(values, name, (len(self),), self.products)
        vector = np.full(len(self), np.nan)
        for label, value in values.items():
            position = self.find(label)
            if position is not None:
                if not np.isnan(vector[position]):
                    raise InputError(f"{name} gives {label!r} twice")
                vector[position] = number(value, f"{name}[{label!r}]")
        if np.isnan(vector).any():
            raise InputError(f"{name} has no value for {listing(self.labels(np.isnan(vector)))}")
        return vector


def counted(count: float, noun: str) -> str:
    """A number with its noun, for a message: 1 store, 1,200 stores."""
    return f"{count:,.0f} {noun}{'' if round(count, 0) == 1 else 's'}"


def amount_text(amount: float) -> str:
    """A quantity for a message, with ten digits or else as a whole number: 2.5, 15,523,402,590."""
    return f"{amount:,.0f}" if 1e9 <= abs(amount) < 1e21 else f"{amount:,.10g}"


def join_labels(labels: Iterable[object]) -> str:
    """An assortment's cell: labels joined by |, with a backslash before a label's own | and \\."""
    return "|".join(re.sub(r"([\\|])", r"\\\1", str(label)) for label in labels)
