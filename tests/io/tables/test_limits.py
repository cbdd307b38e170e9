"""Input past a limit is refused with the limit, and input within it costs little memory."""

import gzip
import io
import tracemalloc
import zipfile

import openpyxl
import pytest

import dfchoice as dc
from dfchoice.retail.logs.readers.stores import read_current

HEADER = b"assortment,choice\n"


def sheet_with(rows):
    """A workbook with a header, and then this XML."""
    book, plain, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(["assortment", "choice"])
    book.save(plain)
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</sheetData>", rows + b"</sheetData>"))
    return changed.getvalue()


TOO_MUCH = {
    "more than 20,000 columns": lambda: b"assortment,choice" + b",x" * 100_000,
    "row 1: a line is longer": lambda: b"x," * 2_000_000,
    "row 202: a line is longer": lambda: HEADER + b"a,a\n" * 200 + b"a" * 5_000_000,
    "over 2,000,000 blank lines": lambda: HEADER + b"\n" * 5_000_000,
    "over 500 times its size": lambda: gzip.compress(HEADER) + gzip.compress(b"\n" * 10**7) * 100,
    "quoted cell is broken": lambda: HEADER + b'"a\n",' * 2_000_000,
    "5,000 rows of a sheet": lambda: sheet_with(b'<row r="2000000000"><c><v>1</v></c></row>'),
    "more than 20,000 cells": lambda: sheet_with(b"<row>" + b"<c/>" * 2_000_000 + b"</row>"),
}


@pytest.mark.parametrize("message", TOO_MUCH)
def test_too_much_is_refused(message, monkeypatch):
    monkeypatch.setattr("dfchoice.io.tables.base.limits.MOST_SHEET_ROWS", 5000)  # for speed
    with pytest.raises(dc.InputError, match=message):
        dc.read_choices(io.BytesIO(TOO_MUCH[message]()))


def peak_of(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_far_cell_does_not_widen_every_row():
    row = b'<row><c><v>1</v></c><c><v>1</v></c><c r="XFD%d"/></row>'
    file = io.BytesIO(sheet_with(b"".join(row % number for number in range(2, 1002))))
    data, peak = peak_of(lambda: dc.read_choices(file))
    assert data.counts.tolist() == [[0, 1000]]
    assert peak < 30e6  # padded rows would take 130 MB


def test_one_long_label_does_not_widen_every_cell(write):
    path = write("product\n" + "x" * 100_000 + "\n" + "a\n" * 1000)
    labels, peak = peak_of(lambda: read_current(path))
    assert len(labels) == 1001
    assert peak < 30e6  # an array of strings would take 400 MB


def test_a_long_stream_is_read_from_a_temporary_file(monkeypatch, tmp_path):
    monkeypatch.setattr("dfchoice.io.tables.sources._IN_MEMORY", 100)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    data = dc.read_choices(io.StringIO("assortment,choice\n" + "é|b,é\n" * 500))
    assert data.counts.tolist() == [[0, 0, 500]]
    assert not list(tmp_path.iterdir())


def test_a_quoted_cell_may_cross_the_end_of_a_block(monkeypatch):
    monkeypatch.setattr("dfchoice.io.tables.formats.delimited._BLOCK", 7)
    text = "assortment,choice,note\n" + 'a|b,a,"one\ntwo\n\nthree"\nb,b,\n' * 9
    assert dc.read_choices(io.StringIO(text)).counts.tolist() == [[0, 9, 0], [0, 0, 9]]
    with pytest.raises(dc.InputError, match="row 47: "):
        dc.read_choices(io.StringIO(text + "a,b,\n"))


@pytest.mark.parametrize("label", ["x" * 100_000, "it's " * 20_000], ids=["plain", "quotes"])
def test_an_error_shortens_a_long_label(label):
    with pytest.raises(dc.InputError, match="row 2") as caught:
        dc.read_choices(io.StringIO(f"assortment,choice\na,{label}\n"))
    assert len(str(caught.value)) < 1000
