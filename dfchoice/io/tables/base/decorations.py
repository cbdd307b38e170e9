"""The rows of a printed report that are no data: page titles, rules and repeated headers."""

import re
from collections.abc import Collection, Sequence

REPEATED_HEADER = "repeated header"
DECORATION = "title or rule"
TOTAL_ROW = "row of totals"

_RULE = re.compile(r"[-=_+:*~`|─━═┼┌┐└┘├┤┬┴ ]{3,}")
_PAGE = re.compile(r"\b(?:page|seite|pagina)\W*[0-9]+(?: *(?:of|/|von) *[0-9]+)?", re.IGNORECASE)
_FOOTER = re.compile(r"\W*(?:[0-9,]+ (?:rows?|records?)\b.{0,12}|end of report)\W*", re.IGNORECASE)
_TOTAL = "(?:grand |sub ?-?|overall )?totals?|sum|summe|gesamt(?:summe|ergebnis)?|totaal|totale"
_ALL = "all(?: (?:stores|shops|products|items|locations|outlets|branches))?|overall|chain"
_PLAIN_TOTAL = re.compile(rf"\W*(?:{_TOTAL}|{_ALL})\W*", re.IGNORECASE)
_SOME_TOTAL = re.compile(rf"(?:^|\W)(?:{_TOTAL})(?:\W|$)", re.IGNORECASE)


def is_rule(text: str) -> bool:
    return _RULE.fullmatch(text) is not None


def is_title(text: str, titles: Collection[str]) -> bool:
    """Whether the text repeats a title from above the header, or numbers a page.

    A title that differs in anything else may name the page's store or week, so such a title is not
    skipped.
    """
    if text in titles or (len(text) < 40 and _FOOTER.fullmatch(text)):
        return True
    if len(text) > 200 or not _PAGE.search(text):
        return False
    rest = _without_page(text)
    return not rest or rest in map(_without_page, titles)


def _without_page(text: str) -> str:
    return _PAGE.sub("", text).strip(" -,")


def is_decoration(cells: Sequence[str], titles: Collection[str]) -> bool:
    return all(not cell or is_rule(cell) or is_title(cell, titles) for cell in cells)


def is_plain_total(text: str) -> bool:
    """Whether a label says "Total" or the like, and nothing else."""
    return len(text) < 30 and _PLAIN_TOTAL.fullmatch(text) is not None


def mentions_total(text: str) -> bool:
    """Whether the text could label a total, as "North Total" does. So could a toothpaste."""
    if text.replace(".", "").isdigit():  # as most labels of a large log are
        return False
    return is_plain_total(text) or _SOME_TOTAL.search(text[:200]) is not None
