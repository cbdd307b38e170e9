"""No part of an input is left out without a word, and no label is altered on its way out."""

import gzip
import io
import os
import warnings
import zipfile

import openpyxl
import pandas as pd
import pytest

import dfchoice as dc
from tests.retail.logs.shop import assert_same, read, weekly

LINES = weekly(stores=2, weeks=6)
TEXT = LINES.to_csv(index=False)


def archive(members, packing=zipfile.ZIP_DEFLATED):
    out = io.BytesIO()
    with warnings.catch_warnings(action="ignore"), zipfile.ZipFile(out, "w", packing) as file:
        for name in members:
            file.writestr(name, TEXT)
    return io.BytesIO(out.getvalue())


def workbook(**sheets):
    with pd.ExcelWriter(out := io.BytesIO()) as writer:
        for title, lines in sheets.items():
            lines.to_excel(writer, sheet_name=title, index=False)
    return io.BytesIO(out.getvalue())


@pytest.mark.parametrize("index", [["store"], ["date", "product"]])
def test_a_named_index_is_read_like_columns(index):
    frame = LINES.set_index(index)
    assert_same(dc.read_log(frame), read(LINES))
    assert frame.shape[1] == 6 - len(index)
    assert_same(dc.read_log(LINES.set_index(index, drop=False)), read(LINES))


@pytest.mark.parametrize("other", ["licensed.csv", "b.tab", "a.csv"])
def test_a_file_that_an_archive_leaves_out_is_named(other):
    (warning,) = read(archive(["a.csv", other, "README.md", ".DS_Store"])).account.warnings
    assert f"also holds {other!r}, which" in warning


def test_any_file_of_an_archive_can_be_chosen():
    assert_same(read(archive(["a.csv", "b.tab"]), sheet="b.tab"), read(LINES))


@pytest.mark.parametrize("packing", [zipfile.ZIP_LZMA, zipfile.ZIP_BZIP2, zipfile.ZIP_DEFLATED])
def test_damage_is_named_however_an_archive_is_packed(packing):
    content = bytearray(archive(["a.csv"], packing).getvalue())
    content[48:90] = bytes(range(200, 242))
    with pytest.raises(dc.InputError, match="archive is damaged"):
        dc.read_log(io.BytesIO(content))


@pytest.mark.parametrize(
    "content",
    [lambda: workbook(a=LINES).getvalue(), LINES.to_parquet, lambda: archive(["a"]).getvalue()],
)
def test_gzip_may_hold_any_kind_of_table(content):
    assert_same(read(io.BytesIO(gzip.compress(content()))), read(LINES))


@pytest.mark.parametrize(
    "other",
    [
        LINES.iloc[:, ::-1],
        LINES.assign(note=""),
        LINES.drop(columns="cost"),
        LINES.rename(columns={"quantity": "Qty"}),
    ],
)
def test_a_sheet_with_much_the_same_columns_is_named(other):
    (warning,) = read(workbook(May=LINES, June=other)).account.warnings
    assert "only the sheet 'May' was read, although 'June'" in warning


def test_a_sheet_of_something_else_is_not():
    book = workbook(Costs=LINES[["product", "cost"]], Sales=LINES)
    assert_same(read(book), read(LINES))


def test_the_escapes_of_a_workbook_are_undone():
    lines = LINES.replace({"roll": "roll_x000D_"}).rename(columns={"price": "price_x000A_"})
    assert_same(read(workbook(a=lines)), read(LINES))


LABELS = ["+Plus", "-20% tea", "=1+1", "1\u202fL", "Apfel\xadsaft", "#N/A"]


def test_typed_formats_keep_labels_as_they_are(tmp_path):
    data = dc.ChoiceData.from_arrays([[1] * 6], [[0, *range(1, 7)]], LABELS)
    dc.write_choices(data, tmp_path / "a.parquet")
    dc.write_choices(data, tmp_path / "a.xlsx")
    cells = [row[1] for row in openpyxl.load_workbook(tmp_path / "a.xlsx").active.iter_rows(2)]
    assert [(cell.value, cell.data_type) for cell in cells] == [(x, "s") for x in LABELS]
    assert (
        [*pd.read_parquet(tmp_path / "a.parquet").choice] == [*dc.to_frame(data).choice] == LABELS
    )


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_labels_that_look_like_escapes_read_back(suffix, tmp_path):
    labels = ["'=a", "b_x000D_"]
    dc.write_choices(
        dc.ChoiceData.from_arrays([[1, 1]], [[1, 2, 3]], labels), tmp_path / f"a.{suffix}"
    )
    assert list(dc.read_choices(tmp_path / f"a.{suffix}").products) == labels


def test_a_plan_keeps_labels_and_survives_a_name_that_is_no_text(tmp_path):
    path = tmp_path / os.fsdecode(b"Getr\xe4nke.csv")
    try:
        path.write_text(
            LINES.replace(dict(zip(LINES["product"].unique(), LABELS, strict=False))).to_csv()
        )
    except OSError:
        pytest.skip("this file system takes only text for names")
    with warnings.catch_warnings(action="ignore"):
        plan = dc.plan(dc.read_log(path), currency=path.name[4])
    dc.save_plan(plan, tmp_path / "plan", title=path.name)
    book = openpyxl.load_workbook(tmp_path / "plan" / "plan.xlsx")
    assert {row[0] for row in book["Products"].iter_rows(2, values_only=True)} == {*LABELS[:5]}
