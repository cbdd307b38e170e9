"""Logs that would give wrong numbers in silence: each is read right, or its first hint mends it."""

import io

import numpy as np
import pandas as pd
import pytest

import dfchoice as dc
from tests.io.reading import complaint, hints, quietly, shown, table
from tests.retail.demand.simulated import simulate

RIGHT_AS_THEY_COME = {
    "headings without spaces": (
        "SHOPNO,SALEDATE,ItemCode,QTYSOLD / 1,2024-03-04,a,5 / 2,2024-03-04,b,2",
        "a=5 ; b=2",
    ),
    "a running day": ("day,wk,item,units / 1,1,a,2 / 2,1,b,1 / 8,2,a,3", "a=3 ; a=2 b=1"),
    "year and month": (
        "yr,month,item,units / 2023,Jan,a,2 / 2023,Jan,b,1 / 2024,Jan,a,3",
        "a=3 ; a=2 b=1",
    ),
    "year, month and day": (
        "year,month,day,item / 2024,1,1,a / 2024,1,2,b / 2024,2,1,a",
        "a=1 ; a=1 b=1",
    ),
    "a year that adds nothing": (
        "year,week,item / 2023,60,a / 2024,60,b / 2024,61,a",
        "a=1 ; a=1 b=1",
    ),
    "subtotals": (
        "week,item,units / 1,a,4 / 1,b,1 / 1,Soft Total,5 / 1,c,2 / 1,Hard Total,2 / "
        "1,Grand Total,7",
        "a=4 b=1 c=2",
    ),
    "totals without a product": (
        "store,week,item,units / n,1,a,4 / n Total,,,4 / Grand Total,,,4",
        "a=4",
    ),
    "a short last row": ("store,week,item,units / n,1,a,4 / Total,4", "a=4"),
    "a total over time": ("week,item,units / 1,a,4 / 2,a,1 / TOTAL,a,5", "a=5"),
    "all stores": (
        "store,week,item,units / n,1,a,4 / s,1,b,1 / All Stores,1,a,4 / All Stores,1,b,1",
        "a=4 ; b=1",
    ),
    "a cereal called Total": (
        "week,item,units / 1,Total,3 / 1,a,9 / 2,Total,2 / 2,a,7",
        "Total=5 a=16",
    ),
    "a toothpaste": ("week,item,units / 1,Colgate Total,9 / 1,a,9", "Colgate Total=9 a=9"),
    "pages": (
        "Sales, page 1 / week,item / 1,a / Page 1 of 2 / Sales, page 2 / "
        "WEEK,ITEM / 1,b / (2 rows)",
        "a=1 b=1",
    ),
    "equal receipts": (
        "week,item,units / 1,a,1 / 1,a,1 / 1,b,1 / 1,b,1 / 2,a,1 / 2,b,2",
        "a=3 b=4",
    ),
    "negative refunds": ("week,item,type,units / 1,a,Sale,5 / 1,a,Refund,-1", "a=4"),
    "types of product": ("week,item,type,units / 1,a,hot,5 / 1,b,cold,1", "a=5 b=1"),
    "no void": ("week,item,voided / 1,a,no / 1,b,no", "a=1 b=1"),
    "a name for each code": ("week,product id,product name / 1,7,a / 1,8,a / 1,7,a", "7=2 8=1"),
    "orders are no stores": (
        "x,date,item / o1,2024-01-01,a / o1,2024-01-01,b / o2,2024-01-02,a",
        "a=2 b=1",
    ),
    "a brand is no store": ("x,week,item / p,1,a / q,1,b / p,2,a / q,2,b", "a=2 b=2"),
    "an empty store column": ("outlet,week,item / ,1,a / ,1,b", "a=1 b=1"),
    "months as columns": ("item,Jan 2024,Feb 2024,Total / a,3,,3 / b,1,2,3", "a=3 b=1 ; b=2"),
    "days as columns": (
        "sku,2024-01-01,2024-01-02,2024-01-08 / a,3,1,0 / b,0,1,2",
        "a=4 b=1 ; b=2",
    ),
    "months and years": (
        "year,item,Jan,Feb / 2023,a,1,0 / 2023,b,1,0 / 2024,a,5,0",
        "a=5 ; a=1 b=1",
    ),
    "lined up": (
        "Store Name  Week  Item       Unit Price  Qty / "
        "North End      1  diet cola        1.50    3 / "
        "North End      1  tea                     2",
        "diet cola=3 tea=2",
    ),
    "written by R": ('"week" "item" "qty" / 1 "diet cola" 3 / 1 "tea" 2', "diet cola=3 tea=2"),
    "markdown": ("| week | item | qty | / |---|:---:|---| / | 1 | a | 3 |", "a=3"),
    "a database's list": (" week | item | qty / ------+------+----- /  1 | a | 3 / (1 row)", "a=3"),
}


