"""A till log that is open: its columns, and its lines without the lines that are no sales."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from dfchoice.core.arrays import Bools
from dfchoice.core.errors import InputError
from dfchoice.core.hints import hint
from dfchoice.core.labels import as_label, listing
from dfchoice.io.schema import roles
from dfchoice.io.tables.base.cells import cell_text
from dfchoice.io.tables.base.decorations import TOTAL_ROW
from dfchoice.io.tables.base.table import Chunk, Table
from dfchoice.io.tables.columns.headings import Role, Roles
from dfchoice.io.tables.reading import Naming, open_for, position_of
from dfchoice.io.tables.sources import Source
from dfchoice.io.tables.values.dates import looks_like_a_date
from dfchoice.io.tables.values.numbers import Numbers, rough_number
from dfchoice.io.tables.values.spelling import merged_spellings
from dfchoice.io.tables.views import Respelled
from dfchoice.retail.logs.periods import Periods
from dfchoice.retail.logs.sales import columns
from dfchoice.retail.logs.sales.candidates import receipt_column
from dfchoice.retail.logs.sales.filters import filter_columns, filters_of
from dfchoice.retail.logs.sales.stock import open_stock
from dfchoice.retail.logs.sales.total_rows import incomplete_totals


def _shared_headings(options: Mapping[str, Any], by: str | None) -> list[str]:
    """The columns that pick lines, and that may have a role as well."""
    names = [each.name for each in filters_of(options, "where", "exclude", "discount_lines")]
    return names if by is None else [*names, by]


def open_log(
    source: Source,
    options: Mapping[str, Any],
    named: Mapping[str, Naming],
    further: Roles,
    by: str | None,
) -> Table:
    """The log as a table. The arguments are those of `LogSource`."""
    also = [*_shared_headings(options, by), options.get("group") or ""]
    return open_for(source, {**roles.SALES, **further}, named, options, also)


class LogSource:
    """Finds the columns of a log and of its stock table. No line is added up yet.

    Parameters
    ----------
    source, options, named
        What the caller gave: the table, the readers' options, and headings by role.
    further
        Roles beyond the roles of every log.
    by
        The heading of a column of categories.
    """

    def __init__(
        self,
        source: Source,
        options: Mapping[str, Any],
        named: Mapping[str, Naming],
        further: Roles,
        by: str | None,
    ) -> None:
        self.options = options
        self.filters = filters_of(options, "where", "exclude")
        self.discounts = filters_of(options, "discount_lines")
        self.n_lines = 0  # lines that were read so far
        self.excluded: set[str] = set()  # the items of the lines that `exclude` dropped
        self.item = "product" if options.get("group") is None else "group"
        wanted = {**roles.SALES, **further}
        shared = _shared_headings(options, by)
        table = open_log(source, options, named, further, by)
        if self.item == "group":
            wanted = {"group": Role()} | wanted
            named = {"group": options["group"], **named}
        self.reading = reading = columns.find_columns(table, wanted, named, shared)
        time = columns.pick_time(reading, options.get("every"))
        columns.require_a_log(reading, self.item, time)
        self.time = time or ""
        has_year = columns.join_the_year(reading)
        self.receipt = self._set_the_receipt_aside()
        self.stock = None
        if options.get("stock") is not None:
            self.stock = open_stock(reading, self.time, has_year, options)
        elif options.get("stock_columns"):
            raise table.error(None, "columns are named for a stock table, but none is given")
        elif self.item == "group" and not options.get("drop_repeats"):
            reading.found.pop("product", None)
        if options.get("merge_alike"):
            self._merge_alike()
        if options.get("codes"):
            self._join_codes(options["codes"])
        if options.get("unit_sizes") and "unit" not in reading.found:
            raise InputError("unit_sizes needs a column of units, as in " + hint(unit="NAME"))
        self.filter_columns = filter_columns([*self.filters, *self.discounts], reading)
        self._extra = dict(self.filter_columns)
        if by is not None:
            self._extra["category"] = position_of(reading.table, by)
        self.periods = Periods(
            reading.table,
            reading.found[self.time],
            self.time == "date",
            *map(options.get, ("every", "day_first", "week_start")),
        )

    def _set_the_receipt_aside(self) -> int | None:
        """The position of the receipts. Receipts have a pass of their own, where needed."""
        reading = self.reading
        if "receipt" not in reading.named:
            return None if columns.is_turned(reading) else receipt_column(reading)
        position = reading.found.pop("receipt", None)
        reading.used.update([] if position is None else [position])
        return position

    def _join_codes(self, codes: object) -> None:
        """Give each old code the label of its last successor, in the log and the stock table."""
        if not isinstance(codes, Mapping):
            raise InputError(f"codes must map old labels to new ones; got {codes!r}")
        successors = {cell_text(old): cell_text(as_label(new)) for old, new in codes.items()}
        for old in successors:
            for _ in successors:
                successors[old] = successors.get(successors[old], successors[old])
        reading = self.reading
        unseen = set(successors)
        for text in reading.table.distinct(reading.found[self.item]):
            unseen.discard(text)
            if not unseen:
                break
        if unseen:
            reading.warn(f"no line has the code {listing(sorted(unseen))}, so it joins nothing")
        for each in filter(None, (reading, self.stock)):
            if self.item in each.found:
                each.table = Respelled(each.table, {each.found[self.item]: successors})
        if joined := [f"{old!r} as {new!r}" for old, new in successors.items() if old != new]:
            more = f" and {len(joined) - 3:,} more" if len(joined) > 3 else ""
            reading.notes.append(f"Counted {', '.join(joined[:3])}{more}.")

    def _merge_alike(self) -> None:
        """Give each label one spelling, in the log and the stock table together."""
        readings = [each for each in (self.reading, self.stock) if each]
        spellings = {}
        for role in ("store", "product", "group"):
            having = [each for each in readings if role in each.found]
            texts = (text for each in having for text in each.table.distinct(each.found[role]))
            spellings[role] = merged_spellings(texts)
        for each in readings:
            own = {each.found[role]: x for role, x in spellings.items() if role in each.found}
            each.table = Respelled(each.table, own)
        if count := sum(old != new for own in spellings.values() for old, new in own.items()):
            self.reading.notes.append(
                f"{count:,} spellings were merged with labels that look alike."
            )

    def numbers(self, role: str) -> Numbers:
        return Numbers(
            self.reading.table, self.reading.found.get(role, 0), self.options.get("decimal")
        )

    def chunks(self, watched: Mapping[str, int]) -> Iterator[Chunk]:
        """The lines that pass the filters, with some unused columns. There must be some lines."""
        reading = self.reading
        is_empty = True
        for chunk in reading.chunks(extra=self._extra | dict(watched)):
            self.n_lines += len(chunk.rows)
            if "" in chunk.columns[self.time].texts:  # a footnote fills only unused columns
                filled = np.logical_or.reduce([chunk.columns[x].filled() for x in reading.found])
                chunk = chunk.take(filled)
            chunk = reading.keep(chunk, ~incomplete_totals(chunk, self.item, self.time), TOTAL_ROW)
            for each in self.filters:
                if len(chunk.rows):
                    reason = "not matching where" if each.option == "where" else "excluded"
                    kept = each.keeps(chunk)
                    if each.option == "exclude":
                        self.excluded.update(chunk.columns[self.item].take(~kept).texts)
                    chunk = reading.keep(chunk, kept, reason)
            if len(chunk.rows):
                is_empty = False
                yield chunk
        if is_empty and self.filters:
            nearest = "".join(each.why_empty() for each in self.filters)
            raise reading.table.error(None, f"no line matches where and exclude{nearest}")
        if is_empty:
            raise reading.table.error(None, "no line has a sale")
        for each in self.filters:
            each.report(reading, asks_about_twins=self.options.get("merge_alike") is None)

    def label_parser(self, role: str, parser: Callable[[str], Any]) -> Callable[[str], Any]:
        """A parser of the log's labels, which refuses a blank and says how to fill it."""

        blank = cell_text(self.options.get("blank_store")) if role == "store" else ""

        def parse(text: str) -> Any:
            if text or blank:
                return parser(text or blank)
            name = self.reading.heading(role)
            keep = "; to keep them as one store, " + hint(blank_store="(no store)")
            raise ValueError(
                "is empty. If a blank repeats the label above it, give "
                + self.fill_hint(name)
                + "; to drop such lines, "
                + hint(exclude={name: ""})
                + (keep if role == "store" else "")
            )

        return parse

    def advice_on(self, role: str) -> str:
        """What to do if a cell cannot be read, in case its whole column is the wrong column."""
        reading = self.reading
        if role not in reading.found or role == "period":
            return ""
        profile = reading.profile(role)
        name = reading.heading(role)
        if role == "date" and profile.is_whole and not profile.is_dates:
            return "If it counts days, give " + hint(period=name, every=7) + " for weeks"
        fits = looks_like_a_date if role == "date" else lambda x: rough_number(x) is not None
        if any(map(fits, profile.texts)):
            return ""
        right = reading.advice_for([role])
        return f"If {name!r} is not the {role}, name the right column, as in " + right

    def fill_hint(self, name: str) -> str:
        """Fill down this column, and the other labels that have blanks."""
        reading = self.reading
        labels = [reading.found[x] for x in ("store", self.time) if x in reading.found]
        gapped = [reading.heading(k) for k in sorted(labels) if "" in reading.profile(k).cells]
        parts = (part for each in (*gapped, name) for part in reading.parts_of(each))
        given = self.options.get("fill_down") or []
        return hint(
            fill_down=[*dict.fromkeys([*([given] if isinstance(given, str) else given), *parts])]
        )

    def has_product(self, chunk: Chunk) -> Bools | None:
        """Which lines name a product, if some do not. A product without a group is still a sale."""
        column = chunk.columns[self.item]
        return column.filled() if self.item == "product" and "" in column.texts else None
