"""Text in the cells of an xlsx workbook, which stores control characters as in ``_x000D_``."""

import re
from typing import Any

LONGEST_CELL = 32_767  # characters

_ESCAPED = re.compile(r"_x(00[01][0-9A-Fa-f]|005[Ff]|FFF[EF])_")
_UNSAFE = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def unescaped(value: Any) -> Any:
    """A cell's value as a spreadsheet shows it. openpyxl leaves the escapes as they are."""
    if type(value) is str and "_x" in value:
        return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), value)
    return value


def text_cell(sheet: Any, text: str) -> Any:
    """A cell of a write-only sheet that shows exactly this text, and is never a formula."""
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(sheet, _UNSAFE.sub(lambda found: f"_x{ord(found[0]):04X}_", text))
    cell.data_type = "s"  # openpyxl would take =... for a formula, and #N/A for an error
    cell.quotePrefix = text.startswith(("=", "+", "-", "@"))  # so that it stays text when edited
    return cell
