"""Reading tables of choices in each of their layouts (docs/data.md)."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from dfchoice.core.arrays import Floats, distinct_rows, sum_by
from dfchoice.core.checks import one_of
from dfchoice.core.labels import Label, as_labels, listing, spelling
from dfchoice.data.cells import heading, split_labels
from dfchoice.data.choices import ChoiceData
from dfchoice.data.numbers import Numbers, flag, is_flag
from dfchoice.data.sources import Source, open_table
from dfchoice.data.table import Chunk, Table
from dfchoice.data.tally import Tally

ASSORTMENT = ("assortment", "offer set", "choice set", "offered", "offer", "assortments")
PRODUCT = ("product", "product id", "product name", "item", "item id", "sku", "upc", "article")
ROLES = {
    "assortment": ASSORTMENT,
    "choice": ("choice", "chosen", "purchase", "bought", "selected", "choices"),
    "count": ("count", "counts", "n", "frequency", "freq", "weight", "share"),
    "case": ("case", "case id", "chid", "obs id", "observation", "transaction", "transaction id", "id"),
    "product": (*PRODUCT, "alternative", "alt", "alt id", "option"),
    "available": ("available", "availability", "avail", "av"),
}
_MARKERS = ("available", "availability", "avail", "av", "offered", "offer")
_NO_PURCHASE = ("none", "no purchase", "nothing", "(no purchase)", "-1", "0")
_COUNT_LIKE = ("quantity", "qty", "units", "sales", "customers", "purchases", "number")


@attrs.frozen
class _Reading:
    """One table, and how to read it."""

    table: Table
    columns: dict[str, int]
    no_purchase: str | None
    decimal: str | None

    def chunks(self, *roles: str, extra: Mapping[str, int] = {}) -> Iterator[tuple[Chunk, Floats]]:
        """The roles' columns, with each row's count."""
        wanted = {role: self.columns[role] for role in (*roles, "count") if role in self.columns}
        counts = Numbers(self.table, wanted.get("count", 0), self.decimal)
        for chunk in self.table.chunks({**wanted, **extra}):
            counted = "count" in wanted
            yield chunk, chunk.parse("count", counts.nonnegative) if counted else np.ones(len(chunk.rows))

    def tally(self, found: dict[tuple[frozenset[str], str], list[Any]]) -> Tally:
        """From (assortment, choice) -> [first row, count]. Only now are all the labels known."""
        tally, labels = Tally(), set[str]().union(*{offered for offered, _ in found})
        for (offered, choice), (row, count) in found.items():
            unclaimed = choice not in labels and choice.replace("_", " ").lower() in _NO_PURCHASE
            walks_away = choice in ("", self.no_purchase) or unclaimed
            if not walks_away and choice not in offered:
                hint = "" if choice in labels else f"; if it means none, set no_purchase={choice!r}"
                raise self.table.error(
                    row, f"the choice {choice!r} is not among the offered {listing(sorted(offered))}{hint}"
                )
            tally.add(offered - {self.no_purchase}, None if walks_away else choice, count)
        return tally


def read_choices(
    source: Source,
    *,
    layout: str | None = None,
    products: Iterable[Label] | None = None,
    no_purchase: Label | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **columns: str,
) -> ChoiceData:
    """Read choices from CSV or TSV (gzipped or not), xlsx, Parquet, or a data frame.

    The layout is detected from the header, unless it is given:

    - ``"sets"``: ``assortment`` (labels joined by ``|``), ``choice`` and, optionally, ``count``.
    - ``"long"``: a row per ``case`` and ``product``, with a flag in ``choice`` or ``chosen``.
    - ``"wide"``: ``choice``, and a flag column per product; ``products`` can name those columns.

    Other headings are given by keyword, as in ``choice="picked"``. An empty choice is no purchase,
    and so is the label ``no_purchase``.
    """
    if "chosen" in columns:
        columns["choice"] = columns.pop("chosen")
    table = open_table(source, ROLES, columns, encoding, sheet)
    found = table.find(ROLES, columns)
    if layout is None:
        long = "product" in found and "case" in found
        layout = "long" if long else "sets" if "assortment" in found else "wide"
    table.require(found, "choice")
    if "count" not in found and layout != "long":
        for name in table.header:
            if heading(name) in _COUNT_LIKE and products is None:
                raise table.error(
                    None, f"if {name!r} counts the choices, set count={name!r}; if not, rename it"
                )
    reading = _Reading(table, found, None if no_purchase is None else spelling(no_purchase), decimal)
    names = [] if products is None else [spelling(label) for label in as_labels(products)]
    if one_of(layout, "layout", ("sets", "long", "wide")) == "long":
        table.require(found, "case", "product")
        tally, listed = _read_long(reading)
        return tally.data(table, [*names, *listed], table.holds_integers(found["product"]) and not names)
    if layout == "wide":
        return _read_wide(reading, names)
    table.require(found, "assortment")
    return _read_sets(reading).data(table, names)


def _groups(chunk: Chunk, keys: Any, counts: Floats) -> Iterator[tuple[int, int, float]]:
    """For each distinct row of keys: its first index, that row's number, and its total count."""
    first, group = distinct_rows(keys)
    totals = sum_by(group, counts, len(first))
    return zip(first.tolist(), chunk.rows[first].tolist(), totals.tolist(), strict=True)


