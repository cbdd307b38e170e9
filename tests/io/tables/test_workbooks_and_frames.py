"""Cells that are not plain text: formulas, merged ranges, typed numbers and Arrow's types."""

import datetime
import decimal
import io
import subprocess
import sys

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

import dfchoice as dc

HEADER = ["assortment", "choice", "count"]


def workbook(rows, merged=(), epoch=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    for span in merged:
        book.active.merge_cells(span)
    book.save(file)
    return io.BytesIO(file.getvalue())


def parquet(table):
    file = io.BytesIO()
    pq.write_table(table, file)
    return io.BytesIO(file.getvalue())


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["a|b", "=A1", 1], "row 3: choice is a formula without a saved value"),
        (["a|b", "a", "=1+1"], "row 3: count is a formula without a saved value"),
        (["#N/A", None, 1], "row 3: assortment is #N/A"),
    ],
)
def test_a_cell_without_data_is_refused(row, message):
    with pytest.raises(dc.InputError, match=message):
        dc.read_choices(workbook([HEADER, ["a", "a", 1], row]))


@pytest.mark.parametrize("value", [7, None])
def test_a_formula_counts_by_its_saved_value_but_not_by_a_placeholder(value):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, HEADER)
        sheet.write_row(1, 0, ["a", "a"])
        sheet.write_formula(1, 2, "=3+4", None, *[value] * bool(value))
    file.seek(0)
    if value:
        assert dc.read_choices(file).counts.tolist() == [[0, 7]]
    else:
        with pytest.raises(dc.InputError, match="without a saved value"):
            dc.read_choices(file)


def test_faults_in_unused_cells_do_no_harm():
    rows = [["week", "product", "kind", "note"], [1, "a", "x", "=1"], [1, "#N/A", "y", "#REF!"]]
    assert dc.read_sales(workbook(rows), where={"kind": "x"}).products == ("a",)


@pytest.mark.parametrize("name", ["data.csv", "data.xlsx"])
def test_a_label_that_only_looks_like_an_error_stays_text(tmp_path, name):
    dc.write_choices(dc.ChoiceData(["#N/A"], [[1]], [[1, 2]]), tmp_path / name)
    assert dc.read_choices(tmp_path / name).products == ("#N/A",)


def test_a_merged_label_holds_for_all_its_rows():
    rows = [["Title"], HEADER, ["a|b", "a", 4], [None, "b", 2], [None, None, 9], ["b", "b", 1]]
    data = dc.read_choices(workbook(rows, merged=["A1:C1", "A3:A5"]))
    assert data.counts.tolist() == [[9, 4, 2], [0, 0, 1]]


def test_a_merged_amount_is_refused():
    rows = [["week", "product", "quantity"], [1, "a", 4], [1, "b"]]
    with pytest.raises(dc.InputError, match="row 3: quantity is merged"):
        dc.read_sales(workbook(rows, merged=["C2:C3"]))


@pytest.mark.parametrize("mark", [",", None])
def test_typed_numbers_ignore_the_decimal_mark_and_text_obeys_it(mark):
    rows = [["product", "revenue"], ["a", 1.234], ["b", "1.234"], ["c", "2,5"]]
    assert dc.read_revenues(workbook(rows), decimal=mark) == {"a": 1.234, "b": 1234, "c": 2.5}


def test_serial_numbers_follow_the_workbooks_system():
    serial = (datetime.date(2024, 3, 1) - datetime.date(1904, 1, 1)).days
    rows = [["date", "product"], [serial, "a"], [serial, "b"]]
    file = workbook(rows, epoch=openpyxl.utils.datetime.CALENDAR_MAC_1904)
    assert dc.read_log(file, every="day").periods == (datetime.date(2024, 3, 1),)


@pytest.mark.parametrize("stored", [lambda table: table, parquet], ids=["frame", "parquet"])
@pytest.mark.parametrize(
    "kind", [pa.decimal32(5, 3), pa.decimal64(5, 3), pa.decimal128(5, 3), pa.decimal256(5, 3)]
)
def test_decimals_and_binary_text(stored, kind):
    amounts = pa.array([decimal.Decimal("1.234")], kind)
    table = pa.table({"product": ["café".encode()], "revenue": amounts})
    assert dc.read_revenues(stored(table), decimal=",") == {"café": 1.234}


def test_bytes_that_are_no_text_are_refused():
    with pytest.raises(dc.InputError, match="not UTF-8"):
        dc.read_revenues(parquet(pa.table({"product": [b"\xff"], "revenue": [1]})))


def test_pandas_periods_are_dates(tmp_path):
    days = pd.period_range("2024-01-07", periods=2, freq="D")
    frame = pd.DataFrame({"date": days, "product": ["a", "b"]})
    frame.to_parquet(tmp_path / "log")
    expected = datetime.date(2024, 1, 7), datetime.date(2024, 1, 8)
    for source in (frame, pa.table(frame), tmp_path / "log"):
        assert dc.read_log(source, every="day").periods == expected
    # A new process has not registered the type with Arrow.
    code = "import sys, dfchoice; print(*dfchoice.read_log(sys.argv[1], every='day').periods)"
    printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "log"], text=True)
    assert printed.split() == [str(day) for day in expected]


def test_wide_integers():
    frame = pl.DataFrame({"product": ["a"], "revenue": pl.Series([3], dtype=pl.Int128)})
    assert dc.read_revenues(frame) == {"a": 3}


def test_a_lazy_frame_of_a_missing_file(tmp_path):
    with pytest.raises(dc.InputError, match=r"its query fails.*gone\.csv"):
        dc.read_choices(pl.scan_csv(tmp_path / "gone.csv"))