@pytest.mark.parametrize("name", RIGHT_AS_THEY_COME)
def test_it_is_read_right_without_a_word(name):
    text, expected = RIGHT_AS_THEY_COME[name]
    assert shown(quietly(dc.read_sales, text)) == expected


MENDED = {
    "a count under any heading": ("week,item,xyz / 1,a,4 / 1,b,9", "'xyz'", "a=4 b=9"),
    "a weight": ("week,item,Gewicht / 1,a,0.5 / 1,b,1.25", "'Gewicht'", "a=0.5 b=1.25"),
    "a pack's size": (
        "week,item,qty,verkocht / 1,a,1,40 / 1,b,6,7 / 2,a,1,31 / 2,b,6,9",
        "never changes for a product",
        "a=71 b=16",
    ),
    "two quantities": ("week,item,units,net qty / 1,a,4,3", "'net qty' fits too", "a=3"),
    "a store under any heading": (
        "Punkt,week,item,qty / p,1,a,1 / p,1,b,2 / q,1,a,3",
        "one store",
        "a=3 ; a=1 b=2",
    ),
    "a numbered store": (
        "KST,week,item,qty / 11,1,a,1 / 11,1,b,2 / 12,1,a,3",
        "'KST'",
        "a=3 ; a=1 b=2",
    ),
    "an aisle": (
        "location,week,item / A,1,a / A,1,b / B,1,c / A,2,a / A,2,b / B,2,c",
        "an aisle",
        "a=2 b=2 c=2",
    ),
    "a hyphen": ("week,item / 1,Coca Cola / 1,Coca-Cola", "look alike", "Coca Cola=2"),
    "voids in words": ("week,item,void / 1,a,Not void / 1,b,Voided", "'Voided'", "a=1"),
    "finer stores": ("store,branch,week,item / A,x,1,a / A,y,1,b", "2 stores apart", "a=1 ; b=1"),
    "finer products": ("week,item,ean / 1,a,7 / 1,a,8", "2 products apart", "7=1 8=1"),
    "weeks of a month": ("month,week,item / Jan,1,a / Feb,1,b", "together", "b=1 ; a=1"),
    "cancelled": (
        "week,item,status / 1,a,Completed / 1,b,Cancelled",
        "'Cancelled' in 'status'",
        "a=1",
    ),
    "a date of cancelling": ("week,item,cancelled at / 1,a, / 1,b,2024-01-05", "1 line", "a=1"),
    "positive refunds": ("week,item,x,qty / 1,a,SALE,5 / 1,b,REFUND,1", "'REFUND'", "a=5"),
    "other entries": (
        "week,item,entry type,qty / 1,a,Sale,5 / 1,b,Purchase,90",
        "'Purchase'",
        "a=5",
    ),
    "waste": ("week,item,why,qty / 1,a,,5 / 1,b,write-off,-2", "'write-off'", "a=5"),
    "only negative": ("week,item,qty / 1,a,-5 / 1,b,-2", "signs may be reversed", "a=5 b=2"),
    "a total of lines": ("week,item / 1,a / 1,b / 1,Subtotal", "looks like a total", "a=1 b=1"),
    "a total in any tongue": (
        "week,item,qty / 1,a,5 / 1,b,3 / 1,Razem,8 / 2,a,4 / 2,b,7 / 2,Razem,11",
        "'Razem' looks like a total",
        "a=9 b=10",
    ),
    "a day twice": (
        "date,item,qty / 2024-01-01,a,51 / 2024-01-01,b,17 / 2024-01-02,a,44 / 2024-01-02,b,23 / "
        "2024-01-02,a,44 / 2024-01-02,b,23",
        "row 6 repeats row 4",
        "a=95 b=40",
    ),
    "spacing": (
        "week,item / 1,Diet  Cola / 1,DIET COLA / 1,Diet Cola",
        "look alike",
        "Diet Cola=3",
    ),
    "a code with .0": ("week,item / 1,12 / 1,12.0 / 1,0012", "look alike", "0012=3"),
    "mojibake": ("week,item / 1,café / 1,cafÃ©", "look alike", "café=2"),
    "labels written once": (
        "store,week,item / n,1,a / ,,b / ,2,a / s,1,c",
        "repeats the label",
        "a=1 ; a=1 b=1 ; c=1",
    ),
    "an unknown product heading": ("date,Material / 2024-01-01,a", "needs a product", "a=1"),
    "an unknown date heading": ("Wann,item / 2024-01-01,a", "a date or a period", "a=1"),
    "counted days": ("day,item / 1,a / 2,b / 9,a", "counts days", "a=1 ; a=1 b=1"),
    "units of measure": ("week,item,units,count / 1,a,kg,3", "not the quantity", "a=3"),
    "a blank quantity": ("week,item,qty / 1,a,3 / 1,b,", "sold nothing", "a=3"),
    "visitors": ("week,item,qty,daily footfall / 1,a,3,10", "visitors", "a=3 none=7"),
}


