"""One trial for each parser. It may end in a result or a DFChoiceError, and in nothing else."""

import csv
import functools
import hashlib
import io
import tempfile
import zipfile
from pathlib import Path

import msgpack
import numpy as np
import openpyxl

import dfchoice as dc
from dfchoice.io import side_tables as inputs
from dfchoice.io.flags import as_flags
from dfchoice.io.tables.base.cells import cell_text
from dfchoice.io.tables.formats.scan import scan
from dfchoice.retail.logs.fitness import fitness_of
from dfchoice.retail.logs.readers import stores
from tests.fuzz.damage import (
    damaged_bytes,
    damaged_file,
    damaged_text,
    damaged_value,
    damaged_workbook,
)

ROOT = Path(__file__).parents[2]
CHOICES = [
    'assortment,choice,count\na|b,a,3\n"b|c, d",,2\nb,b,1.5\n',
    "case;product;chosen;available\n1;a;1;1\n1;b;0;1\n2;a;0;0\n2;b;yes;1\n",
    "option1,option2,choice,n\na,b,2,1\nc,,1,4\n",
    "id,price.a,price.b,choice\n1,1.5,2,a\n2,NA,2,b\n",
    "id,task,alt,chosen,weight\n1,1,a,30,2\n1,1,b,12,2\n2,1,a,1,5\n",
    "assortment;choice\n['a', 'b'];a\n[];\n",
    "choice\ta\tb\tcount\na\t1\t1\t2\n\t1\t0\t1\nb\t0\t1\t7\n",
]
LOGS = [
    "store,date,product,quantity,price,cost,promo\nn,2024-01-01,a,2,1.5,1,0\n"
    "n,2024-01-09,b,1,€2,1,yes\ns,2024-01-16,a,-1,1.5,1,0\ns,2024-01-02,b,4,2,,0\n",
    "week;item;units;visits;value\n1;7;2,5;90;5\n1;8;1;90;3\n2;7;4;80;8\n4;8;1;70;3\n",
    "Report\nyear,month,item,type,qty\n2023,Dec,a,Sale,2\n,,b,Void,1\n2024,Jan,Total,,3\nPage 1\n",
    "store,item,d_1,d_2,Total\nn,a,5,0,5\ns,b,1,2,3\n",
    "Week  Item Name  Qty\n----------------\n   1  diet cola    3\n   2  tea          1\n",
    "period,sku,xyz\n1 w/e 12/30/23,a,4\n2024-W02,a,4\n202403,b,1\n",
    "date,sku\n13/01/2024 10:15,a\n5 Feb 2024,b\n45300,a\n",
]
STOCK = "store,date,product,stock\nn,2024-01-01,b,4\ns,2024-01-16,a,0\n"
SMALL_TABLES = [
    (dc.read_revenues, 'product,revenue\na,"$1,200.50"\nb,(3)\n'),
    (
        dc.read_rules,
        "rule,products,value,weights\nat most,,3,\ncapacity,a|b,4,1|2.5\nrequires,a|b,,\n",
    ),
    (inputs.read_price_points, "product,price\na,1\na,2\nb,3\n"),
    (stores.read_current, "store,product,offered\nn,a,1\nn,b,0\ns,b,12\n"),
    (stores.read_sizes, "store,size\nn,3\ns,12\n"),
]


CHOICE_OPTIONS = [
    *({"layout": name} for name in ("sets", "long", "wide", "slots", "counts")),
    *({"products": ["a", "b"]}, {"codes": {1: "a"}}, {"merge_alike": True}, {"count": None}),
    *({"fill_down": "choice"}, {"case": "id+task"}, {"no_purchase": "b"}),
]
LOG_OPTIONS = [
    *({"every": each} for each in ("day", "month", 2, 13)),
    *({"start": 2}, {"end": "2024-01-09"}, {"top": 1}, {"per": "line"}, {"week_start": "sun"}),
    *({"drop_repeats": True}, {"merge_alike": True}, {"negate": True}, {"store": None}),
    *({"fill_down": ["year", "month"]}, {"where": {"item": "a"}}, {"group": "product"}),
]


def some_of(rng, options):
    return {k: v for each in rng.sample(options, rng.choice([0, 0, 1, 2])) for k, v in each.items()}


def check_choices(data):
    assert as_flags(str(data.account))
    assert np.isfinite(data.counts).all()
    assert not data.counts[:, 1:][~data.offered].any()


def choices(rng):
    options = some_of(rng, CHOICE_OPTIONS)
    check_choices(dc.read_choices(damaged_file(rng.choice(CHOICES), rng), **options))


CASES = [
    "case,who,product,chosen,price,size,age\n1,x,a,1,1.5,big,30\n1,x,b,0,2,small,30\n"
    "2,x,a,0,1,,31\n2,x,b,1,€2.5,big,31\n3,y,a,0,1.25,small,NA\n",
    "who;choice;price.a;price.b;size.a;size.b;av_b;age\nx;a;1,5;2;1;3;1;30\ny;b;;2;2;yes;1;\n",
    "who,option1,option2,price1,price2,size1,size2,age,choice\nx,a,b,1,2,s,l,3,a\ny,c,,1,,s,,4,\n",
    "who,assortment,choice,a_price,b_price,size,age\nx,a|b,a,1,2,s,3\nx,b,,,3,l,4\n",
]


