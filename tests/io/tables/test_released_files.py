"""Ordinary files that a release read keep reading, with the same totals.

Each file holds the same 25,000 lines, which is more than any guard on size may mistake for an
attack. The release beside its name was the first to read it.
"""

import gzip
import io
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc

ROWS = np.arange(25_000)
LINES = pd.DataFrame(
    {
        "store": [f"s{row % 50}" for row in ROWS],
        "week": 1 + ROWS // 500,
        "product": [f"crème {row // 50 % 10}" for row in ROWS],
        "quantity": np.random.default_rng(0).integers(1, 60, len(ROWS)),
    }
)
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"


def text(encoding="utf-8", lines=LINES, **options):
    return lines.to_csv(index=False, **options).encode(encoding)


def packed(members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return out.getvalue()


def workbook_with_formulas():
    """As Excel saves it: each formula has its value, and an entry in the chain of calculation."""
    LINES[:1].to_excel(template := io.BytesIO(), index=False)
    with zipfile.ZipFile(template) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}

    def cell(value):
        if isinstance(value, str):
            return f'<c t="inlineStr"><is><t>{value}</t></is></c>'
        return f"<c><f>{value}+0</f><v>{value}</v></c>"

    rows = [list(LINES.columns), *LINES.to_numpy().tolist()]
    body = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows)
    chain = "".join(f'<c r="{column}{row + 2}" i="1"/>' for row in ROWS for column in "BD")
    parts["xl/worksheets/sheet1.xml"] = (
        f'<worksheet xmlns="{MAIN}"><sheetData>{body}</sheetData></worksheet>'
    )
    parts["xl/calcChain.xml"] = f'<calcChain xmlns="{MAIN}">{chain}</calcChain>'
    return packed(parts)


FILES = {
    "d8c3ba3 plain.csv": text,
    "d8c3ba3 semicolons.csv": lambda: text("utf-8-sig", sep=";", lineterminator="\r\n"),
    "d8c3ba3 unicode.txt": lambda: text("utf-16", sep="\t"),
    "d8c3ba3 windows.csv": lambda: text("cp1252", quoting=1),
    "d8c3ba3 titled.csv": lambda: b"Weekly sales\n\n" + text(),
    "d8c3ba3 further.csv": lambda: text(
        lines=LINES.assign(unit="ea", tax=7, discount="n/a", receipt=1)
    ),
    "d8c3ba3 packed.csv.gz": lambda: gzip.compress(text()),
    "d8c3ba3 typed.parquet": LINES.to_parquet,
    "d8c3ba3 formulas.xlsx": workbook_with_formulas,
    "9f5e2e3 two.zip": lambda: packed(
        {"a.csv": text(lines=LINES[:900]), "b.csv": text(lines=LINES[900:]), "about.pdf": "%PDF-"}
    ),
    "9f5e2e3 turned.csv": lambda: text(
        lines=LINES.pivot(
            index=["store", "product"], columns="week", values="quantity"
        ).reset_index()
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_it_has_the_same_totals(name, tmp_path):
    (path := tmp_path / name).write_bytes(FILES[name]())
    with warnings.catch_warnings(action="ignore"):
        data = dc.read_sales(path)
    totals = dict(zip(data.products, data.counts[:, 1:].sum(axis=0), strict=True))
    assert totals == LINES.groupby("product").quantity.sum().to_dict()