@pytest.mark.parametrize("name", MENDED)
def test_the_first_hint_mends_it(name):
    text, words, expected = MENDED[name]
    message = complaint(dc.read_sales, text)
    assert words in message
    assert sorted(shown(quietly(dc.read_sales, text, **hints(message)[0])).split(" ; ")) == sorted(
        expected.split(" ; ")
    )


@pytest.mark.parametrize(
    "name",
    [
        "a count under any heading",
        "two quantities",
        "a store under any heading",
        "a day twice",
        "visitors",
    ],
)
def test_the_second_hint_keeps_the_result_and_ends_the_warning(name):
    text = MENDED[name][0]
    with pytest.warns(dc.DFChoiceWarning):
        before = dc.read_sales(table(text))
    assert quietly(dc.read_sales, text, **hints(before.account.warnings[0])[1]) == before


@pytest.mark.parametrize("name", [*RIGHT_AS_THEY_COME, *MENDED])
def test_read_log_does_the_same(name):
    text = (RIGHT_AS_THEY_COME | MENDED)[name][0]
    options = hints(complaint(dc.read_sales, text))[0] if name in MENDED else {}
    if name in MENDED:
        assert hints(complaint(dc.read_log, text))[0] == options
    with pytest.warns() if name == "weeks of a month" else np.errstate():  # they have no order
        log = dc.read_log(table(text), **options)
    sold = dc.read_sales(table(text), **options).counts[:, 1:].sum(axis=0)
    assert log.units.sum(axis=(0, 1)).tolist() == sold.tolist()


@pytest.mark.parametrize(
    ("label", "words"),
    [("5,01234E+12", "lost digits"), ("3-Mar", "became dates")],
)
def test_codes_that_a_spreadsheet_damaged(label, words):
    assert words in complaint(dc.read_sales, f"week;item / 1;{label} / 1;77")


def test_a_line_without_a_product_is_skipped_aloud():
    assert "first in row 3" in complaint(dc.read_sales, "week,item / 1,a / 1,")


def test_a_vintage_is_not_taken_for_the_year():
    text = "year,week,item / 2015,1,a / 2019,1,b / 2015,2,a / 2019,2,b"
    assert "vintage" in complaint(dc.read_sales, text)
    assert shown(quietly(dc.read_sales, text, year=None)) == "a=2 b=2"


def test_filters():
    text = "store,week,dept,item / n,1,7,a / s,1,7.0,b / s,1,Soup,c / w,1,soup,d"
    assert shown(quietly(dc.read_sales, text, where={"dept": 7})) == "a=1 ; b=1"
    assert shown(quietly(dc.read_sales, text, where={"store": ["n", "w"]})) == "a=1 ; d=1"
    assert shown(quietly(dc.read_sales, text, exclude={"store": "s", "item": "a"})) == "d=1"
    assert "'Soup' in 'dept' does not match" in complaint(
        dc.read_sales, text, where={"dept": "soup"}
    )
    assert (
        shown(quietly(dc.read_sales, text, where={"dept": "soup"}, merge_alike=True)) == "c=1 ; d=1"
    )
    assert "nearest values of 'dept' are 'soup'" in complaint(
        dc.read_sales, text, where={"dept": "sop"}
    )
    assert "no line has '9'" in complaint(dc.read_sales, text, where={"dept": [7, 9]})