def read_assortment(text: str) -> frozenset[str]:
    """The labels in an assortment's cell."""
    labels = split_labels(text)
    if len(set(labels)) < len(labels):
        raise ValueError(f"lists {Counter(labels).most_common(1)[0][0]!r} twice")
    return frozenset(labels)


def _read_sets(reading: _Reading) -> Tally:
    found: dict[tuple[frozenset[str], str], list[Any]] = {}
    for chunk, counts in reading.chunks("assortment", "choice"):
        offered, choices = chunk.parse("assortment", read_assortment), chunk.columns["choice"]
        keys = np.column_stack([chunk.columns["assortment"].codes, choices.codes])
        for index, row, count in _groups(chunk, keys, counts):
            found.setdefault((offered[index], choices.text(index)), [row, 0.0])[1] += count
    if found:
        (last, choice), (row, _) = next(reversed(found.items()))
        alone = sum(bool(last & offered) for offered, _ in found) == 1
        if alone and not choice and {x.lower() for x in last} in ({"total"}, {"grand total"}, {"sum"}):
            raise reading.table.error(row, f"{listing(last)} looks like a row of totals; remove it")
    return reading.tally(found)


@attrs.define
class _Case:
    count: float
    offered: dict[str, bool] = attrs.Factory(dict)
    choice: str | None = None


def _read_long(reading: _Reading) -> tuple[Tally, set[str]]:
    cases: dict[str, _Case] = {}
    table, outside = reading.table, {"", reading.no_purchase}
    # The choice column holds flags, or repeats the chosen label on every row of the case.
    texts = set(table.distinct(reading.columns["choice"]))
    others = {text for text in texts if not is_flag(text)}
    by_label = bool(others) and others <= set(table.distinct(reading.columns["product"]))
    named: dict[str, tuple[int, str]] = {}
    for chunk, counts in reading.chunks("case", "product", "choice", "available"):
        ids, labels, choices = (chunk.columns[role].cells() for role in ("case", "product", "choice"))
        chosen = [a == b for a, b in zip(labels, choices, strict=True)] if by_label else chunk.parse("choice", flag).tolist()
        on_offer = chunk.parse("available", flag).tolist() if "available" in chunk.columns else [True] * len(ids)
        for index, (name, label, count) in enumerate(zip(ids, labels, counts.tolist(), strict=True)):
            if not name:
                raise chunk.error(index, f"product {label!r} has no case")
            case = cases.get(name) or cases.setdefault(name, _Case(count))
            if label in case.offered:
                raise chunk.error(index, f"product {label!r} appears twice in case {name!r}")
            case.offered[label] = on_offer[index]
            if by_label and named.setdefault(name, (chunk.rows[index], choices[index]))[1] != choices[index]:
                raise chunk.error(index, f"case {name!r} has a second choice, {choices[index]!r}")
            if chosen[index]:
                if case.choice is not None:
                    raise chunk.error(
                        index, f"case {name!r} has two chosen rows: {case.choice!r} and {label!r}"
                    )
                if not on_offer[index]:
                    raise chunk.error(index, f"product {label!r} is chosen but not available")
                case.choice, case.count = label, count
    for name, (row, choice) in named.items():
        if choice not in outside and cases[name].choice is None:
            raise table.error(row, f"the choice {choice!r} is not offered in case {name!r}")
    tally, listed = Tally(), set[str]()
    for case in cases.values():
        listed.update(case.offered)
        offered = frozenset(label for label, on in case.offered.items() if on) - outside
        tally.add(offered, None if case.choice in outside else case.choice, case.count)
    return tally, listed - outside


