"""The plan as an Excel workbook. Numbers are numbers, and no text can become a formula."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from dfchoice.core.labels import as_unicode
from dfchoice.io.tables.formats.sheet_xml import LONGEST_CELL, text_cell

TEXT = "@"
WHOLE = "#,##0"
DECIMAL = "#,##0.00"
CHANGE = "+#,##0.00;-#,##0.00;0.00"
SHARE = "0.0%"
GAIN = "+0.0%;-0.0%;0.0%"

_LINE_HEIGHT = 15  # points
_MOST_HEIGHT = 409


class SheetColumn(NamedTuple):
    heading: str
    style: str = TEXT  # a number format
    width: int = 14


class Styled(NamedTuple):
    """A number whose format is not its column's format."""

    value: float
    style: str


class Sheet(NamedTuple):
    title: str
    columns: Sequence[SheetColumn]
    rows: Iterable[Sequence[object]]
    is_table: bool = True  # the first column is frozen too, and the sheet can be filtered


def workbook_bytes(sheets: Iterable[Sheet]) -> bytes:
    """An xlsx file with frozen headings."""
    book = Workbook(write_only=True)
    for title, columns, rows, is_table in sheets:
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "B2" if is_table else "A2"
        sheet.print_title_rows = "1:1"
        sheet.page_setup.orientation = "landscape"
        sheet.page_setup.fitToHeight = 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
        for number, column in enumerate(columns, 1):
            sheet.column_dimensions[get_column_letter(number)].width = column.width
        count = 0
        for count, cells in enumerate(_cells(sheet, columns, rows), 1):
            if (height := _height(cells, columns)) is not None:
                sheet.row_dimensions[count].height = height
            sheet.append(cells)
        if is_table:
            sheet.auto_filter.ref = f"A1:{get_column_letter(len(columns))}{count}"
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()


def _cells(
    sheet: Any, columns: Sequence[SheetColumn], rows: Iterable[Sequence[object]]
) -> Iterator[list[Any]]:
    wrapped = Alignment(wrap_text=True, vertical="top")
    at_top = Alignment(vertical="top")

    def cell_of(value: object, style: str) -> Any:
        if isinstance(value, Styled):
            value, style = value
        if value is None or value == "" or (isinstance(value, float) and math.isnan(value)):
            return None
        if isinstance(value, str) or style == TEXT:
            cell = text_cell(sheet, as_unicode(str(value))[:LONGEST_CELL])
            cell.alignment = wrapped
        else:
            cell = WriteOnlyCell(sheet, value)
            cell.number_format = style
            cell.alignment = at_top
        return cell

    headings = [cell_of(column.heading, TEXT) for column in columns]
    for cell, column in zip(headings, columns, strict=True):
        if column.style != TEXT:
            cell.alignment = Alignment(wrap_text=True, vertical="top", horizontal="right")
        cell.font = Font(name="Calibri", bold=True, color="FFFFFF")
        cell.fill = PatternFill("solid", fgColor="1F5FA8")
    yield headings
    for row in rows:
        yield [cell_of(value, column.style) for value, column in zip(row, columns, strict=False)]


def _height(cells: list[Any], columns: Sequence[SheetColumn]) -> float | None:
    """Room for wrapped text, which Excel does not make by itself on opening. None is one line."""
    lines = max(
        (
            math.ceil(1.15 * len(cell.value) / column.width)
            for cell, column in zip(cells, columns, strict=False)
            if cell is not None and cell.data_type == "s"
        ),
        default=1,
    )
    return None if lines <= 1 else min(lines * _LINE_HEIGHT, _MOST_HEIGHT)