def test_a_filter_on_a_field_of_the_order():
    text = "week,paid,item / 1,yes,a / 1,,b / 1,no,a / 1,,c"
    message = complaint(dc.read_sales, text, where={"paid": "yes"})
    assert "2 lines were dropped" in message
    assert (
        shown(quietly(dc.read_sales, text, where={"paid": "yes"}, **hints(message)[0])) == "a=1 b=1"
    )


@pytest.mark.parametrize(
    ("heading", "cells", "start"),
    [
        ("month", ["Feb", "März", "October"], "Mar"),
        ("period", ["Dec 2023", "Jan-24", "2024-02"], "2024-01"),
        ("quarter", ["Q4 2023", "Q1 2024", "2024Q2"], "2024 Q1"),
        ("week", ["W52 2023", "2024-W01", "2024W10"], 202401),
        ("week", ["wk ending 31/12/23", "wk ending 07/01/24", "wk ending 14/01/24"], "2024-01-07"),
        ("week", ["2024.09", "2024.1", "2024.11"], 202410),
        ("period", ["P9", "P10", "P11"], "P10"),
    ],
)
def test_periods_are_in_the_order_of_time(heading, cells, start):
    rows = [f"{cell},a,{10**k}" for k, cell in enumerate(cells)]
    text = " / ".join([f"{heading},item,qty", *reversed(rows)])
    assert shown(quietly(dc.read_sales, text, start=start)) == "a=110"
    assert [x for x in quietly(dc.read_log, text).units.ravel() if x] == [1, 10, 100]


@pytest.mark.parametrize(
    ("heading", "cells", "words"),
    [
        ("period", ["Spring", "Summer", "Autumn"], "without a known order"),
        ("week", ["01/12/2023", "08/12/2023", "05/01/2024"], "day_first=True"),
        ("week", ["51", "52", "1"], "start again"),
        ("month", ["Nov", "Dec", "Jan"], "start again"),
    ],
)
def test_an_unknown_order_matters_only_where_it_is_needed(heading, cells, words):
    text = " / ".join([f"{heading},item", *(f"{cell},a" for cell in cells)])
    assert shown(quietly(dc.read_sales, text)) == "a=3"
    assert words in complaint(dc.read_log, text)
    with pytest.raises(dc.InputError, match=words):
        dc.split_sales(table(text), cells[1])


def test_a_start_that_is_written_differently_is_refused():
    assert "not written like" in complaint(dc.read_sales, "week,item / 1,a", start="2024-01-01")
    assert "not written like" in complaint(dc.read_sales, "week,item / 202401,a", start=10)
    assert shown(quietly(dc.read_sales, "week,item / 202401,a", start=0, end=999999)) == "a=1"


def test_a_word_among_numbered_periods_is_doubted():
    log = "week,item / n/a,a / 1,a / 2,b"
    with pytest.warns(dc.DFChoiceWarning, match=r"exclude=\{'week': \['n/a'\]\}"):
        dc.read_sales(table(log))
    assert shown(quietly(dc.read_sales, log, exclude={"week": ["n/a"]})) == "a=1 ; b=1"


def test_days_written_as_numbers_are_grouped_as_days():
    assert (
        shown(quietly(dc.read_sales, "period,item / 20240131,a / 20240201,b", every=7)) == "a=1 b=1"
    )


def test_weeks_with_their_year_run_on_into_the_next():
    text = "week,item / 202351,a / 202402,a"
    assert quietly(dc.read_log, text).periods == (202351, 202352, 202401, 202402)
    text = "week,item / 202313,a / 202314,b / 202353,c / 202340,d / 202401,e"
    assert shown(quietly(dc.read_sales, text, every=13)) == "a=1 ; b=1 ; c=1 d=1 ; e=1"


@pytest.mark.parametrize(
    "cell",
    [
        "05MAR2024:13:05:00",
        "5. März 2024",
        "2024/Mar/05",
        "2024年3月5日",
        "20240305T130500",
        "2024-W10-2",
        "1709643900",
        "1709643900000",
    ],
)
def test_more_spellings_of_a_date(cell):
    (day,) = quietly(dc.read_log, f"date,item / {cell},a", every="day").periods
    assert day.isoformat() == "2024-03-05"


