import gzip
import io
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings, strategies as st

import dfchoice as dc

PLAIN = "assortment,choice,count\ncafé|tea,café,2\ncafé|tea,,1\ntea,tea,1\n"
DATA = dc.ChoiceData(["café", "tea"], [[1, 1], [0, 1]], [[1, 2, 0], [0, 0, 1]])
LONG = (
    "case,product,chosen\n5000,tea,0\n1,café,1\n3,tea,yes\n1,tea,0\n7,café,0\n5000,café,1\n7,tea,\n"
)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        "Offer Set,Choice\ntea,tea\ntea|café,café\ncafé|tea,none\ncafé|tea,café\n",
        LONG,
        "case,product,chosen,offered,weight\n1,café,1,1,250\n1,tea,0,1,80\n2,café,1,1,250\n"
        "2,tea,0,1,80\n3,café,0,1,250\n3,tea,0,1,80\n4,café,0,0,250\n4,tea,1,1,80\n",
        "id,alt,choice,n\n1,café,café,2\n1,tea,café,2\n2,café,,1\n2,tea,,1\n3,tea,tea,1\n",
        "case,product,chosen,available,count\n1,café,1,1,2\n1,tea,0,1,2\n2,café,0,1,1\n2,tea,0,1,1\n3,café,0,0,1\n3,tea,1,1,1\n",
        "id,choice,Café,tea,age\n1,café,1,1,40\n2,café,1,1,31\n3,-1,1,1,55\n4,tea,0,1,20\n",
        "choice,av_café,av_tea,weekend,count\ncafé,TRUE,TRUE,1,2\n,TRUE,TRUE,0,1\ntea,FALSE,TRUE,0,1\n",
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        PLAIN.replace("\n", "\r"),
        gzip.compress(PLAIN.encode()),
        unicodedata.normalize("NFD", PLAIN),
        "sep=;\n" + PLAIN.replace(",", ";").replace("2\n", "2,0\n"),
        "Sales, by shelf\n\n ASSORTMENT , Choice ,Count,\n,,,\n"
        ' "café | tea" , café ,2,\n\ncafé|tea,,1,\ntea,tea,1',
    ],
    ids=range(16),
)
def test_every_layout_and_dialect_gives_the_same_data(write, content):
    assert dc.read_choices(write(content)) == DATA


def test_a_code_page_is_assumed_aloud_or_given(write):
    with pytest.warns(dc.DFChoiceWarning, match="row 2.*Windows-1252"):
        assert dc.read_choices(write(PLAIN.encode("cp1252"))) == DATA
    polish = PLAIN.replace("café", "żurek").encode("cp1250")
    assert "żurek" in dc.read_choices(write(polish), encoding="cp1250").products


def test_labels_that_look_alike_are_kept_apart_with_a_warning(write):
    with pytest.warns(dc.DFChoiceWarning, match="'TEA' and 'tea' look alike"):
        assert dc.read_choices(write(PLAIN + "TEA,TEA,1\n")).products == ("TEA", "café", "tea")


def test_columns_can_be_named():
    text = "shelf,took,times\ncafé|tea,café,2\ncafé|tea,left,1\ntea,tea,1\n"
    names = {"assortment": "shelf", "choice": "took", "count": "times"}
    assert dc.read_choices(io.StringIO(text), no_purchase="left", **names) == DATA


@pytest.mark.parametrize(
    "convert", [lambda frame: frame, pl.from_pandas, pa.table, lambda f: pl.from_pandas(f).lazy()]
)
def test_frames_read_like_files(convert):
    assert dc.read_choices(convert(pd.read_csv(io.StringIO(PLAIN)))) == DATA
    listed = pd.DataFrame({"assortment": [["a", "b"]], "choice": ["a"]})
    assert dc.read_choices(convert(listed)).products == ("a", "b")
    numbered = pd.DataFrame({"case": [1, 1], "product": [20, 3], "chosen": [True, False]})
    assert dc.read_choices(convert(numbered)).products == (3, 20)


def test_a_workbook_with_a_title_and_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("data")
    for row in (["Choices"], [], ["assortment", "choice", "count"], ["1|2", 2, 3.0], [1, None, 1]):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    assert dc.read_choices(tmp_path / "a.xlsx").counts.tolist() == [[1, 0, 0], [0, 0, 3]]


ODD = [
    "0",
    "007",
    "1e3",
    "NA",
    "None",
    "café",
    "04012345678901",
    "=1+1",
    "'=x",
    "-1",
    "@a",
    "a|b",
    "c\\",
    'q" ,;"',
    "x\ny",
]


