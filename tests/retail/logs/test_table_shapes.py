"""Product tables as shops and wholesalers export them: their header, their key and their values."""

import io

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import dfchoice as dc
from dfchoice.retail.logs.attributes.values import attribute_of
from tests.io.reading import hints
from tests.retail.logs.grocer import (
    GRAMS,
    MAKERS,
    SKUS,
    lines,
    products,
    quietly,
    read,
    text_of,
    values,
    warning,
)

SIZES = [f"{grams} g" for grams in GRAMS]
FIRSTS = [maker if k % 3 == 0 else "" for k, maker in enumerate(MAKERS)]


def saved(table, form):
    if form == "tabs":
        return text_of(table, sep="\t")
    if form in ("csv", "semicolons"):
        return text_of(table, **({} if form == "csv" else {"sep": ";", "decimal": ","}))
    if form == "arrow":
        return pa.Table.from_pandas(table)
    table.to_excel(file := io.BytesIO(), index=False)
    return io.BytesIO(file.getvalue())


FORMS = pytest.mark.parametrize("form", ["csv", "semicolons", "tabs", "arrow", "xlsx"])


@FORMS
@pytest.mark.parametrize("others", [0, 1, 150])
def test_a_value_that_is_a_usual_heading_makes_no_header(form, others):
    labels = [f"X-{k}" for k in range(others)] + SKUS
    table = pd.DataFrame(
        {"Vendor": ["Else"] * others + MAKERS, "Axis": "Size", "Kind": "Item", "Own SKU": labels}
    )
    assert values(quietly(saved(table, form)), "Vendor") == MAKERS


def test_the_header_stands_above_the_first_product():
    table = pd.DataFrame({"Vendor": MAKERS, "Axis": ["Colour", "Size", *"abcdefghij"], "Ref": SKUS})
    titled = io.StringIO(
        "Sauces\nPrinted,today\n\n" + table.to_csv(index=False).replace("Vendor", "Brand")
    )
    assert values(quietly(table), "Vendor") == values(quietly(titled), "Brand") == MAKERS


def test_the_products_show_the_sheet_even_in_the_logs_own_workbook(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "all.xlsx") as book:
        lines(price=[2] * 12).to_excel(book, sheet_name="Sales", index=False)
        pd.DataFrame({"Name": ["a", "b"], "Size": 1}).to_excel(book, sheet_name="Bags", index=False)
        products().rename(columns={"product": "Ref"}).to_excel(
            book, sheet_name="Range", index=False
        )
    assert values(quietly(path, path, sheet="Sales"), "maker") == MAKERS


@FORMS
def test_a_heading_may_have_a_line_break(form):
    table = products(**{"net\nweight": SIZES}).rename(columns={"product": "Our\nref"})
    assert values(quietly(saved(table, form)), "net weight") == GRAMS


def test_a_title_with_an_open_quote_swallows_no_header():
    source = io.StringIO('"Sauces, 12 inch\n' + products().to_csv(index=False))
    assert values(quietly(source), "maker") == MAKERS


@pytest.mark.parametrize(("name", "asks"), [("", False), ("Unnamed: 0", False), ("No.", True)])
@pytest.mark.parametrize("n_rows", [12, 9])
def test_the_numbers_of_the_rows_are_no_key(name, asks, n_rows):
    codes = [7, 3, 12, 1, 9, 5, 2, 11, 4, 8, 10, 6]
    listed = codes[:n_rows] + [500, 501, 502][: 12 - n_rows]
    table = pd.DataFrame({name: range(1, 13), "Ref": listed, "maker": MAKERS})
    log = read(table, lines(sorted(codes)))
    assert log.attributes == {"maker": dict(zip(codes[:n_rows], MAKERS, strict=False))}
    assert any("on other rows" in text for text in log.account.warnings) == asks


def test_two_columns_that_name_the_products_on_other_rows_are_asked_about():
    table = pd.DataFrame({"id": range(1, 13), "Ref": range(12, 0, -1), "maker": MAKERS})
    fix = hints(warning(table, lines(range(1, 13))))[0]
    assert values(quietly(table, lines(range(1, 13)), **fix), "maker") == MAKERS[::-1]


