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

from dfchoice.core.arrays import with_outside
from dfchoice.core.checks import one_of
from dfchoice.core.errors import DFChoiceError, InputError
from dfchoice.core.extras import require
from dfchoice.core.files import PathLike, write_atomically
from dfchoice.core.labels import Catalogue, join_labels
from dfchoice.core.records import Backend, Row, Tabular, columns_of_rows, rows_of
from dfchoice.data.cases import Cases, blanks_in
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


def _table(data: ChoiceData | Cases) -> tuple[Sequence[str], Sequence[Sequence[object]]]:
    """The header and the rows of choices, or of cases in the long layout."""
    if not isinstance(data, Cases):
        return _HEADER, _rows(data)
    check_writable(data.products)
    # Where the cases are no single choices, a row without a product counts no purchase.
    are_single = bool(np.isin(data.counts, (0, 1)).all() and (data.counts.sum(axis=1) == 1).all())
    is_listed = with_outside(data.offered)
    is_listed[:, 0] = not (are_single and data.offered.any(axis=1).all())
    cases, options = np.nonzero(is_listed)
    has_ids = data.ids is not None and len({*data.ids} - {None}) == len(data)
    columns: dict[str, Any] = {
        "case": data.ids[cases] if has_ids and data.ids is not None else cases + 1
    }
    if data.customers is not None:
        columns["customer"] = data.customers[cases]
    columns["product"] = np.array([None, *data.products], dtype=object)[options]
    if data.counts.any():
        columns["chosen" if are_single else "count"] = data.counts[cases, options]
    named = [("price", data.prices), *data.features.items()]
    for name, values in ((name, values) for name, values in named if values is not None):
        if name in columns:
            raise InputError(f"a table of cases has a column {name!r} already; rename the feature")
        own = values[cases] if values.ndim == 1 else values[cases, options - 1]
        columns[name] = own.astype(object)
        columns[name][blanks_in(own) | ((options == 0) & (values.ndim > 1))] = None
    return list(columns), list(zip(*(column.tolist() for column in columns.values()), strict=True))


def to_frame(
    data: ChoiceData | Cases | Tabular | Sequence[Tabular], backend: Backend = "pandas"
) -> Any:
    """Turn choices or results into a data frame.

    Parameters
    ----------
    data
        Choices or cases. Or the result of a fit, an optimization, a comparison or a study, or a
        list of results, such as a fit's ``history`` or ``pricers``.
    backend
        ``'pandas'``, ``'polars'`` or ``'pyarrow'``.

    Returns
    -------
    frame
        For choices it has the columns assortment, choice and count. Cases get a row for each
        case and offered product.

    Raises
    ------
    DFChoiceError
        If the backend is not installed.
    """
    if isinstance(data, ChoiceData | Cases):
        return _frame(*_table(data), backend)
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


def write_choices(data: ChoiceData | Cases, path: PathLike) -> None:
    """Write choices so that ``read_choices`` reads them back, with their labels as text.

    Parameters
    ----------
    data
        The choices, or cases, whose table has the columns that ``to_frame`` gives.
    path
        Its name picks the format: ``.csv`` or ``.tsv`` (also with ``.gz``), ``.xlsx`` or
        ``.parquet``.

    Raises
    ------
    DFChoiceError
        If the format is unknown, or the file cannot be written.
    """
    write_table(*_table(data), path, "choices")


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
