"""What openpyxl leaves undone in a sheet: merged ranges, cells without data, and escaped text."""

import re
import zipfile
from collections import defaultdict
from typing import IO, Any, NamedTuple
from xml.parsers import expat

from dfchoice.io.tables.base import limits
from dfchoice.io.tables.base.cells import Fault

_BLOCK = 1 << 21
_OVERLAP = 64  # bytes, so that no tag is lost between two blocks
# A NUL byte shows UTF-16, in which the other patterns would find nothing.
_SIGNS = re.compile(rb"[<:](?:f[\s>/]|mergeCell\s)|t=[\"']e[\"']|\0")
_CELL = re.compile(rb"[<:]c[\s>/]")
_UNCALCULATED = Fault(
    "(formula)", "is a formula without a saved value; open the workbook in Excel, and save it"
)
LONGEST_CELL = 32_767  # characters

_ESCAPED = re.compile(r"_x(00[01][0-9A-Fa-f]|005[Ff]|FFF[EF])_")
_UNSAFE = re.compile(r"[\0-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


class Span(NamedTuple):
    """A merged range. Rows count from 1 and columns from 0, and both ends are included."""

    top: int
    left: int
    bottom: int
    right: int


class Marks(NamedTuple):
    """The merged ranges of a sheet, and its faulty cells by row and column."""

    merged: list[Span]
    faults: dict[int, dict[int, Fault]]


def recalculates_on_opening(archive: zipfile.ZipFile) -> bool:
    """Whether the workbook asks to be calculated anew.

    Libraries that cannot calculate ask so, and store zeros.
    """
    books = (name for name in archive.namelist() if name.lower().endswith("workbook.xml"))
    return any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in books)


def read_marks(sheet: IO[bytes], distrusts_zeros: bool) -> Marks:
    """Go through a sheet's XML. With ``distrusts_zeros``, a formula's 0 counts as no value."""
    finder = _Finder(distrusts_zeros)
    if _shows_signs(sheet):  # most sheets show none, and searching is much faster than parsing
        sheet.seek(0)
        parser = expat.ParserCreate()
        parser.StartElementHandler = finder.start
        parser.EndElementHandler = finder.end
        parser.CharacterDataHandler = finder.text
        parser.ParseFile(sheet)
    return Marks(finder.merged, dict(finder.faults))


def _shows_signs(sheet: IO[bytes]) -> bool:
    """Whether there may be formulas, errors or merged cells."""
    tail = b""
    while block := sheet.read(_BLOCK):
        if _SIGNS.search(tail + block):
            return True
        tail = block[-_OVERLAP:]
    return False


def has_endless_row(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    """Whether a row has far more cells than a sheet may. openpyxl would hold the row whole."""
    is_sheet = False  # other parts have cells but no rows, as the chain of formulas does
    tail = b""
    with archive.open(part) as file:
        while block := file.read(_BLOCK):
            is_sheet = is_sheet or b"sheetData" in tail + block
            if is_sheet and b"row" not in block and len(_CELL.findall(block)) > limits.MOST_COLUMNS:
                return True
            tail = block[-_OVERLAP:]
    return False


class _Finder:
    """Follows the elements. A row or a cell without an address comes next after the last."""

    def __init__(self, distrusts_zeros: bool) -> None:
        from openpyxl.utils import cell

        self.merged: list[Span] = []
        self.faults: defaultdict[int, dict[int, Fault]] = defaultdict(dict)
        self._addresses = cell
        self._distrusts_zeros = distrusts_zeros
        self._row = 0
        self._column = 0  # counted from 1
        self._tag = ""
        self._type = ""
        self._has_formula = False
        self._value: str | None = None

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self._tag = tag = name.rpartition(":")[2]
        if tag == "row":
            self._row = int(float(attributes.get("r", self._row + 1)))
            self._column = 0
        elif tag == "c":
            self._column += 1
            if "r" in attributes:
                self._column = self._addresses.coordinate_to_tuple(attributes["r"])[1]
            self._type = attributes.get("t", "n")
            self._has_formula = False
            self._value = None
        elif tag == "f":
            self._has_formula = True
        elif tag in ("v", "is"):
            self._value = ""
        elif tag == "mergeCell":
            left, top, right, bottom = self._addresses.range_boundaries(attributes["ref"])
            if left and top and right and bottom:
                self.merged.append(Span(top, left - 1, bottom, right - 1))

    def text(self, content: str) -> None:
        if self._tag == "v" and self._value is not None:
            self._value += content

    def end(self, name: str) -> None:
        self._tag = ""
        if name.rpartition(":")[2] != "c":
            return
        if self._type == "e" and self._value:
            why = f"is {self._value}, a spreadsheet's error; fix the cell"
            self.faults[self._row][self._column - 1] = Fault(self._value, why)
        elif self._has_formula and self._lacks_value():
            self.faults[self._row][self._column - 1] = _UNCALCULATED

    def _lacks_value(self) -> bool:
        if self._type in ("str", "inlineStr"):  # an empty text is a value
            return self._value is None
        return not self._value or (self._distrusts_zeros and self._value == "0")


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
    # So that the cell stays text when edited.
    cell.quotePrefix = text.startswith(("=", "+", "-", "@"))
    return cell