def cases(rng):
    wanted = {"price": "price", "features": ["size", "age"], "customer": "who"}
    options = wanted | some_of(rng, [*CHOICE_OPTIONS, {"choice": None}, {"price": None}])
    found = dc.read_choices(damaged_file(rng.choice(CASES), rng), **options)
    check_choices(found)
    result = dc.fit(found, rng.choice(["mnl"] * 9 + ["auto"]))
    model = dc.loads(dc.dumps(result.model))
    assert str(result)
    np.testing.assert_allclose(model.predict(found, history=True).sum(axis=1), 1)


def logs(rng):
    source = damaged_file(rng.choice(LOGS), rng)
    options = some_of(rng, LOG_OPTIONS)
    if rng.random() < 0.2:
        source, options["stock"] = io.StringIO(LOGS[0]), damaged_file(STOCK, rng)
    if rng.random() < 0.5:
        check_choices(dc.read_sales(source, **options))
    else:
        log = dc.read_log(source, **options)
        assert str(log) and str(log.account) and fitness_of(log).sentences
        assert np.isfinite(log.units).all()
        assert np.isfinite(log.offer_chances).all()


SOLD = "date,sku,qty\n" + "".join(
    f"2024-01-{day:02},{sku},{day}\n"
    for day in (1, 8, 15)
    for sku in ("a", "b", "c", "036000291452")
)
PRODUCTS = [
    "sku,brand,size,unit,Sale price,Regular price,VAT %\n"
    "a,X,330,ml,,1.2,20\nb,,1.500,l,1,2,20\n"
    "c,Y,6/12,oz,,3,5\n3600029145,,2,kg,,€4,0\nd,Y,1,l,,2,0\n",
    "sku;cost;price;from;to;list;tags\na;0,5;1;01.01.2020;31.12.2023;x;p, q\n"
    "a;0,6;1;01.01.2024;;x;q, p\n"
    "b;1;2;01.01.2020;;x;p\nb;2;3;01.01.2020;;y;None\nc;1;2;01.01.2025;;x;\n",
    ',Option1 Name,Option1 Value,"maker\nid",Ref\n'
    "1,Size,3/4 OZ,3,a\n2,,6-12 OZ,4,b\n3,Size,1 LB 8 OZ,3,c\n",
]
PRODUCT_OPTIONS = [
    *({"tax_rate": rate} for rate in ("20%", "VAT %")),
    *({"fill_down": "brand"}, {"where": {"list": "x"}}, {"exclude": {"sku": "c"}}),
    *({"decimal": ","}, {"new_products": ["d"]}, {"categorical": ["size"]}, {"price": "cost"}),
    {"attribute_columns": {"valid_from": "from", "product": "sku"}},
]


def product_tables(rng):
    table = damaged_file(rng.choice(PRODUCTS), rng)
    log = dc.read_log(io.StringIO(SOLD), attributes=table, **some_of(rng, PRODUCT_OPTIONS))
    assert all(map(as_flags, (str(log), str(log.account), *log.account.warnings)))
    assert log.prices is None or not (log.prices <= 0).any()


def archives(rng):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("1.csv", LOGS[0])
        archive.writestr("2.csv", damaged_text(LOGS[0], rng))
    content = damaged_bytes(file.getvalue(), rng) if rng.random() < 0.5 else file.getvalue()
    check_choices(dc.read_sales(io.BytesIO(content)))


def small_tables(rng):
    reader, text = rng.choice(SMALL_TABLES)
    reader(damaged_file(text, rng))


@functools.cache
def workbook():
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in csv.reader(io.StringIO(CHOICES[0])):
        book.active.append(row)
    book.active.append(["a", "a", 2.5, "=1+1"])
    book.active.append([None, None, 4])
    book.active.merge_cells("A5:A6")
    book.save(file)
    return file.getvalue()


def workbooks(rng):
    check_choices(dc.read_choices(damaged_workbook(workbook(), rng)))


def scanner(rng):
    """Where the fast path answers at all, it must agree with the csv module."""
    text = damaged_text('a,"b, c",1\n"d ""e""", f ,\n' * 2, rng).replace("\r", "") + "\n"
    if columns := scan(text, ",", 3, [0, 1, 2]):
        rows = csv.reader(io.StringIO(text), skipinitialspace=True)
        expected = [tuple(map(cell_text, row)) for row in rows]
        assert list(zip(*(column.cells() for column in columns), strict=True)) == expected


def sealed(body):
    return body + hashlib.sha256(body).digest()


def models(rng):
    path = rng.choice(sorted((ROOT / "schemas" / "v1").glob("*.msgpack")))
    whole = msgpack.unpackb(path.read_bytes())
    parts = [whole, *map(msgpack.unpackb, whole["payload"].get("members", []))]
    document = damaged_value(rng.choice(parts), rng)
    model = dc.loads(sealed(msgpack.packb(document)[:-32]))
    np.testing.assert_allclose(model.predict([model.products, []]).sum(axis=1), 1)
    assert dc.loads(dc.dumps(model)) == model


def plans(rng):
    content = (ROOT / "tests" / "retail" / "publishing" / "plan-v1.msgpack").read_bytes()
    document = damaged_value(msgpack.unpackb(content[:-32], strict_map_key=False), rng)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plan.msgpack").write_bytes(sealed(msgpack.packb(document)))
        plan = dc.load_plan(folder)
    assert str(plan)
    plan.what_if(drop=["p1"])


TARGETS = {
    target.__name__: target
    for target in (
        choices,
        cases,
        logs,
        product_tables,
        archives,
        small_tables,
        workbooks,
        scanner,
        models,
        plans,
    )
}
