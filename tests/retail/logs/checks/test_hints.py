"""Suggested columns are judged by their values, and two more layouts are read."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dfchoice as dc
from tests.io.reading import complaint, hints, table
from tests.retail.logs.shop import assert_same, csv, read, receipts, warning, weekly

SOLD = receipts().drop(columns="cost")
WEEKLY = weekly()
DECOYS = SOLD.assign(
    orders=SOLD.receipt,
    order_amount=(SOLD.price * SOLD.quantity).groupby(SOLD.receipt).transform("sum").round(2),
    volume=SOLD["product"].map(len) * 50,
    sales=(SOLD.price * SOLD.quantity).round(2),
)


def test_the_hinted_quantity_is_the_one_that_counts():
    lines = DECOYS.assign(verkauft=DECOYS.quantity).drop(columns="quantity")
    text = warning(lines, "no quantity column")
    assert hints(text)[0] == {"quantity": "verkauft"}
    assert not any(repr(name) in text for name in ("orders", "order_amount", "volume", "sales"))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("orders", "running number"),
        ("order_amount", "all lines of an order"),
        ("volume", "size of a pack"),
        ("sales", "money"),
    ],
)
def test_a_wrong_quantity_is_noticed_even_if_it_was_named(name, cause):
    text = warning(DECOYS, "is used as the quantity", quantity=name)
    assert cause in text
    assert hints(text) == [{"quantity": "quantity"}]


def test_a_weight_may_be_the_quantity():
    lines = SOLD.assign(kg=np.random.default_rng(0).uniform(0.1, 2, len(SOLD)).round(3))
    assert read(lines.drop(columns="quantity"), quantity="kg").account.warnings == ()


def test_net_sales_go_before_gross_ones():
    net = (WEEKLY.price * WEEKLY.quantity).round(2)
    lines = WEEKLY.drop(columns="price").assign(**{"Gross Sales": 1.1 * net, "Net Sales": net})
    text = warning(lines, "no value column")
    assert "'Gross Sales' (" in text
    assert_same(read(lines, **hints(text)[0]), read(WEEKLY))


@pytest.mark.parametrize("name", ["Item Name", "item_name", "Product Description"])
def test_names_are_the_products_if_there_are_no_codes(name):
    lines = WEEKLY.rename(columns={"product": name}).assign(item_type="bread")
    assert_same(read(lines), read(WEEKLY))


def test_unsure_candidates_are_shown_with_their_values():
    text = complaint(dc.read_log, "date,item type,Ware / 2024-01-01,hot,tea / 2024-01-02,cold,cola")
    assert hints(text) == [{"product": "NAME"}]
    assert "may be 'Ware' (tea, cola) or 'item type' (hot, cold)" in text


def test_an_empty_product_column_is_named():
    text = complaint(dc.read_log, "week,product,Description,qty / 1,,tea,3 / 2,,cola,4")
    assert "'product' is empty in every line" in text


def test_a_bad_cell_of_the_stock_table_is_called_by_its_heading():
    with pytest.raises(dc.InputError, match="row 2: offered 'maybe'"):
        dc.read_log(table("week,item / 1,a"), stock=table("item,offered / a,maybe"))


@pytest.mark.parametrize("fill", [0, np.nan])
def test_a_column_for_each_product(fill):
    wide = WEEKLY.pivot(index=["store", "date"], columns="product", values="quantity").fillna(fill)
    log = read(wide.assign(Total=wide.sum(axis=1), weekday=1).reset_index())
    assert log.account.warnings == ()
    assert log.products == read(WEEKLY).products
    np.testing.assert_array_equal(log.units, read(WEEKLY).units)


def test_a_long_log_is_not_taken_for_a_wide_one():
    text = "date,Nr,Stk,Betrag / 2024-01-01,17,2,3.5 / 2024-01-01,18,1,2 / 2024-01-02,17,1,1.75"
    message = complaint(dc.read_log, text)
    assert "'product' column is missing" in message
    assert read(table(text), **hints(message)[1]).products == ("Betrag", "Nr", "Stk")


def in_sections(lines, by, header, row):
    rows = [header]
    for title, own in lines.groupby(by):
        rows += [[title], *(row(line) for line in own.drop(columns=by).to_numpy().tolist())]
    return rows


def as_text(rows, width=0):
    return io.StringIO(
        "".join(",".join(map(str, x + [""] * (width - len(x)))) + "\n" for x in rows)
    )


def as_workbook(rows):
    book = openpyxl.Workbook()
    for number, row in enumerate(rows, 1):
        book.active.append(row)
        if len(row) == 1:
            book.active.merge_cells(f"A{number}:F{number}")
    book.save(out := io.BytesIO())
    return io.BytesIO(out.getvalue())


@pytest.mark.parametrize("write", [as_text, lambda rows: as_text(rows, 6), as_workbook])
def test_a_section_fills_its_own_column(write):
    log = read(write(in_sections(WEEKLY, "store", [*WEEKLY.columns], lambda line: ["", *line])))
    assert_same(log, read(WEEKLY))
    assert log.account.dropped == {"heading of a section": 5}


def test_sections_without_a_column_may_be_stores():
    rows = in_sections(WEEKLY, "store", [*WEEKLY.columns[1:]], list)
    fix = hints(warning(as_text(rows), "no store column"))[0]
    assert_same(read(as_text(rows), **fix), read(WEEKLY))


def test_sections_of_products_raise_no_alarm():
    lines = WEEKLY[WEEKLY.store == "s0"].drop(columns="store")
    aisles = lines.assign(aisle=np.where(lines.cost > 0.5, "Loaves", "Small goods"))
    rows = in_sections(aisles, "aisle", [*lines.columns], list)
    assert_same(read(as_text(rows)), read(csv(pd.DataFrame(lines))))


def test_a_bad_cell_does_not_take_its_product_out():
    text = "store,week,a,b / n,1,5,NA / n,2,6,3 / n,3,7,4 / Total,,18,7"
    assert read(table(text)).units.tolist() == [[[5, 0], [6, 3], [7, 4]]]
    assert "'x' is not a number" in complaint(dc.read_log, text.replace("NA", "x"))


@pytest.mark.parametrize("n_doubled", [0, 3, 60])
def test_doubled_lines_do_not_hide_a_column_of_stores(n_doubled):
    lines = WEEKLY.assign(retID=WEEKLY.store.str[1:].astype(int) * 130 + 2200).drop(columns="store")
    lines = pd.concat([lines, lines.sample(n_doubled, random_state=0)]).sort_values("date")
    assert hints(warning(lines, "no store column"))[0] == {"store": "retID"}


def test_a_number_that_falls_at_random_is_no_store():
    lines = SOLD.drop(columns=["store", "receipt"])
    lines = lines.assign(points=np.random.default_rng(0).integers(30, size=len(lines)))
    assert not any("no store" in text for text in read(lines).account.warnings)


@pytest.mark.parametrize("name", ["shares", "mkt_share", "s_jt"])
def test_shares_go_before_instruments(name):
    random = np.random.default_rng(0)
    lines = WEEKLY[["store", "date", "product"]].assign(
        z=random.normal(size=len(WEEKLY)),
        demand_instruments0=random.integers(40, size=len(WEEKLY)),
        w=random.uniform(1, 3, len(WEEKLY)),
        **{name: WEEKLY.quantity / 1000},
    )
    assert hints(warning(lines, "no quantity column"))[0] == {"quantity": name}


@pytest.mark.parametrize(
    ("columns", "fix"),
    [
        ({"Business Unit": WEEKLY.store}, {"store": "Business Unit"}),
        ({"Shop": "Acme", "Door": WEEKLY.store}, {"store": "Door"}),
    ],
)
def test_stores_under_other_headings(columns, fix):
    (text,) = read(WEEKLY.drop(columns="store").assign(**columns)).account.warnings[:1]
    assert hints(text)[0] == fix
