"""A till log that is open: its columns, and its lines once those that are no sales have gone."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from dfchoice.core.arrays import Bools
from dfchoice.data.sales import columns, suspects
from dfchoice.data.sales.filters import filter_columns, filters_of
from dfchoice.data.sales.stock import open_stock
from dfchoice.data.sales.total_rows import incomplete_totals
from dfchoice.data.schema import roles
from dfchoice.tables.dates import looks_like_a_date
from dfchoice.tables.decorations import TOTAL_ROW
from dfchoice.tables.headings import Fit, Role, Roles
from dfchoice.tables.hints import hint
from dfchoice.tables.numbers import Numbers, rough_number
from dfchoice.tables.periods import Periods
from dfchoice.tables.reading import Naming, open_for, position_of
from dfchoice.tables.reshape import Respelled
from dfchoice.tables.sources import Source
from dfchoice.tables.spelling import merged_spellings
from dfchoice.tables.table import Chunk


class LogSource:
    """Finds the columns of a log and of its stock table. No line is added up yet.

    Parameters
    ----------
    source, options, named
        What the caller gave: the table, the readers' options, and headings by role.
    further
        Roles beyond those of every log.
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
        self.filters = filters_of(options)
        self.excluded: set[str] = set()  # the items of the lines that `exclude` dropped
        self.item = "product" if options.get("group") is None else "group"
        wanted = {**roles.SALES, **further}
        shared = [each.name for each in self.filters] + ([] if by is None else [by])
        table = open_for(source, wanted, named, options, [*shared, options.get("group") or ""])
        if self.item == "group":
            wanted = {"group": Role()} | wanted
            named = {"group": options["group"], **named}
        self.reading = reading = columns.find_columns(table, wanted, named, shared)
        time = columns.pick_time(reading, options.get("every"))
        columns.require_a_log(reading, self.item, time)
        self.time = time or ""
        has_year = columns.join_the_year(reading)
        self.stock = None
        if options.get("stock") is not None:
            self.stock = open_stock(reading, self.time, has_year, options)
        elif options.get("stock_columns"):
            raise table.error(None, "columns are named for a stock table, but none is given")
        elif self.item == "group" and not options.get("drop_repeats"):
            reading.found.pop("product", None)
        if options.get("merge_alike"):
            self._merge_alike()
        self._extra = filter_columns(self.filters, reading)
        if by is not None:
            self._extra["category"] = position_of(reading.table, by)
        self.periods = Periods(
            reading.table,
            reading.found[self.time],
            self.time == "date",
            *map(options.get, ("every", "day_first", "week_start")),
        )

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

    def doubt_columns(self) -> None:
        """Say what the first rows show about the columns that no role has taken."""
        reading = self.reading
        counts_units = self.options["per"] == "unit"
        suspects.doubt_first_rows(reading, self.item, self.time, counts_units)
        visits = reading.fitting(roles.VISITS, Fit.CUE)
        if visits and reading.is_vacant("visits") and self.options.get("no_purchase_share") is None:
            name = reading.heading(visits[0])
            reading.doubt(
                f"{name!r} is not used. If it counts a store's visitors, give "
                f"{hint(visits=name)}; if not, {hint(visits=None)}"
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

        def parse(text: str) -> Any:
            if text:
                return parser(text)
            name = self.reading.heading(role)
            raise ValueError(
                f"is empty. If a blank repeats the label above it, give {self.fill_hint(name)}; to "
                f"drop such lines, {hint(exclude={name: ''})}"
            )

        return parse

    def advice_on(self, role: str) -> str:
        """What to do if a cell cannot be read, in case its whole column is the wrong one."""
        reading = self.reading
        if role not in reading.found or role == "period":
            return ""
        profile = reading.profile(role)
        name = reading.heading(role)
        if role == "date" and profile.is_whole and not profile.is_dates:
            return f"If it counts days, give {hint(period=name, every=7)} for weeks"
        fits = looks_like_a_date if role == "date" else lambda x: rough_number(x) is not None
        if any(map(fits, profile.texts)):
            return ""
        right = reading.advice_for([role])
        return f"If {name!r} is not the {role}, name the right column, as in {right}"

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