def barcode(body):
    digits = np.array([*map(int, body)])[::-1]
    return body + str(-(3 * digits[::2].sum() + digits[1::2].sum()) % 10)


@pytest.mark.parametrize("start", ["0360002914", "40063813339", "963850"])
@pytest.mark.parametrize("way", ["log", "table", "some", "grouped", "guarded"])
def test_barcodes_match_with_and_without_the_check_digit(start, way):
    assert barcode("03600029145") == "036000291452"
    short = [str(int(start) * 10 + 7 * k).zfill(len(start) + 1) for k in range(12)]
    full = list(map(barcode, short))
    in_log, in_table = {
        "log": (full, ["00" + code for code in short]),
        "table": (short, full),
        "guarded": (full, [f'="{code}"' for code in full]),
        "some": (full, short[:8] + full[8:]),
        "grouped": (full, [f"{code[0]}-{code[1:6]}-{code[6:]}" for code in full]),
    }[way]
    log = quietly(products(in_table), text_of(lines(in_log)))
    assert log.attributes["maker"] == dict(zip(in_log, MAKERS, strict=True))


def test_a_short_code_with_one_more_digit_is_another_product():
    labels = [str(204060 + k) for k in range(12)]
    assert "no row for '204060'" in warning(
        products([barcode(labels[0]), *labels[1:]]), text_of(lines(labels))
    )


@pytest.mark.parametrize(
    ("labels", "cause"),
    [(["DE/" + x for x in SKUS], "prefix"), (["4.00638E+12"] * 12, "lost digits")],
)
def test_a_table_without_the_products_is_refused_with_the_cause(labels, cause):
    with pytest.raises(dc.InputError, match=cause):
        read(products(labels))