@pytest.mark.parametrize(
    "name", ["a.csv", "a.tsv.gz", "a.xlsx", "a.parquet", "pandas", "polars", "pyarrow"]
)
def test_odd_labels_come_back_unchanged(tmp_path, name):
    offered = np.vstack([np.eye(len(ODD)), np.ones(len(ODD))])
    data = dc.ChoiceData(ODD, offered, np.column_stack([np.ones(len(offered)), offered / 3]))
    if "." in name:
        dc.write_choices(data, tmp_path / name)
    back = dc.read_choices(
        tmp_path / name if "." in name else dc.to_frame(data, name), no_purchase=""
    )
    assert sorted(back.products) == sorted(ODD)
    model = dc.loads(dc.dumps(dc.fit(back, "mnl").model))
    assert dc.kl_divergence(model, data) < 1e-9
    assert all(dc.optimize(model, dict.fromkeys(ODD, -1) | {x: 1}).assortment == (x,) for x in ODD)


def test_written_labels_cannot_run_as_formulas(tmp_path):
    dc.write_choices(dc.ChoiceData(["=cmd()", "+1"], [[1, 1]], [[0, 1, 1]]), tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().splitlines()[1:] == [
        "'=cmd()|+1,'=cmd(),1",
        "'=cmd()|+1,'+1,1",
    ]


def test_rows_of_transactions_equal_their_counts_across_chunks(write):
    rows = "café|tea,café\ncafé|tea,café\ncafé|tea,\ntea,tea\n" * 50_000
    assert (
        dc.read_choices(write("assortment,choice\n" + rows)).counts == 50_000 * DATA.counts
    ).all()
    with pytest.raises(dc.InputError, match="row 200002"):
        dc.read_choices(write("assortment,choice\n" + rows + '"tea",café\n'))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("assortment,choice\n", "no products"),
        ("foo,bar\n1,2\n", "'choice' column is missing.*'foo', 'bar'"),
        ("assortment,choice,choice\na,a,a\n", "two columns"),
        ("assortment,choice,qty\na,a,5\n", "count='qty'"),
        ("assortment,choice\nc,c\na|b,c\n", "row 3: the choice 'c' is not among"),
        ("assortment,choice\na|b,NA\n", "row 2.*no_purchase='NA'"),
        ("assortment,choice\na|a,a\n", "row 2.*'a' twice"),
        ("assortment,choice,count\na,a,-2\n", "row 2: count '-2' is negative"),
        ("assortment,choice,count\na,a,nan\n", "row 2: count 'nan' is not a number"),
        ("assortment,choice,count\na,a,1,5\n", "row 2: 4 cells"),
        ("assortment,choice\na,a\na\n", "row 3: only 1"),
        ('assortment,choice\n"a,a\nb,b\n', "row 2: a quoted cell"),
        ("assortment;choice;count\na;a;1.234\n", "row 2: count '1.234' is ambiguous"),
        ("assortment,choice,count\na,a,2\nTotal,,2\n", "row 3.*totals"),
        ("case,product,chosen\n1,a,1\n1,b,1\n", "row 3.*two chosen rows: 'a' and 'b'"),
        ("case,product,chosen\n1,a,1\n1,a,0\n", "row 3: product 'a' appears twice"),
        ("choice,a,b\na,1,1\na,1,0\nb,1,maybe\n", "row 4.*'b'.*'maybe'"),
        ("assortment,choice\né,é\n".encode() + b"\xe9,\n", "row 3.*mixes"),
        ("assortment,choice\nмолоко,\n".encode("cp1251"), "row 2.*give the encoding"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], "cannot be read"),
        (b"PK\x03\x04 broken", "xlsx"),
        (b"PAR1 broken", "Parquet"),
        (b"\x89PNG\r\n\0\0\0\rIHDR" * 3, "not a text"),
    ],
    ids=lambda value: str(value)[:25],
)
def test_an_error_names_file_row_and_value(write, content, message):
    with pytest.raises(dc.InputError, match=f"table.csv.*{message}"):
        dc.read_choices(write(content))


@pytest.mark.filterwarnings("ignore::dfchoice.DFChoiceWarning")
@settings(derandomize=True, max_examples=400, deadline=None)
@given(
    st.sampled_from(
        [
            (dc.read_choices, PLAIN),
            (dc.read_choices, LONG),
            (dc.read_choices, "choice,a,b\na,1,0\n,1,1\n"),
            (dc.read_sales, "store,date,product,quantity\n1,13/01/2024,a,2\n1,2024-01-02,b,-1\n"),
            (dc.read_revenues, "product,revenue\na,$1.5\n"),
            (dc.read_rules, "rule,products,value,weights\ncapacity,a|b,2,1|2\n"),
        ]
    ),
    st.lists(
        st.tuples(
            st.integers(0, 99),
            st.integers(0, 3),
            st.binary(max_size=2) | st.sampled_from([b",", b"\n", b'"', b"|"]),
        ),
        max_size=4,
    ),
)
def test_damaged_tables_give_a_result_or_an_input_error(case, edits):
    reader, content = case[0], bytearray(case[1].encode())
    for place, length, new in edits:
        content[place % len(content) : place % len(content) + length] = new
    try:
        assert isinstance(reader(io.BytesIO(content)), dc.ChoiceData | dict | list)
    except dc.InputError as error:
        assert str(error).startswith("the file")
