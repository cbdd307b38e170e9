"""Which column of a product table names the log's products, and which product each cell names."""

import functools
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping

from dfchoice.core.errors import InputError
from dfchoice.core.labels import Catalogue, counted, listing
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.cells import heading
from dfchoice.io.tables.base.table import Table
from dfchoice.io.tables.columns.headings import Fit
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values.spelling import damaged, look_of

# The column with a product's heading is the key, unless another one names far more products.
_NEARLY_AS_MANY = 0.8
_ROW_NUMBERS = re.compile(
    r"|unnamed\b.*|\.{3}\d+|x|#|no\.?|nr\.?|index|row\w*|line|pos\.?|s\W?no\.?"
)
_BARCODE = re.compile(r"[0-9][0-9 -]{5,18}[0-9]")
_SHORTEST_BARCODE = 6  # digits, without leading zeros and the check digit
_LONG_BARCODE = 9  # likewise. So long a code does not equal another one's start by chance.


def _with_check_digit(digits: str) -> str:
    """As in every GTIN: the digits count 3, 1, 3, ... times from the right, to a round sum."""
    total = sum(int(digit) * (1 if k % 2 else 3) for k, digit in enumerate(reversed(digits)))
    return digits + str(-total % 10)


def _look(text: str) -> str:
    """A label's look. A barcode may be printed in groups, or be guarded against a spreadsheet."""
    if text[:1] in "'=":
        text = text.lstrip("'=").strip('"')
    return look_of(text.replace(" ", "").replace("-", "") if _BARCODE.fullmatch(text) else text)


class Matcher:
    """Finds the log's product that a cell stands for.

    Parameters
    ----------
    sold
        The log's labels, each with its name or an empty text.
    """

    def __init__(self, sold: Mapping[str, str]) -> None:
        self.sold = sold
        looks: dict[str, set[str]] = defaultdict(set)
        for label, name in sold.items():
            for text in filter(None, (label, name)):
                looks[_look(text)].add(label)
        self._looks = {look: min(labels) for look, labels in looks.items() if len(labels) == 1}
        self._barcodes: dict[str, str] = {}  # the other form of each label that may be a barcode
        for look, label in self._looks.items():
            if look.isascii() and look.isdigit() and _SHORTEST_BARCODE <= len(look) <= 14:
                self._barcodes[_with_check_digit(look)] = label
                if len(look) > _SHORTEST_BARCODE and _with_check_digit(look[:-1]) == look:
                    self._barcodes[look[:-1]] = label

    def plainly(self, text: str) -> str:
        """The label that the cell is, or looks like, or whose name it looks like. Or nothing."""
        return text if text in self.sold else self._looks.get(_look(text), "")

    def by_check_digit(self, text: str) -> str:
        """The label that is the same barcode with or without its check digit, or nothing."""
        return self._barcodes.get(_look(text), "") if self._barcodes else ""

    def __call__(self, text: str) -> str:
        return self.plainly(text) or self.by_check_digit(text)

    def labels_of(self, texts: Collection[str]) -> dict[str, str]:
        """The label of each text of one column that stands for a product.

        A check digit only finds a product that has no row of its own. A short code may get a
        fitting last digit by chance, so short codes count only if most of the column is like that.
        """
        labels = {text: label for text in texts if (label := self.plainly(text))}
        found = set(labels.values())
        others = {
            text: x for text in texts if text not in labels and (x := self.by_check_digit(text))
        }
        return labels | {
            text: label
            for text, label in others.items()
            if label not in found
            and (len(others) > len(labels) or len(_look(text)) >= _LONG_BARCODE)
        }


def key_column(reading: Reading, matcher: Matcher) -> tuple[int, dict[str, str]]:
    """The column that names the log's products, whatever its heading, and its texts' labels."""
    table = reading.table
    own = reading.found.get("product")
    is_named = own is not None and not reading.is_guessed("product")
    positions = [own] if own is not None and is_named else list(range(len(table.header)))
    matches = functools.lru_cache(1 << 16)(matcher)
    texts: dict[int, dict[str, None]] = {position: {} for position in positions}
    for _, columns in table.read(positions) if positions else ():
        for position, column in zip(positions, columns, strict=True):
            texts[position].update(dict.fromkeys(filter(matches, column.texts)))
    labels = {position: matcher.labels_of(texts[position]) for position in positions}
    counts = {position: len(set(labels[position].values())) for position in positions}
    most = max(counts.values(), default=0)
    if not most:
        raise _names_none(reading, matcher.sold)

    # Where the products are numbered, the numbers of the rows name all of them by chance.
    counters = [k for k in positions if k != own and numbers_the_rows(reading, k)]
    keys = [k for k in positions if k not in counters and _is_unique(reading, k)]
    if best_key := max((counts[k] for k in keys if 2 * counts[k] >= most), default=0):
        positions = [k for k in positions if k not in counters]
        most = max(best_key, *(counts[k] for k in positions))
    is_own = own is not None and counts[own] >= _NEARLY_AS_MANY * most
    key = own if own is not None and is_own else max(positions, key=counts.__getitem__)
    if not is_own:
        rivals = [k for k in (*keys, *counters) if counts[k] >= _NEARLY_AS_MANY * counts[key]]
        _warn_of_the_key(reading, key, rivals, counters, matcher)
    if count := sum(not matcher.plainly(text) for text in labels[key]):
        reading.notes.append(
            f"In {counted(count, 'barcode')}, the log and the product table differ only in the "
            "check digit. Those barcodes are matched."
        )
    return key, labels[key]