@pytest.mark.parametrize(
    "columns",
    [
        {"maker": FIRSTS},
        {"maker": [x and x.replace("Kumar", "Nonna") for x in FIRSTS]},
        {"line": FIRSTS},
        {"line": [x and "AB"[k // 6] for k, x in enumerate(FIRSTS)], "Handle": MAKERS},
    ],
)
def test_a_value_on_the_first_variant_alone_is_asked_about(columns):
    table = pd.DataFrame({**columns, "product": SKUS, "size": SIZES})
    name = next(iter(columns))
    (fix,) = hints(warning(table))
    filled = table[name].replace("", None).ffill().tolist()
    assert fix == {"fill_down": [name]}
    # The first variant need not have sold.
    assert values(quietly(table, lines(SKUS[1:]), **fix), name) == filled[1:]


def test_scattered_blanks_raise_no_doubt():
    flavours = ["basil", "basil", "", "chili", "", "basil", "chili", "chili", "", "", "basil", ""]
    assert values(quietly(products(flavour=flavours)), "flavour") == [x or None for x in flavours]


@pytest.mark.parametrize(
    "names",
    [
        ("Option1 Name", "Option1 Value", "Option2 Name", "Option2 Value"),
        ("attr_key_a", "attr_val_a", "attr_key_b", "attr_val_b"),
        ("Merkmal 1", "Wert 1", "Merkmal 2", "Wert 2"),
    ],
)
def test_pairs_of_names_and_values(names):
    rows = [("Make", maker, "Net", size) for maker, size in zip(MAKERS, SIZES, strict=True)]
    rows = [row if k % 2 else (row[2].upper(), row[3], *row[:2]) for k, row in enumerate(rows)]
    log = quietly(pd.DataFrame(rows, columns=names).assign(sku=SKUS))
    assert {name.lower(): values(log, name) for name in log.attributes} == {
        "make": MAKERS,
        "net": GRAMS,
    }


def test_an_options_name_may_stand_on_the_first_variant_alone():
    table = products(**{"Option1 Name": [x and "Size" for x in FIRSTS], "Option1 Value": SIZES})
    assert values(quietly(table), "Size") == GRAMS


def test_a_row_for_each_product_and_attribute():
    table = products(size=SIZES).melt("product", var_name="attribute")
    log = quietly(table)
    assert (values(log, "maker"), values(log, "size")) == (MAKERS, GRAMS)


def test_a_name_and_a_value_of_one_attribute_are_no_pair():
    log = quietly(products(**{"size name": ["S", "M", "L"] * 4, "size value": GRAMS}))
    assert list(log.attributes) == ["maker", "size name", "size value"]


@FORMS
@pytest.mark.parametrize(
    "names", [("size", "unit"), ("Inhalt", "Einheit"), ("net_content", "net_content_uom")]
)
@pytest.mark.parametrize("order", [1, -1])
def test_an_amount_and_its_unit_in_two_columns(form, names, order):
    columns = [(names[0], [190, 350, 1.125] * 4), (names[1], ["g", "GR", "kg"] * 4)][::order]
    log = quietly(saved(products(fat=[1.5, 2.5] * 6, **dict(columns)), form))
    assert values(log, names[0]) == [190, 350, 1125] * 4
    assert list(log.attributes) == ["maker", "fat", names[0]]


def test_grams_beside_the_unit_in_which_a_shop_shows_them_stay_grams():
    table = products(**{"Variant Grams": GRAMS, "Variant Weight Unit": ["g", "g", "kg"] * 4})
    log = quietly(table.assign(**{"Variant Inventory Qty": range(12)}))
    assert values(log, "Variant Grams") == GRAMS
    assert "The unit of" not in " ".join(log.account.notes)


def test_an_amount_and_its_unit_in_the_log():
    log = lines(size=[190, 350, 1.25] * 4, uom=["g", "g", "kg"] * 4)
    assert values(read(["size", "uom"], log, unit=None), "size") == GRAMS


@pytest.mark.parametrize(
    ("text", "ounces"),
    [
        *[
            (x, 72)
            for x in ("6/12 OZ", "6/12OZ", "6 / 12 FL OZ", "12 OZ 6PK", "6PK/12 OZ", "12oz x6")
        ],
        *[
            (x, 72)
            for x in ("6*12oz", "6×12 oz", "12 oz (pack of 6)", "2/3/12 OZ", "2 x 3 x 12 oz")
        ],
        *[("2/8 OZ", 16), ("4/4 OZ", 16), ("1/12 OZ", 12), ("1 1/2 OZ", 1.5), ("1/2 OZ", 0.5)],
        *[("1 LB 8 OZ", 24), ("12 OZ (340 g)", 12), ("12 OZ CAN", 12)],
    ],
)
def test_how_a_size_is_written(text, ounces):
    found = attribute_of("size", [text, "10 OZ", "20 OZ"])
    assert (found.values[0] / 28.35, found.doubts) == (pytest.approx(ounces), ())


@pytest.mark.parametrize(
    ("cells", "first"),
    [
        (["1,500 L", "0,750 L"], 1500),
        (["1.500 ml", "330 ml"], 1500),
        (["1,500 ml", "0.75 l"], 1500),
        (["1.125 kg", "500 g"], 1125),
        (["1 000 ml", "330 ml"], 1000),
        (["1\xa0250 ｍｌ", "330 ml"], 1250),
        (["1½ l", "330 ml"], 1500),
        (["1,500", "0,25"], 1.5),
        (["1.500", "0,25"], 1500),
        (["3/4 L", "2 L"], 750),
        (["3/4 OZ", "6/4 OZ", "12 OZ"], 340.2),
    ],
)
def test_the_other_values_decide_between_two_readings(cells, first):
    found = attribute_of("size", cells)
    assert (found.values[0], found.doubts) == (pytest.approx(first), ())


@pytest.mark.parametrize("text", ["6-12 OZ", "3/4 OZ"])
def test_a_size_that_nothing_decides_is_pointed_out(text):
    assert repr(text) in warning(products(size=[text, "2 OZ", "12/1 OZ"] * 4))


def test_a_number_that_nothing_decides_is_asked_about():
    table = products(weight=["1.500", "750", "330"] * 4)
    point, comma = hints(warning(text_of(table, sep=";")))
    assert values(quietly(text_of(table, sep=";"), **comma), "weight")[0] == 1500
    assert values(quietly(text_of(table, sep=";"), **point), "weight")[0] == 1.5


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["None", "chili", "garlic"], ["None", "chili", "garlic"]),
        (["NONE", "none", "chili"], ["none", "none", "chili"]),
        (["", "chili", "N/A"], ["(blank)", "chili", "(blank)"]),
        (["x", "", ""], ["x", "(blank)", "(blank)"]),
        (["", "chili", "garlic"], [None, "chili", "garlic"]),
        (["None", "2.5", "4"], [None, 2.5, 4]),
    ],
)
def test_none_and_blanks(cells, expected):
    assert values(quietly(products(extra=cells * 4)), "extra") == expected * 4