def _unmarked(name: str) -> str:
    """A heading such as av_cola or cola_available, without its marker."""
    for marker in _MARKERS:
        for mark in "_ .:":
            if name.lower().startswith(marker + mark):
                return name[len(marker) + 1 :]
            if name.lower().endswith(mark + marker):
                return name[: -len(marker) - 1]
    return name


def _product_columns(reading: _Reading, names: list[str]) -> dict[str, int]:
    """The availability column of each product: those named, those marked, or those of flags."""
    table = reading.table
    chosen = set(table.distinct(reading.columns["choice"]))
    taken = {reading.columns.get(role) for role in ("choice", "count", "case")}
    free = [(name, k) for k, name in enumerate(table.header) if name and k not in taken]
    marked = [(_unmarked(name), k) for name, k in free if _unmarked(name) not in (name, "")]
    if names:
        pairs = [(_unmarked(name) or name, k) for name, k in free if {name, _unmarked(name)} & set(names)]
        if missing := set(names) - {name for name, _ in free + marked}:
            raise table.lacks(f"no column is named {listing(sorted(missing))}")
    elif marked and not chosen & {name for name, _ in free}:
        pairs = marked
    else:
        votes: Counter[int] = Counter()
        for _, columns in table.read([k for _, k in free] or [0]):
            for (_, k), column in zip(free, columns, strict=False):
                points = [0 if not text else 1 if is_flag(text) else -1 for text in column.texts]
                votes[k] += int(np.array(points)[column.codes].sum())
        pairs = [(name, k) for name, k in free if votes[k] > 0 or name in chosen]
    if not pairs:
        raise table.lacks(
            "expected an 'assortment' column, 'case' and 'product' columns, "
            "or a column of 1 and 0 per product"
        )
    spelled = {choice.casefold(): choice for choice in sorted(chosen - {name for name, _ in pairs})}
    found = {name if name in chosen else spelled.get(name.casefold(), name): k for name, k in pairs}
    if len(found) < len(pairs):
        raise table.lacks("two columns name the same product")
    return found


def _read_wide(reading: _Reading, names: list[str]) -> ChoiceData:
    columns = _product_columns(reading, names)
    extra = {f"the availability of {label!r}:": k for label, k in columns.items()}
    labels = np.array(list(columns), dtype=object)
    found: dict[tuple[frozenset[str], str], list[Any]] = {}
    for chunk, counts in reading.chunks("choice", extra=extra):
        offered, choices = np.column_stack([chunk.parse(r, flag) for r in extra]), chunk.columns["choice"]
        keys = np.column_stack([distinct_rows(offered)[1], choices.codes])
        for index, row, count in _groups(chunk, keys, counts):
            key = frozenset(labels[offered[index]]), choices.text(index)
            found.setdefault(key, [row, 0.0])[1] += count
    found.setdefault((frozenset(columns), ""), [0, 0.0])  # never-offered labels are still labels
    return reading.tally(found).data(reading.table)
