"""What the layouts share: counts, codes, and the check that each choice was offered."""

import difflib
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias, TypeVar

import attrs
import numpy as np

from dfchoice.core.arrays import Bools, Floats, Ints, distinct_rows, sum_by
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import Label, as_labels, counted, listing, spelling
from dfchoice.io.layouts.case_cells import CaseCells
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.cells import as_text, clean, heading
from dfchoice.io.tables.base.decorations import TOTAL_ROW, is_plain_total, mentions_total
from dfchoice.io.tables.base.table import Chunk
from dfchoice.io.tables.columns.headings import Fit
from dfchoice.io.tables.columns.profile import BLANKS, MISSING
from dfchoice.io.tables.reading import Reading
from dfchoice.io.tables.values.numbers import Numbers
from dfchoice.io.tables.values.spelling import look_of, merged_spellings
from dfchoice.io.tally import Tally, check_cells, typed, warn_of_labels

NONE_OF_THESE = "(no purchase)"
NO_PURCHASE_WORDS = ("none", "no purchase", "nothing", NONE_OF_THESE)
_NO_PURCHASE = (*NO_PURCHASE_WORDS, "-1", "0")
OUTSIDE_WORDS = (
    *NO_PURCHASE_WORDS,
    "no choice",
    "no buy",
    "opt out",
    "optout",
    "neither",
    "none of these",
    "outside option",
)
_FIRST = "first column"
_Key = TypeVar("_Key")


@attrs.define
class EqualRows:
    """The rows with one assortment and one choice."""

    first: int  # the number of the first
    count: float = 0.0
    n_rows: int = 0
    groups: list[int] = attrs.Factory(list)  # the numbers that `ChoiceTable.grouped` gave them

    def join(self, others: "EqualRows") -> None:
        self.count += others.count
        self.n_rows += others.n_rows
        self.groups += others.groups


def add_rows(found: dict[_Key, EqualRows], key: _Key, rows: EqualRows) -> None:
    found.setdefault(key, EqualRows(rows.first)).join(rows)


class Outcomes(NamedTuple):
    """What was offered and chosen in each case of a table, in the table's order."""

    names: list[str]  # of the N products
    offered: Bools  # T x N
    counts: Floats  # T x (N + 1)
    # Where a case has several rows: each row's case, and its product or else -1.
    cells: tuple[Ints, Ints] | None = None
    ids: list[str] | None = None


Found: TypeAlias = dict[tuple[frozenset[str], str], EqualRows]