@pytest.mark.parametrize(
    "cells",
    [
        ["hot, vegan", "Vegan,hot", "mild"],
        ["hot; vegan", "vegan; hot", "mild"],
        ["hot/vegan", "vegan / hot", "mild"],
        ["['hot', 'vegan']", "['vegan', 'hot']", "['mild']"],
        [["hot", "vegan"], ["vegan", "hot"], ["mild"]],
    ],
)
def test_the_items_of_a_list_have_no_order(cells):
    log = quietly(pa.Table.from_pandas(products(extra=cells * 4)))
    first, second, third = values(log, "extra")[:3]
    assert first == second
    assert ([item.lower() for item in first], third) == (["hot", "vegan"], ("mild",))


def test_a_comma_in_a_name_makes_no_list():
    names = ["Rossi, Inc.", "Nonna, Inc.", "Salt/Pepper"] * 4
    assert values(quietly(products(owner=names)), "owner") == names


@pytest.mark.parametrize("name", ["firm_ids", "MFR", "Hersteller", "vendor#", "pack_code", "line"])
def test_numbers_under_such_a_heading_are_codes(name):
    assert values(quietly(products(**{name: [8, 31, 2] * 4})), name)[:3] == ["8", "31", "2"]


@pytest.mark.parametrize(
    ("name", "cells"),
    [("sugar", [8, 31, 2]), ("no_of_jars", [1, 2, 6]), ("heat", [0, 1, 2]), ("x", [250, 500, 750])],
)
def test_these_numbers_are_amounts(name, cells):
    assert values(quietly(products(**{name: cells * 4})), name)[:3] == cells


def test_numbers_that_may_be_codes_are_asked_about():
    table = products(WGR=[8, 31, 2] * 4)
    codes, amounts = hints(warning(table))
    assert values(quietly(table, **codes), "WGR")[:3] == ["8", "31", "2"]
    assert values(quietly(table, **amounts), "WGR")[:3] == [8, 31, 2]
    assert values(quietly(products(WGR=["08", "31", "02"] * 4)), "WGR")[0] == "08"
    with pytest.raises(dc.InputError, match="categorical names 'WG'"):
        read(table, categorical=["WG"])


def test_the_read_report_shows_values_as_they_were_understood():
    said = " ".join(quietly(products(size=["190 g", "2 x 175 g", "1,25 kg"] * 4)).account.notes)
    assert "'190 g' = 190, '2 x 175 g' = 350, '1,25 kg' = 1250" in said
    assert "'maker' is read as levels, such as 'Rossi' (3 products)" in said


def test_no_column_is_dropped_without_a_word():
    blanks = pd.DataFrame({f"c{k}": [""] * 12 for k in range(300)})
    assert values(quietly(pd.concat([blanks, products()], axis=1)), "maker") == MAKERS
    numbers = np.random.default_rng(0).uniform(size=(12, 203)).round(2)
    table = pd.concat([products(), pd.DataFrame(numbers).add_prefix("f")], axis=1)
    assert "'f199', 'f200', 'f201', 'f202' is left out" in warning(table)


@pytest.mark.parametrize("convert", [lambda frame: frame, pa.Table.from_pandas])
def test_integer_categories_are_integers(convert):
    log = lines(range(1, 13)).astype({"product": "category"})
    assert dc.read_log(convert(log)).products == tuple(range(1, 13))