@pytest.mark.parametrize("day", range(7))
def test_weeks_start_on_any_day(day):
    days = pd.date_range("2024-01-01", periods=30)
    name = days[day].day_name()
    log = dc.read_log(pd.DataFrame({"date": days, "item": "a"}), week_start=name)
    starts = days.to_period(f"W-{days[day + 6].day_name()[:3].upper()}").start_time
    assert (
        dict(zip(log.periods, log.units.ravel(), strict=True))
        == starts.map(lambda x: x.date()).value_counts().to_dict()
    )


LOG = "store,week,item,qty / n,1,a,5 / s,1,a,2 / s,2,a,1"


@pytest.mark.parametrize(
    ("stock", "expected"),
    [
        ("item / a / b", "a=8 b=0"),
        ("store,item / n,a / n,b / s,a", "a=3 ; a=5 b=0"),
        ("week,item / 1,a / 1,b / 2,a", "a=1 ; a=7 b=0"),
        ("item,Qty On Hand / a,3 / b,0 / c,1", "a=8 c=0"),
        ("item,out of stock / a,0 / b,1 / c,0", "a=8 c=0"),
        ("item,W1,W2 / a,1,1 / b,0,4", None),
    ],
)
def test_stock_tables(stock, expected):
    log = LOG if expected else LOG.replace(",1,a", ",W1,a").replace(",2,a", ",W2,a")
    assert shown(quietly(dc.read_sales, log, stock=table(stock))) == (expected or "a=7 ; a=1 b=0")


def test_an_excluded_product_does_not_come_back_from_the_stock_table():
    options = {"stock": table("item / a / bag / c"), "exclude": {"item": "bag"}}
    assert shown(quietly(dc.read_sales, "week,item / 1,a / 1,bag", **options)) == "a=1 c=0"


def test_a_stock_tables_columns_can_be_named():
    stock = "item,Lager / a,3 / b,0 / c,1"
    message = complaint(dc.read_sales, LOG, stock=table(stock))
    assert hints(message) == [{"stock_columns": {"level": name}} for name in ("Lager", None)]
    results = (quietly(dc.read_sales, LOG, stock=table(stock), **x) for x in hints(message))
    assert list(map(shown, results)) == ["a=8 c=0", "a=8 b=0 c=0"]


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ("sales", {"value": "sales"}),
        ("base price", {"price": "base price"}),
        ("landed cost", {"cost": "landed cost"}),
        ("promo flag", {"promotions": ["promo flag"]}),
    ],
)
def test_unused_prices_costs_and_promotions(extra, expected):
    text = f"week,item,qty,{extra} / 1,a,2,1"
    first, second = hints(complaint(dc.read_log, text))
    assert first == expected
    assert extra in quietly(dc.read_log, text, **first).account.columns.values()
    assert quietly(dc.read_log, text, **second).account.unused == (extra,)


def test_revenues_and_costs():
    text = "sku,unit price,margin,note / a,3,1, / b,4,2, / c,,,new / Total,7,3,"
    message = complaint(dc.read_revenues, text)
    assert [quietly(dc.read_revenues, text, **x) for x in hints(message)] == [
        {"a": 3, "b": 4},
        {"a": 1, "b": 2},
    ]


@pytest.fixture(scope="module")
def long_log():
    """Long enough for several blocks, and sorted by store."""
    return simulate(stores=120, weeks=104).sales.drop(columns="counted")


def warnings(frame):
    with pytest.warns(dc.DFChoiceWarning) as caught:
        dc.read_sales(io.StringIO(frame.to_csv(index=False)))
    return " ".join(str(each.message) for each in caught)


def test_what_shows_only_late_in_a_long_log(long_log):
    assert "'Punkt'" in warnings(long_log.rename(columns={"store": "Punkt"}))
    assert "1 line with 'void'" in warnings(
        long_log.assign(status=["ok"] * (len(long_log) - 1) + ["void"])
    )
    twice = pd.concat([long_log, long_log[long_log.week == 50]])
    assert "week 50" in warnings(twice)
    assert dc.read_sales(twice, drop_repeats=True) == dc.read_sales(long_log)


def test_the_watch_for_repeats_holds_a_sample(long_log, monkeypatch):
    monkeypatch.setattr("dfchoice.retail.logs.sales.repeats._MOST_LINES", 20_000)
    copies = long_log[long_log.week <= 10]
    about = warnings(pd.concat([long_log, copies])).partition("about ")[2].split()[0]
    assert int(about.replace(",", "")) == pytest.approx(len(copies), rel=0.1)
