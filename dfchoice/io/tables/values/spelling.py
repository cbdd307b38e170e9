"""Labels that are spelt in two ways, or that a spreadsheet has damaged."""

import contextlib
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator

from dfchoice.core.hints import hint
from dfchoice.core.labels import listing

_NUMBER = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")
_BETWEEN_LETTERS = re.compile(r"(?<=[^\W\d])[-_](?=[^\W\d])")
_ROUNDED = re.compile(r"[0-9][.,][0-9]+[eE]\+?[0-9]{2}|[1-9][0-9]{5}0{6,}|[1-9][0-9]{14}0+")
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATED = re.compile(
    rf"[0-9]{{1,2}}-(?:{_MONTH})|(?:{_MONTH})-[0-9]{{2}}|[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}} 00:00:00",
    re.IGNORECASE,
)


def look_of(label: str) -> str:
    """What is left of a label without its case, its spacing, and the zeros that numbers lose."""
    if len(label) < 40 and (number := _NUMBER.fullmatch(label)):
        return number[1]
    if not label.isascii():
        with contextlib.suppress(UnicodeError):  # UTF-8 that was once read as Windows-1252
            label = label.encode("cp1252").decode()
        label = unicodedata.normalize("NFKC", label)
    if "-" in label or "_" in label:
        label = _BETWEEN_LETTERS.sub(" ", label)
    return " ".join(label.casefold().rstrip(".").split())


def merged_spellings(labels: Iterable[str]) -> dict[str, str]:
    """For each label, one spelling of all labels that look alike. The labels' order plays no part.

    A code keeps its leading zeros. A name is taken with small letters, if the table has that
    spelling.
    """
    alike: dict[str, set[str]] = {}
    for label in labels:
        alike.setdefault(look_of(label), set()).add(label)

    def rank(label: str) -> tuple[bool, int, bool, str]:
        return (
            not label.isdigit(),
            len(label) * (-1 if label.isdigit() else 1),
            label.isupper(),
            label,
        )

    return {label: min(group, key=rank) for group in alike.values() for label in group}


def twins(labels: Iterable[str], nouns: str, can_merge: bool = True) -> Iterator[str]:
    """A warning about labels that look like slips of typing.

    Such labels are never merged on a guess.
    """
    seen: dict[str, str] = {}
    pairs = [(first, x) for x in labels if (first := seen.setdefault(look_of(x), x)) != x]
    if pairs:
        more = f", as do {len(pairs) - 1:,} more" if len(pairs) > 1 else ""
        advice = ". If they are one, give " + hint(merge_alike=True) if can_merge else ""
        first, second = pairs[0]
        yield f"{first!r} and {second!r} look alike{more}, but count as two {nouns}" + advice


def damaged(labels: Collection[str], nouns: str) -> Iterator[str]:
    """Warnings about codes that a spreadsheet took for numbers or dates."""
    advice = "Export the file again, with that column as text"
    if rounded := [label for label in labels if _ROUNDED.fullmatch(label)]:
        is_clear = any(not label.isdigit() for label in rounded)
        # A code may end in zeros by chance, but not most of the long codes.
        if is_clear or (len(rounded) > 1 and 2 * len(rounded) > sum(len(x) > 11 for x in labels)):
            yield (
                f"the codes {listing(rounded, 3)} seem to have lost digits in a spreadsheet, so "
                f"different {nouns} may count as one. " + advice
            )
    if dated := [label for label in labels if _DATED.fullmatch(label)]:
        yield f"the {nouns} {listing(dated, 3)} seem to be codes that became dates. " + advice
