"""`dfchoice check`, and the account in the other commands."""

import json
import re
import shlex
from pathlib import Path

import pytest

import dfchoice as dc
from dfchoice.core.hints import hint
from dfchoice.io.flags import as_flags
from tests.cli.running import run
from tests.io.layouts import test_warnings as of_choices
from tests.io.reading import complaint, hints, quietly, table
from tests.retail.demand import simulated
from tests.retail.logs.sales import test_warnings as of_logs

CASES = [(dc.read_sales, case) for case in of_logs.MENDED.values()]
CASES += [(dc.read_choices, case) for case in of_choices.MENDED.values()]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save(text, name="data.csv"):
    Path(name).write_text(table(text).read(), encoding="utf-8")


def checked(flags=""):
    return json.loads(run(f"check data.csv --json {flags}").stdout)


@pytest.mark.parametrize(
    ("reader", "case"),
    CASES,
    ids=lambda x: getattr(x, "__name__", x[0][:30] if isinstance(x, tuple) else ""),
)
def test_the_flags_do_what_the_arguments_do(reader, case):
    text = case[0]
    message = complaint(reader, text)
    expected = quietly(reader, text, **hints(message)[0]).account
    save(text)
    flags = re.search("`(.+?)`", as_flags(message))[1]
    account = checked(flags)["account"]
    assert (account["total"], account["products"]) == (expected.total, list(expected.products))
    assert (account["columns"], account["dropped"]) == (expected.columns, expected.dropped)


def test_check_prints_the_account_the_doubts_and_the_verdict():
    save("store,week,item,sales,price / n,1,a,50,2 / n,1,b,30,1 / n,2,a,60,1.5 / s,1,a,40,2")
    result = run("check data.csv")
    text = " ".join(result.stdout.split())
    assert "kept 4 of 4 lines" in text
    assert "Not used: 'sales'. No quantity column: each line counts as 1." in text
    assert "What looks wrong: - no quantity column was found" in text
    assert "`--column quantity=sales`" in result.stdout
    assert not result.stderr

    fitness = checked("--column quantity=sales")["fitness"]
    assert (fitness["shelves"], fitness["never_missing"], fitness["changing_prices"]) == (
        2,
        ["a"],
        ["a"],
    )
    assert fitness["can_answer"]
    assert "The assortment changes over time in 1 of 2 stores." in fitness["sentences"]
    assert "Nothing looks wrong." in run("check data.csv --column quantity=sales").stdout


@pytest.mark.parametrize(
    "text",
    [
        "store,week,item,qty / n,1,a,50 / n,1,b,30 / n,2,a,60 / n,2,b,30 / s,1,a,40 / s,2,a,40",
        "assortment,choice / a|b,a / a|b,b",
    ],
)
def test_assortments_that_never_change_cannot_answer(text):
    save(text)
    assert not checked()["fitness"]["can_answer"]


def test_a_log_too_large_for_one_model_still_has_an_account(monkeypatch):
    monkeypatch.setattr("dfchoice.retail.logs.assembly.grid.MOST_CELLS", 1)
    save("week,item / 1,a / 1,b")
    found = checked()
    assert found["account"]["kept"] == 2
    assert "pass the limit" in found["fitness"]["sentences"][0]


def test_fit_and_compare_show_the_account():
    save("week,item,qty / 1,a,5 / 1,b,3", "1.csv")
    save("week,item,qty / 2,a,4 / 2,b,1", "2.csv")
    for line in (
        "fit 1.csv 2.csv --method mnl -o m",
        "compare 1.csv 2.csv --methods mnl --folds 2 --by transaction",
    ):
        assert "Read 1.csv and 1 more file as a sales log, and kept 4 of 4" in run(line).output
        printed = json.loads(run(f"{line} --json").stdout)
        assert (printed[0] if "compare" in line else printed)["account"]["total"] == 13


def test_a_plan_has_the_account_and_its_doubts(tmp_path):
    lines = simulated.simulate(simulated.logit(3), stores=3, weeks=10).sales
    lines.assign(void=["yes"] + ["no"] * (len(lines) - 1)).to_csv("data.csv", index=False)
    result = run(f"plan {tmp_path}/data.csv -o out")
    assert "`--exclude void=yes`" in result.stderr
    assert "quantity from 'quantity'" in " ".join(result.stdout.split())
    report = Path("out/report.html").read_text(encoding="utf-8")
    assert f"Read data.csv as a sales log, and kept {len(lines)} of {len(lines)} lines." in report
    assert re.search('class="caution">data.csv: 1 line with .*--exclude void=yes', report)


def test_the_columns_of_a_side_table_are_named_with_the_table():
    dc.save(dc.MNL(["a", "b"], [0, 0]), "model")
    save("item,price,revenue / a,9,1 / b,1,9", "r.csv")
    line = "optimize model --revenues r.csv --max-size 1"
    flags = re.search("`(.+?)`", run(line).stderr)[1]
    assert flags == "--column revenues.revenue=price"
    assert "assortment   a" in run(f"{line} {flags}").stdout
    assert "names no table" in run(f"{line} --column revenue=price", 2).stderr


@pytest.mark.parametrize("name", ["it's `x` $HOME", 'a "b"', "-x", "é,;="])
def test_a_flag_quotes_any_heading(name):
    assert shlex.split(as_flags(hint(store=name))[1:-1]) == ["--column", f"store={name}"]


def test_text_that_only_looks_like_a_hint_stays():
    label = "`decimal=','`"
    assert as_flags(f"{label}: " + hint(decimal=".")) == f"{label}: `--decimal .`"
