"""Writing choices and other tables out, as files and as frames."""

import csv
import gzip
import io
import itertools
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any, cast, get_args

import numpy as np

from dfchoice.core.checks import one_of
from dfchoice.core.errors import DFChoiceError, InputError
from dfchoice.core.extras import require
from dfchoice.core.files import PathLike, write_atomically
from dfchoice.core.labels import Catalogue, join_labels
from dfchoice.core.records import Backend, Row, Tabular, columns_of_rows, rows_of
from dfchoice.data.choices import ChoiceData, as_data
from dfchoice.io.tables.base.cells import as_text, check_writable, guard, unguard
from dfchoice.io.tables.formats.sheet_xml import LONGEST_CELL, text_cell

_HEADER = ("assortment", "choice", "count")
_SHEET_ROWS = 1_048_576
_OTHER_FORMATS = re.compile(
    r"\.(xls[bm]?|ods|jsonl?|html?|xml|pdf|feather|arrow|msgpack|pkl|zip|bz2|xz|zst)(\.gz)?$"
    r"|\.(xlsx|parquet)\.gz$"
)


def csv_text(rows: Iterable[Sequence[object]], delimiter: str = ",") -> str:
    """Rows as CSV in which no text can run as a spreadsheet formula."""
    out = io.StringIO()
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n")
    quoting = csv.writer(out, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_ALL)
    for row in rows:
        cells = [guard(cell) if isinstance(cell, str) else as_text(cell) for cell in row]
        # A spreadsheet set to another delimiter must not find the start of a cell in a label.
        risky = any(mark in cell for cell in cells for mark in ";\t\r")
        (quoting if risky else writer).writerow(cells)
    return out.getvalue()


def _rows(data: ChoiceData) -> list[tuple[str, str, float]]:
    catalogue = Catalogue(as_data(data).products)
    rows = []
    check_writable(data.products)
    names = ["", *map(str, data.products)]
    for offered, counts in zip(data.offered, data.counts, strict=True):
        cell = join_labels(catalogue.labels(offered))
        rows += [(cell, names[option], float(counts[option])) for option in np.flatnonzero(counts)]
    if unoffered := catalogue.labels(data.offered.sum(axis=0) == 0):
        rows.append((join_labels(unoffered), "", 0.0))  # keeps these products in the catalogue
    return rows


def to_frame(data: ChoiceData | Tabular | Sequence[Tabular], backend: Backend = "pandas") -> Any:
    """Turn choices or results into a data frame.

    Parameters
    ----------
    data
        Choices. Or the result of a fit, an optimization, a comparison or a study, or a list of
        results, such as a fit's ``history`` or ``pricers``.
    backend
        ``'pandas'``, ``'polars'`` or ``'pyarrow'``.

    Returns
    -------
    frame
        For choices it has the columns assortment, choice and count.

    Raises
    ------
    DFChoiceError
        If the backend is not installed.
    """
    if isinstance(data, ChoiceData):
        return _frame(_HEADER, _rows(data), backend)
    return frame_of(rows_of(data), backend)


def frame_of(rows: Sequence[Row], backend: str, header: Iterable[str] = ()) -> Any:
    """A data frame. ``header`` names the columns of one without rows."""
    import narwhals.stable.v2 as narwhals

    one_of(backend, "backend", get_args(Backend))
    columns = columns_of_rows(rows) or {name: [] for name in header}
    for name, cells in columns.items():
        # A column has one type, but labels may be both text and numbers.
        for kind in (str, float):
            if any(isinstance(cell, kind) for cell in cells):
                columns[name] = [None if cell is None else kind(cell) for cell in cells]
                break
    try:
        return narwhals.from_dict(columns, backend=cast(Any, backend)).to_native()
    except ImportError as error:
        raise DFChoiceError(f"a {backend} frame needs `pip install {backend}`") from error


def _readable(rows: Iterable[Sequence[object]]) -> list[list[object]]:
    """Rows for a format with typed cells, where no text can run as a formula.

    Only a text whose own apostrophe the readers would take for a guard gets a second apostrophe.
    """
    return [
        [guard(cell) if isinstance(cell, str) and unguard(cell) != cell else cell for cell in row]
        for row in rows
    ]


def _frame(header: Sequence[str], rows: Iterable[Sequence[object]], backend: str) -> Any:
    records = [dict(zip(header, row, strict=True)) for row in _readable(rows)]
    return frame_of(records, backend, header)


def write_choices(data: ChoiceData, path: PathLike) -> None:
    """Write choices so that ``read_choices`` reads them back, with their labels as text.

    Parameters
    ----------
    data
        The choices.
    path
        Its name picks the format: ``.csv`` or ``.tsv`` (also with ``.gz``), ``.xlsx`` or
        ``.parquet``.

    Raises
    ------
    DFChoiceError
        If the format is unknown, or the file cannot be written.
    """
    write_table(_HEADER, _rows(data), path, "choices")


def write_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], path: PathLike, title: str
) -> None:
    """Write rows in the format that the name picks. A workbook's sheet gets the title."""
    name = os.fspath(path).lower()
    out = io.BytesIO()
    check_table_name(path)
    if name.endswith(".parquet"):
        parquet = require("pyarrow.parquet", "parquet", "writing Parquet")
        parquet.write_table(_frame(header, rows, "pyarrow"), out)
    elif name.endswith(".xlsx"):
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        cells = _readable([header, *rows])
        _check_fits_a_sheet(cells)
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append([text_cell(sheet, x) if x and isinstance(x, str) else x for x in row])
        book.save(out)
    else:
        delimiter = "\t" if name.removesuffix(".gz").endswith(".tsv") else ","
        content = csv_text(itertools.chain([header], rows), delimiter).encode()
        out.write(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)
    write_atomically(path, out.getvalue())


def check_table_name(path: PathLike) -> None:
    """Refuse a name that promises a format which `write_table` does not write."""
    name = os.fspath(path).lower()
    if name.endswith(".parquet"):
        require("pyarrow.parquet", "parquet", "writing Parquet")
    if found := _OTHER_FORMATS.search(name):
        raise InputError(
            f"cannot write {os.fspath(path)}: a table is not written as {found[0]}; use .csv, "
            ".tsv, .csv.gz, .xlsx or .parquet"
        )


def _check_fits_a_sheet(rows: list[list[object]]) -> None:
    if len(rows) > _SHEET_ROWS:
        raise InputError(f"xlsx holds {_SHEET_ROWS:,} rows, not {len(rows):,}; write CSV")
    for text in {cell for row in rows for cell in row if isinstance(cell, str)}:
        if len(text) > LONGEST_CELL or re.search(r"[\0-\x08\x0b-\x1f]", text):
            raise InputError("xlsx cannot hold control characters or such long cells; write CSV")
