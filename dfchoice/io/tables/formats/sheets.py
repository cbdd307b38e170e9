"""A sheet of an xlsx workbook as a table."""

import contextlib
import itertools
import zipfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from dfchoice.core.hints import hint
from dfchoice.core.labels import listing
from dfchoice.io.tables.base import limits
from dfchoice.io.tables.base.cells import Fault, as_text
from dfchoice.io.tables.base.table import Opener, Part, Pass, Table, batch_rows, damage_of
from dfchoice.io.tables.columns.headings import Header, Vocabulary, find_header, squashed
from dfchoice.io.tables.formats.sheet_xml import (
    Span,
    has_endless_row,
    read_marks,
    recalculates_on_opening,
    unescaped,
)

_DAMAGED = "not a readable xlsx file"
_HARMLESS = 50 << 20  # bytes of XML, however well they pack
_MERGED = Fault(
    "(merged)", "is merged with another cell, so it is unclear how often it counts; unmerge them"
)


class _Book(NamedTuple):
    """An open workbook."""

    sheets: Mapping[str, Any]  # openpyxl's, by title
    archive: zipfile.ZipFile
    paths: Mapping[str, str]  # where each sheet is in the archive


class SheetTable(Table):
    """The named sheet of an xlsx workbook, or the one whose header fits best."""

    has_faults = True

    def __init__(self, name: str, opener: Opener, known: Vocabulary, sheet: str | None) -> None:
        self.name = name
        self._opener = opener
        with damage_of(self, _DAMAGED), opener() as file, zipfile.ZipFile(file) as archive:
            self._check_size(archive)
        with self._book() as book:
            titles = list(book.sheets)
            if sheet is not None and sheet not in titles:
                raise self.error(None, f"no sheet is named {sheet!r}; there are {listing(titles)}")
            found = {
                title: find_header(_texts(book.sheets[title]), known)
                for title in (titles if sheet is None else [sheet])
            }
            found = _with_labels(found, known) or found
            self._title = max(found, key=lambda title: found[title].rating[:3])
            is_hidden = book.sheets[self._title].sheet_state != "visible"
            with book.archive.open(book.paths[self._title]) as part:
                self._marks = read_marks(part, recalculates_on_opening(book.archive))
        _, index, header, self.titles, _ = found[self._title]
        self._header_row = index + 1
        self.set_header(header)
        twins = [title for title, other in found.items() if other.cells == header]
        if not header:
            raise self.error(None, "the sheet is empty")
        if len(twins) > 1:
            raise self.error(
                None,
                f"the sheets {listing(twins)} look alike; name one, as in " + hint(sheet=twins[0]),
            )
        own = found.pop(self._title)
        if rivals := [title for title, other in found.items() if _is_rival(other, own)]:
            self.warn(
                f"only the {'hidden ' * is_hidden}sheet {self._title!r} was read, although "
                f"{listing(rivals)} has much the same columns. Choose with "
                + hint(sheet=rivals[0])
                + " or "
                + hint(sheet=self._title)
                + ". To read them together, save each as a file"
            )

    @contextlib.contextmanager
    def _book(self) -> Iterator[_Book]:
        from openpyxl.reader.excel import ExcelReader

        with damage_of(self, _DAMAGED), self._opener() as file:
            reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
            with contextlib.closing(reader.archive):
                reader.read()
                self.day_zero = reader.wb.epoch.date()
                yield _Book(
                    {sheet.title: sheet for sheet in reader.wb.worksheets},
                    reader.archive,
                    {sheet.name: link.target for sheet, link in reader.parser.find_sheets()},
                )

    def _check_size(self, archive: zipfile.ZipFile) -> None:
        for part in archive.infolist():
            limits.check_swelling(self.name, part.compress_size, part.file_size, _HARMLESS)
            is_held = part.filename.lower().endswith(("strings.xml", "styles.xml", "workbook.xml"))
            if is_held and part.file_size > limits.MOST_SHARED_BYTES:
                raise self.error(
                    None,
                    f"its texts or styles take over {limits.MOST_SHARED_BYTES >> 20} MB; "
                    "save the sheet as CSV",
                )
            if part.filename.endswith(".xml") and has_endless_row(archive, part):
                raise self.error(None, f"a row has more than {limits.MOST_COLUMNS:,} cells")

    def _parts(self, positions: Sequence[int], how: Pass) -> Iterator[Part]:
        with self._book() as book:
            rows = self._rows(book.sheets[self._title], max(positions) + 1)
            # A range that starts outside these columns is a note beside the table, or below it.
            wanted = set(positions)
            spans = [s for s in self._marks.merged if s.top > self._header_row and s.left in wanted]
            rows = _unmerged(rows, spans, how.added_up)
            yield from batch_rows(itertools.islice(rows, how.most_rows), positions)

    def _rows(self, sheet: Any, width: int) -> Iterator[tuple[int, Sequence[Any]]]:
        """The numbered rows below the header, cut or padded to this width."""
        sheet.reset_dimensions()  # some programs write a wrong size, which would cut rows off
        rows = enumerate(sheet.iter_rows(max_col=width, values_only=True), 1)
        for number, row in itertools.islice(rows, self._header_row, None):
            if number > limits.MOST_SHEET_ROWS:
                raise self.error(
                    None, f"it claims more than the {limits.MOST_SHEET_ROWS:,} rows of a sheet"
                )
            if faults := self._marks.faults.get(number):
                row = [faults.get(position, cell) for position, cell in enumerate(row)]
            yield number, [*map(unescaped, row)]


def _with_labels(found: dict[str, Header], known: Vocabulary) -> dict[str, Header]:
    """The sheets that show the main table's labels, apart from the main table itself."""
    if known.main is None:
        return {}
    main = known.main.header
    others = {title: own for title, own in found.items() if own.cells != main[: len(own.cells)]}
    return {title: own for title, own in others.items() if own.n_labels > 1} or {
        title: own for title, own in others.items() if own.rating[0]
    }


def _is_rival(other: Header, own: Header) -> bool:
    """Whether a sheet has as many known headings as the sheet that was read.

    A sheet is also a rival if its columns are most of that sheet's columns, and no others.
    """
    theirs = set(map(squashed, other.cells)) - {""}
    ours = set(map(squashed, own.cells)) - {""}
    return other.rating[0] >= own.rating[0] > 0 or (theirs <= ours and 2 * len(theirs) > len(ours))


def _texts(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()
    for row in sheet.iter_rows(values_only=True):
        yield ["" if cell is None else as_text(unescaped(cell)) for cell in row]


def _unmerged(
    rows: Iterator[tuple[int, Sequence[Any]]], spans: list[Span], added_up: Collection[int]
) -> Iterator[tuple[int, Sequence[Any]]]:
    """Give each cell of a merged range the value that the range shows.

    An amount would then count several times, so its further cells are marked as faulty instead.
    """
    waiting = sorted(spans, reverse=True)
    shown: list[tuple[Span, Any]] = []
    for number, row in rows:
        while waiting and waiting[-1].top <= number:
            span = waiting.pop()
            if row[span.left] is not None:
                shown.append((span, row[span.left]))
        if shown := [(span, value) for span, value in shown if number <= span.bottom]:
            row = list(row)
            for span, value in shown:
                for position in range(span.left, min(span.right + 1, len(row))):
                    is_first = (number, position) == (span.top, span.left)
                    row[position] = _MERGED if position in added_up and not is_first else value
        yield number, row
