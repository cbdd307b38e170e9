"""Writing choices and other tables back out."""

import csv
import gzip
import io
import os
import re
from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np

from dfchoice.core.checks import one_of
from dfchoice.core.errors import DFChoiceError, InputError
from dfchoice.core.extras import require
from dfchoice.core.files import PathLike, write_atomically
from dfchoice.core.labels import Catalogue
from dfchoice.data.cells import as_text, check_writable, guard, join_labels
from dfchoice.data.choices import ChoiceData, as_data

_HEADER = ("assortment", "choice", "count")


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
    catalogue, rows = Catalogue(as_data(data).products), []
    check_writable(data.products)
    names = ["", *map(str, data.products)]
    for offered, counts in zip(data.offered, data.counts, strict=True):
        cell = join_labels(catalogue.labels(offered))
        rows += [(cell, names[option], float(counts[option])) for option in np.flatnonzero(counts)]
    if unoffered := catalogue.labels(data.offered.sum(axis=0) == 0):
        rows.append((join_labels(unoffered), "", 0.0))  # keeps them in the catalogue
    return rows


def to_frame(data: ChoiceData, backend: str = "pandas") -> Any:
    """The data as a ``pandas``, ``polars`` or ``pyarrow`` frame of assortment, choice and count."""
    import narwhals

    one_of(backend, "backend", ("pandas", "polars", "pyarrow"))
    rows = [(guard(offered), guard(choice), count) for offered, choice, count in _rows(data)]
    columns = dict(zip(_HEADER, map(list, zip(*rows, strict=True)), strict=True))
    try:
        return narwhals.from_dict(columns, backend=cast(Any, backend)).to_native()
    except ImportError as error:
        raise DFChoiceError(f"a {backend} frame needs `pip install {backend}`") from error


def write_choices(data: ChoiceData, path: PathLike) -> None:
    """Write data so that ``read_choices`` reads it back, with its labels as text.

    The name picks the format: ``.csv`` or ``.tsv`` (also with ``.gz``), ``.xlsx`` or ``.parquet``.
    """
    name, out = os.fspath(path).lower(), io.BytesIO()
    if name.endswith(".parquet"):
        parquet = require("pyarrow.parquet", "parquet", "writing Parquet")
        parquet.write_table(to_frame(data, "pyarrow"), out)
    elif name.endswith(".xlsx"):
        book = require("openpyxl", "excel", "writing xlsx").Workbook(write_only=True)
        rows = [(guard(offered), guard(choice), count) for offered, choice, count in _rows(data)]
        if any(len(row[0]) > 32767 or re.search(r"[\0-\x08\x0b-\x1f]", row[0]) for row in rows):
            raise InputError("xlsx cannot hold control characters or such long cells; write CSV")
        sheet = book.create_sheet("choices")
        for row in (_HEADER, *rows):
            sheet.append(row)
        book.save(out)
    else:
        delimiter = "\t" if name.removesuffix(".gz").endswith(".tsv") else ","
        content = csv_text([_HEADER, *_rows(data)], delimiter).encode()
        out.write(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)
    write_atomically(path, out.getvalue())