class ChoiceTable:
    """One table of choices, and how to read it.

    Attributes
    ----------
    cells
        If single cases are wanted: their further columns. Each row that is read is added there.
    """

    def __init__(self, reading: Reading, options: Mapping[str, Any]) -> None:
        self.reading = reading
        self.options = options
        outside = options.get("no_purchase")
        products = options.get("products")
        self.no_purchase = None if outside is None else spelling(outside)
        self.names = [] if products is None else [spelling(x) for x in as_labels(products)]
        codes = options.get("codes") or {}
        if not isinstance(codes, Mapping):
            raise InputError(f"codes must map each code to a product; got {codes!r}")
        self.codes = {clean(as_text(code)): spelling(as_text(x)) for code, x in codes.items()}
        self.kept = 0  # lines
        self.cells: CaseCells | None = None
        self.customer: int | None = None  # the column, among those cells
        self.unclaimed: set[str] = set()  # the codes that were taken for no purchase
        self.always_offered: set[str] = set()  # the words for a blank that are in every case
        self.may_have_totals = False  # whether a row of sums could pass for a row of offers
        self.slots: list[int] = []  # the columns that hold the offers, in that layout
        self._n_groups = 0
        self._rows: list[tuple[Ints, Floats]] = []  # with cells: each row's group and count
        self._outcomes: list[tuple[list[int], frozenset[str], str | None]] = []  # of the groups
        self._skipped: list[int] = []  # the groups without an answer

    def decoded(self, choice: str) -> str:
        return self.codes.get(choice, choice)

    def is_unanswered(self, choice: str) -> bool:
        """Whether a decoded choice that is no product's label says that the answer is missing."""
        return choice.casefold() in MISSING and choice != self.no_purchase

    def skip(self, n_rows: int) -> None:
        """Put the rows of some cases without an answer into the read report."""
        self.kept -= n_rows
        self.reading.dropped["of cases without an answer"] += n_rows

    def ask_if_skipped(self, code: str, n_cases: int) -> None:
        """A blank or a 0 counts as no purchase, although the table has another way to say that."""
        if code not in self.codes and "" not in self.codes.values():
            self.reading.warn(
                f"the choice is {code or 'blank'} in {counted(n_cases, 'case')}. That counts as no "
                "purchase, although the table also has another way to say so. If those cases were "
                "skipped, give "
                + hint(codes={**self.codes, code: "NA"})
                + "; if not, "
                + hint(codes={**self.codes, code: ""})
            )

    def chunks(
        self, *wanted: str, extra: Mapping[str, int] | None = None
    ) -> Iterator[tuple[Chunk, Floats]]:
        """These roles' columns and some others, with each row's count."""
        reading = self.reading
        numbers = Numbers(reading.table, reading.found.get("count", 0), self.options.get("decimal"))
        extra = {**(extra or {}), **(self.cells.columns() if self.cells else {})}
        # A row of totals has no choice, and says what it is in the first column or in a label's.
        titles = self.cells.label_roles() if self.cells else []
        if self.may_have_totals and 0 not in (*extra.values(), reading.found["choice"]):
            extra[_FIRST] = 0
            titles.append(_FIRST)
        for chunk in reading.chunks(*wanted, "count", extra=extra, needs_extra=True):
            if titles and "choice" in chunk.columns and "" in chunk.columns["choice"].texts:
                is_sum = np.any([chunk.columns[x].where(is_plain_total) for x in titles], axis=0)
                chunk = reading.keep(chunk, ~is_sum | chunk.columns["choice"].filled(), TOTAL_ROW)
            if chunk.columns.pop(_FIRST, None):  # a footnote fills that column alone
                chunk = chunk.take(np.any([x.filled() for x in chunk.columns.values()], axis=0))
            chunk.check()
            self.kept += len(chunk.rows)
            if "count" in reading.found:
                yield chunk, chunk.parse("count", numbers.nonnegative)
            else:
                yield chunk, np.ones(len(chunk.rows))

    def grouped(self, chunk: Chunk, keys: Any, counts: Floats) -> Iterator[tuple[int, EqualRows]]:
        """For each distinct row of keys: its first index, and its rows."""
        first, group = distinct_rows(keys)
        numbers = range(self._n_groups, self._n_groups + len(first))
        self._n_groups = numbers.stop
        if self.cells:
            self.cells.add(chunk)
            self._rows.append((numbers.start + group, counts))
        totals = sum_by(group, counts, len(first)).tolist()
        sizes = np.bincount(group, minlength=len(first)).tolist()
        rows = map(EqualRows, chunk.rows[first].tolist(), totals, sizes, ([k] for k in numbers))
        return zip(first.tolist(), rows, strict=True)

    def outcomes(self, tally: Tally) -> Outcomes:
        """Of a table in which each row is a case, once its tally is made."""
        names = tally.names()
        column = {name: k for k, name in enumerate([None, *names])}
        check_cells(self.reading.table, sum(len(own) for own, _ in self._rows), len(names), "cases")
        options = np.zeros((self._n_groups, len(column)), dtype=np.bool_)
        chosen = np.zeros(self._n_groups, dtype=np.intp)
        for groups, offered, choice in self._outcomes:
            options[np.ix_(groups, [column[name] for name in offered])] = True
            chosen[groups] = column[choice]
        nothing = np.zeros(0, dtype=np.intp)
        group, weights = map(np.concatenate, zip((nothing, nothing), *self._rows, strict=True))
        counts = np.zeros((len(group), len(column)))
        counts[np.arange(len(group)), chosen[group]] = weights * ~np.isin(group, self._skipped)
        return Outcomes(names, options[group, 1:], counts)

    def tally(self, found: Found, listed: Iterable[str] = ()) -> Tally:
        """Check each choice against its assortment. Only now are all the labels known."""
        labels = {*listed}.union(*{offered for offered, _ in found})
        respelt = self.spellings(labels, (self.decoded(choice) for _, choice in found))
        labels = {respelt.get(label, label) for label in labels}
        tally = Tally(labels - {self.no_purchase})
        walking: Counter[str] = Counter()  # the rows without a purchase, by how they say so
        for (offered, code), rows in found.items():
            choice = respelt.get(self.decoded(code), self.decoded(code))
            offered = frozenset(respelt.get(x, x) for x in offered) if respelt else offered
            if code in self.codes and choice not in labels and self.is_unanswered(choice):
                self.skip(rows.n_rows)
                self._skipped += rows.groups
                self._outcomes.append((rows.groups, offered - {self.no_purchase}, None))
                continue
            unclaimed = choice not in labels and choice.replace("_", " ").lower() in _NO_PURCHASE
            walks_away = choice in ("", self.no_purchase) or unclaimed
            if unclaimed and choice.lstrip("-").isdigit() and self.no_purchase is None:
                self.unclaimed.add(choice)
            if not walks_away and choice not in offered:
                advice = self.advice_on(choice, offered, labels, {code for _, code in found})
                raise self.reading.table.error(
                    rows.first,
                    f"the choice {choice!r} is not among those offered "
                    f"({listing(sorted(offered))}). " + advice,
                )
            walking[choice] += rows.n_rows * walks_away
            outcome = offered - {self.no_purchase}, None if walks_away else choice
            tally.add(*outcome, rows.count)
            if self.cells:
                self._outcomes.append((rows.groups, *outcome))
        vague = [code for code in ("0", "-1", "") if walking[code] and code != self.no_purchase]
        for code in vague[len(vague) == len(+walking) :]:
            self.ask_if_skipped(code, walking[code])
        self._warn_of_zero(labels, {self.decoded(code) for _, code in found})
        return tally

    def _warn_of_zero(self, labels: set[str], choices: set[str]) -> None:
        """The products are numbered from 1, and the choices from 0."""
        numbers = range(1, len(labels) + 1)
        if (
            "0" in self.unclaimed
            and labels == {*map(str, numbers)}
            and str(len(labels)) not in choices
        ):
            self.unclaimed.remove("0")
            self.reading.warn(
                f"the choice 0 counts as no purchase, and {len(labels)} is never chosen. If the "
                "choices count from 0, give "
                + hint(codes={number - 1: number for number in numbers})
                + "; if not, "
                + hint(no_purchase="0")
            )

    def products(self, names: list[str]) -> tuple[Label, ...]:
        """The labels as the source has them, with a warning of any that look wrong."""
        reading = self.reading
        warn_of_labels(reading, names, "products", self.options)
        for label in names if self.no_purchase is None else ():
            if heading(label) in OUTSIDE_WORDS or label in self.always_offered:
                reading.warn(
                    f"{label!r} counts as a product. If it means that nothing was bought, give "
                    + hint(no_purchase=label)
                    + "; if not, "
                    + hint(no_purchase="")
                )
        column = reading.found.get("product")
        integers = column is not None and reading.table.holds_integers(column)
        return typed(names, integers and not self.names)

    def spellings(self, labels: Collection[str], choices: Iterable[str]) -> dict[str, str]:
        """With merge_alike, the spelling to use for each label and each choice."""
        if not self.options.get("merge_alike"):
            return {}
        merged = merged_spellings(labels)
        by_look = {look_of(label): label for label in merged.values()}
        return merged | {choice: by_look.get(look_of(choice), choice) for choice in choices}

    def advice_on(
        self,
        choice: str,
        offered: Collection[str],
        labels: Collection[str],
        choices: Collection[str],
    ) -> str:
        """The likeliest reason why a choice was not offered, and what would fix it."""
        reading = self.reading
        if not offered and "assortment" in reading.found:
            fill = hint(fill_down=[reading.heading("assortment")])
            return "If a blank assortment repeats the one above it, give " + fill
        if choice in labels:
            return "Fix the row"
        if mentions_total(choice):
            return "It looks like a row of totals; remove it"
        if alike := [label for label in sorted(labels) if look_of(label) == look_of(choice)]:
            return f"If it means {alike[0]!r}, give " + hint(merge_alike=True)
        unknown = sorted({*map(self.decoded, choices)} - {*labels, "", self.no_purchase})
        unknown = [text for text in unknown if not self.is_unanswered(text)]
        if choice.isdigit() or (len(unknown) > 1 and not {*choices} & {*labels}):
            codes = hint(codes=dict.fromkeys(unknown[:8], "NAME"))
            return "If the choices are codes, say which product each stands for, as in " + codes
        known = {label.casefold()[:200]: label for label in sorted(labels)}
        near = difflib.get_close_matches(choice.casefold()[:200], known, 1, 0.6)
        if near and choice.casefold() not in BLANKS:
            advice = f"If it means {known[near[0]]!r}, give " + hint(codes={choice: known[near[0]]})
        else:
            advice = "Only if it means that nothing was bought, give " + hint(no_purchase=choice)
        if self.is_unanswered(choice):
            advice += ". To leave such cases out as skipped, give " + hint(
                codes={**self.codes, choice: "NA"}
            )
        if self.cells and not (self.slots or {"assortment", "product"} & reading.found.keys()):
            listed = hint(products=[*sorted(labels), choice])
            return "If it is a product without columns, give " + listed + ". " + advice
        return advice

    def warn_of_counts(self, is_summary: bool, among: Collection[int] | None = None) -> None:
        """Point out an unused column that may count the choices.

        ``is_summary`` says that no two cases are equal, as in a table of counts. Then the values
        are evidence enough. Otherwise, and beside prices or features, a telling heading is needed.
        """
        reading = self.reading
        columns = reading.unused()[:200] if among is None else among
        cued = reading.fitting(roles.COUNT, Fit.CUE, columns)

        def counts(position: int) -> bool:
            profile = reading.profile(position)
            if roles.names_no_amount(reading.heading(position)) or not profile.is_numbers:
                return False
            return profile.numbers.min() >= 0 and not (profile.is_flags or profile.is_serial)

        others = list(filter(counts, columns)) if is_summary and not self.cells else []
        cued = [position for position in cued if not reading.profile(position).is_flags]
        reading.warn_of_default("count", [*dict.fromkeys(cued + others)])
        reading.warn_of_rivals("count", reading.other_numbers("count"))
