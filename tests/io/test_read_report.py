"""The account of a read, and the same table saved in other ways."""

import gzip
import io
import pickle
import zipfile

import pandas as pd
import pytest

import dfchoice as dc
from tests.io.reading import complaint, hints, quietly, shown, table

LOG = (
    "Shop,Week,Item,Qty,Dept,Note / n,1,a,5,x, / n,1,b,3,x, / n,1,Total,8,x, / n,1,c,9,y, / "
    "Shop,Week,Item,Qty,Dept,Note / n,2,a,4,x, / n,2,a,-1,x, / n,2,Total,3,x, / "
    "s,2,b,1,x, / s,9,b,7,x,"
)


@pytest.mark.parametrize("reader", [dc.read_sales, dc.read_log])
def test_every_line_of_a_log_is_accounted_for(reader):
    result = quietly(reader, LOG, where={"Dept": "x"}, end=2, min_purchases=2)
    account = result.account
    assert account.columns == {
        "store": "Shop",
        "period": "Week",
        "product": "Item",
        "quantity": "Qty",
    }
    assert (account.layout, account.unused, account.defaults) == ("sales", ("Note",), {})
    assert account.dropped == {
        "repeated header": 1,
        "not matching where": 1,
        "row of totals": 2,
        "outside the periods asked for": 1,
        "below min_purchases": 1,
    }
    assert (account.kept, account.total) == (4, 11)
    assert (account.stores, account.periods, account.products) == (("n",), (1, 2), ("a", "b"))
    assert (
        str(account)
        .splitlines()[0]
        .startswith("Read the file as a sales log, and kept 4 of 10 lines.")
    )
    assert str(account).endswith("Found 11 units of 2 products, in 1 store and 2 periods (1 to 2).")
    assert pickle.loads(pickle.dumps(result)).account == account


def test_defaults_and_the_stock_table_are_in_it():
    account = quietly(dc.read_sales, "week,item / 1,a", stock=table("item / a / b")).account
    assert account.defaults == {
        "store": "all lines count as one store",
        "quantity": "each line counts as 1",
    }
    assert (account.stock.kept, account.stock.products) == (2, ("a", "b"))
    assert set(account.stock.defaults) == {"period", "level"}


def test_choices_have_one_too_and_it_plays_no_part_in_equality():
    data = quietly(dc.read_choices, "choice,av_a,av_b,who / a,1,1,x / ,1,0,y / a,1,1,z")
    account = data.account
    assert (account.layout, account.columns, account.unused) == (
        "wide",
        {"choice": "choice"},
        ("who",),
    )
    assert (account.kept, account.total, account.products) == (3, 3, ("a", "b"))
    built = dc.ChoiceData(data.products, data.offered, data.counts)
    assert (built == data, built.account) == (True, None)


FIRST, SECOND = "week,item,qty\n1,a,5\n1,b,2\n", "QTY;Week;Item\n4;2;a\n"


def zipped(**members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return file.getvalue()


def test_several_files_are_one_log(write):
    paths = [write(FIRST, "1.csv"), write(gzip.compress(SECOND.encode()), "2.gz")]
    archive = write(zipped(a_csv=FIRST, b_txt=SECOND, README_txt="Hello", c_png="x"), "all.zip")
    for source in (paths, archive, [io.StringIO(FIRST), pd.read_csv(io.StringIO(SECOND), sep=";")]):
        assert shown(dc.read_sales(source)) == "a=4 ; a=5 b=2"
    with pytest.raises(dc.InputError, match=r"row 2 of .*2\.csv: quantity 'x'"):
        dc.read_sales([paths[0], write(SECOND.replace("4", "x"), "2.csv")])
    with pytest.raises(dc.InputError, match=r"3\.csv: it lacks the column 'qty'"):
        dc.read_sales([paths[0], write("week,item\n3,a\n", "3.csv")])
    with pytest.raises(dc.InputError, match="given twice"):
        dc.read_sales([paths[0], paths[0]])


def test_a_file_for_each_store_is_pointed_out(write):
    paths = [write(FIRST, "north.csv"), write("week,item,qty\n1,a,3\n", "south.csv")]
    with pytest.warns(dc.DFChoiceWarning, match="one store") as caught:
        dc.read_sales(paths)
    assert shown(dc.read_sales(paths, **hints(str(caught[0].message))[0])) == "a=3 ; a=5 b=2"


def test_an_archive_of_different_tables_asks_which(write):
    path = write(zipped(log_csv=FIRST, costs_csv="item,cost\na,1\n"), "all.zip")
    with pytest.raises(dc.InputError, match=r"different tables, 'costs\.csv', 'log\.csv'"):
        dc.read_sales(path)
    assert shown(dc.read_sales(path, sheet="log.csv")) == "a=5 b=2"


def test_the_header_is_found_under_the_delimiter_that_fits():
    message = complaint(dc.read_sales, "Ort;Ware;Preis / A;x;1,5 / B;y;2,5")
    assert "'Ort', 'Ware', 'Preis'" in message


@pytest.mark.parametrize("case", [str.upper, str.lower, str.title])
@pytest.mark.parametrize(
    ("mark", "encoding"), [(";", "utf-16"), ("\t", "utf-8-sig"), ("|", "utf-8")]
)
@pytest.mark.parametrize("style", ["%d.%m.%Y", "%m/%d/%Y", "%d%b%Y"])
def test_other_spellings_of_a_messy_log(write, case, mark, encoding, style):
    header = case(mark.join(["StoreName", "TransactionDate", "ItemNo", "UnitsSold"]))
    rows = [("Nörd", 15, "é", 3), ("", 15, "b", 1), ("", 15, "Total", 4), ("Süd", 22, "b", 2)]
    lines = [
        mark.join([a, pd.Timestamp(2024, 1, day).strftime(style), b, str(c)])
        for a, day, b, c in rows
    ]
    path = write("\r\n".join(["Report", header, *lines[:3], header, lines[3]]).encode(encoding))
    assert shown(dc.read_sales(path, fill_down="store name")) == "b=2 ; b=1 é=3"
