"""Product tables as businesses keep them, and the other sources of attributes."""

import pandas as pd
import pytest

import dfchoice as dc
from dfchoice.retail.demand.fit import compared_in
from dfchoice.retail.logs.attributes.sizes import find_size

TABLE = """product,brand,size,price,cost
cola,Acme,12 OZ,9,0.5
diet,Acme,1.5 LT,9,0.6
lime,Best,12 OZ,9,0.7
soda,Best,330 ml,9,0.8
oat,Best,1 L,2.5,1
"""
BRANDS = {"cola": "Acme", "diet": "Acme", "lime": "Best", "soda": "Best"}


def lines(products=tuple(BRANDS), **columns):
    rows = [(week, label, 5 + week, 2.0) for week in range(1, 5) for label in products]
    frame = pd.DataFrame(rows, columns=["week", "product", "quantity", "price"])
    return frame.assign(**{name: frame["product"].map(own) for name, own in columns.items()})


def said(log):
    return " ".join(log.account.notes)


def test_a_table_gives_attributes_costs_and_new_products(write):
    log = dc.read_log(lines(), attributes=write(TABLE), new_products=["oat"])
    assert (log.products, log.new_products) == (("cola", "diet", "lime", "soda", "oat"), ("oat",))
    assert log.attributes["brand"] == BRANDS | {"oat": "Best"}
    assert compared_in(log)["size"] == (340.2, 1500, 340.2, 330, 1000)
    assert log.prices[0, 0].tolist() == [2, 2, 2, 2, 2.5]  # the log's own prices come first
    assert log.costs[0, 0].tolist() == [0.5, 0.6, 0.7, 0.8, 1]
    assert not log.offered[..., 4].any()


@pytest.mark.parametrize(
    ("text", "amount"),
    [
        ("12 OZ", 340.2),
        ("1.5 LT", 1500),
        ("1,5l", 1500),
        ("6 x 330 ml", 1980),
        ("1/2 GAL", 1892.5),
        ("1,000 g", 1000),
        ("24 CT", 24),
    ],
)
def test_sizes(text, amount):
    assert find_size(text).amount == amount


def test_rows_of_other_categories_and_repeated_rows_change_nothing(write):
    table = TABLE + "soap,Clean,1 L,1,1\n" + "cola,ACME ,12 OZ,9,0.5\n"
    log = dc.read_log(lines(), attributes=write(table))
    assert log.attributes == dc.read_log(lines(), attributes=write(TABLE)).attributes
    assert "2 rows of other products" in said(log)


def test_rows_that_disagree_are_pointed_out(write):
    with pytest.warns(dc.DFChoiceWarning, match="rows of 'cola' differ in 'brand'"):
        log = dc.read_log(lines(), attributes=write(TABLE + "cola,Best,12 OZ,9,0.5\n"))
    assert log.attributes["brand"] == BRANDS


def test_missing_rows_and_blanks_are_unknown(write):
    table = TABLE.replace("soda,Best,330 ml,9,0.8\n", "").replace("1.5 LT", "n/a")
    table = table.replace("lime,Best,12 OZ", "lime,Best,2 L")
    with pytest.warns(dc.DFChoiceWarning, match="no row for 'soda'"):
        log = dc.read_log(lines(), attributes=write(table))
    assert compared_in(log)["size"] == (340.2, None, 2000, None)


def test_columns_that_tell_nothing_are_left_out_with_the_reason():
    columns = {
        "product": list(BRANDS),
        "brand": list(BRANDS.values()),
        "supplier": [7, 7, 9, 9],
        "fat": [0.1, 3.5, 1.5, 10],
        "ean": [5000000000001 + k for k in range(4)],
        "aisle": ["drinks"] * 4,
        "listed": ["2024-01-05", "2024-01-05", "2023-03-01", "2023-03-02"],
        "remarks": [""] * 4,
    }
    log = dc.read_log(lines(), attributes=pd.DataFrame(columns))
    assert list(log.attributes) == ["brand", "fat"]
    for reason in (
        "'supplier' (a copy of 'brand')",
        "'ean' (different for nearly every product)",
        "'aisle' (the same for all products)",
        "'listed' (dates)",
        "'remarks' (blank)",
    ):
        assert reason in said(log)


def test_the_key_may_have_any_heading(write):
    table = write(TABLE.replace("product,", "Artikel-Nr,"))
    assert dc.read_log(lines(), attributes=table).attributes["brand"] == BRANDS


def test_columns_of_the_log_are_attributes_on_request():
    assert dc.read_log(lines(brand=BRANDS)).attributes == {}
    assert dc.read_log(lines(brand=BRANDS), attributes=["brand"]).attributes == {"brand": BRANDS}


def test_names_are_offered_and_never_taken_silently():
    names = [f"{x} {y} {z} ml" for x in ("Acme", "Best") for y in "XYZ" for z in (330, 500)]
    log = dc.read_log(lines(names))
    assert log.attributes == {}
    assert "attributes_from_names=True" in said(log)
    log = dc.read_log(lines(names), attributes_from_names=True)
    assert [own["Best Y 500 ml"] for own in log.attributes.values()] == ["Best", "500 ml", "Y"]
    assert "'first word of the name' (2 values)" in said(log)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ("product,brand\nsoap,Clean\n", {}, "names none of the log's products"),
        (TABLE, {"new_products": ["oats"]}, "no row for a new product"),
        (TABLE, {"new_products": ["cola"]}, "the log has it already"),
        (TABLE.replace("0.7", "tbc"), {}, "row 4: cost 'tbc'"),
        (None, {"new_products": ["oat"]}, "needs a table"),
        (None, {"attributes": "colour"}, "neither a file nor a column"),
    ],
)
def test_errors_name_the_cause(write, table, options, message):
    with pytest.raises(dc.InputError, match=message):
        dc.read_log(lines(), **{"attributes": table and write(table)} | options)