def numbers_the_rows(reading: Reading, position: int) -> bool:
    profile = reading.profile(position)
    is_headed_so = _ROW_NUMBERS.fullmatch(heading(reading.heading(position)))
    is_rising = profile.is_whole and bool((profile.numbers[1:] > profile.numbers[:-1]).all())
    return bool(is_headed_so) and is_rising


def _is_unique(reading: Reading, position: int) -> bool:
    profile = reading.profile(position)
    return len(profile.texts) >= _NEARLY_AS_MANY * len(profile.cells)


def _warn_of_the_key(
    reading: Reading,
    key: int,
    rivals: list[int],
    counters: list[int],
    label_of: Callable[[str], str],
) -> None:
    """No heading says which column is the key, and another column would give other rows."""
    own = list(map(label_of, reading.profile(key).cells))
    name = reading.heading(key)
    others = [
        k
        for k in rivals
        if k != key and not re.fullmatch(r"|unnamed\b.*", heading(reading.heading(k)))
        if any(
            a and b and a != b
            for a, b in zip(own, map(label_of, reading.profile(k).cells), strict=True)
        )
    ]
    if others and roles.PRODUCT.fit(name) < Fit.CLOSE:
        reading.warn(
            f"{name!r} was taken for the products' labels, but {reading.shown(others)} names the "
            "products too, on other rows. Choose with "
            + reading.advise(product=reading.heading(others[0]))
            + " or "
            + reading.advise(product=name)
        )
    elif key in counters:
        reading.warn(
            f"the column {name!r} seems to number the rows, but is taken for the products' labels, "
            "as no other column has those. If that is wrong, name the right column, as in "
            + reading.advise(product="NAME")
        )


def _names_none(reading: Reading, sold: Collection[str]) -> InputError:
    """The refusal of a table without the log's products, with the cause if the labels show it."""
    what = f"it names none of the log's products, such as {listing(sold, 3)}"
    own = reading.found.get("product")
    if own is not None:
        what += f", but it has {listing(reading.profile(own).texts, 3)}"
    causes = [*damaged(sold, "products")]
    labels = [label for label in list(sold)[:200] if len(label) > 2]
    for position in [own] if own is not None else range(min(len(reading.table.header), 20)):
        texts = [text for text in reading.profile(position).texts if len(text) > 2]
        causes += damaged(texts, "products") if own is not None else ()
        pairs = {a: b for a in labels for b in texts if a.strip("0") in b or b.strip("0") in a}
        if 2 * len(pairs) > len(labels):
            label, text = next(iter(pairs.items()))
            causes.append(
                f"the labels seem to differ by a prefix or a suffix, as {label!r} and {text!r} do. "
                "Write them alike in both tables"
            )
    return reading.table.lacks(what, causes[0][0].upper() + causes[0][1:] if causes else "")


def find_new(
    table: Table, key: int, name: int | None, wanted: list[str], sold: Collection[str]
) -> list[str]:
    """The labels of the new products, which are given by label or by name.

    ``sold`` has the texts of the key that stand for the log's products.
    """
    if not wanted:
        return []
    keys: dict[str, str] = {}
    by_name: dict[str, set[str]] = defaultdict(set)
    for _, columns in table.read([key] if name is None else [key, name]):
        for label, text in zip(columns[0].cells(), columns[-1].cells(), strict=True):
            keys[label] = label
            by_name[text].add(label)
    known = Catalogue(filter(None, keys | by_name))
    labels = []
    for text in wanted:
        try:
            cell = str(known.products[known.position(text)])
        except InputError as error:
            raise table.error(None, f"it has no row for a new product: {error}") from None
        rows = sorted({cell} if cell in keys else by_name[cell])
        if len(rows) > 1:
            raise table.error(None, f"{listing(rows)} are all named {text!r}; give one of those")
        if not rows[0] or rows[0] in sold:
            cause = "the log has it already" if rows[0] else "its row has no label"
            raise table.error(None, f"{text!r} cannot be a new product, as {cause}")
        labels.append(rows[0])
    return list(dict.fromkeys(labels))
