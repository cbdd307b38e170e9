"""Every figure and list in the commands' tables, against values worked out by hand."""

import math
from pathlib import Path

import pandas as pd
import pytest

import dfchoice as dc
from tests import by_hand
from tests.cli.running import run, table


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dc.save(by_hand.MODEL, "model")
    dc.write_choices(by_hand.DATA, "choices.csv")
    Path("revenues.csv").write_text("product,revenue\na,2\nb,10\nc,1\nd,3\n")


def test_optimize():
    Path("rules.csv").write_text("rule,products,value\nfixed cost,,0.1\n")
    text = run("optimize model --revenues revenues.csv --rules rules.csv --current a,d").stdout
    assert text.splitlines()[1:8] == [
        "assortment   a, b, c",
        "revenue      8.4",
        "after costs  8.1",
        "bound        8.1",
        "add          b, c",
        "drop         d",
        "revenue gain +6.1",
    ]
    (shares,) = table(text, "option")
    assert sorted(shares) == [
        ["(no purchase)", "0.0%", "0.0%"],
        ["a", "70.0%", "20.0%"],
        ["b", "0.0%", "80.0%"],
        ["c", "0.0%", "0.0%"],
        ["d", "30.0%", "0.0%"],
    ]


def test_inspect():
    text = run("inspect model --data choices.csv --revenues revenues.csv").stdout
    assert text.splitlines()[2:5] == ["   50.0%  b", "   30.0%  d", "   20.0%  a"]
    effects, decoys = table(text, "adding")
    for added, option, shown, _ in effects:
        expected = by_hand.effect(added, None if option == "(no purchase)" else option)
        assert shown == f"{expected:+.0%}"
    assert effects[0][:3] == ["c", "b", "+167%"]
    # Seeing c, half of the customers turn from a to b, or to nothing if b is missing.
    assert [row[:2] for row in decoys] == [["c", "(no purchase)"], ["c", "b"]]
    for _, _, before, after in decoys:
        assert float(after[:-1]) - float(before[:-1]) == 50
    assert f"KL divergence {by_hand.KL:.4g}, L1 error {by_hand.L1:.4g}" in text
    assert "revenue      8.4" in text


@pytest.mark.parametrize(
    ("name", "read"),
    [("out.csv", pd.read_csv), ("out.xlsx", pd.read_excel), ("out.parquet", pd.read_parquet)],
)
def test_predict_prints_and_writes_the_format_of_the_name(name, read):
    (shown,) = table(run("predict model --offer c,d").stdout, "choice")
    assert shown == [["(no purchase)", "0.5000"], ["c", "0.2000"], ["d", "0.3000"]]
    run(f"predict model --offer c,d -o {name}")
    assert read(name).fillna("").to_numpy().tolist() == [
        ["c|d", "", 0.5],
        ["c|d", "c", 0.2],
        ["c|d", "d", 0.3],
    ]


def test_compare():
    """An MNL of one assortment repeats its shares, 75% and 25%. The next week's are 50% each."""
    Path("log.csv").write_text("week,product,quantity\n1,a,300\n1,b,100\n2,a,50\n2,b,50\n")
    ((row,),) = table(run("compare log.csv --methods mnl --split-at 2").stdout, "method")
    likelihood = (math.log(0.75) + math.log(0.25)) / 2
    expected = [100 * (math.log(0.5) - likelihood), 50, likelihood]
    assert [float(cell) for cell in row[1:4]] == pytest.approx(expected, rel=1e-3)


def test_simulate():
    line = "simulate --truths forest --methods mnl --n-products 4 --n-assortments 6"
    shown = run(f"{line} --replications 3 --workers 1 -o out").stdout.splitlines()[1].split()
    cells = pd.read_csv("out/results.csv")

    def mean_and_margin(values):  # 4.303 is Student's t for 95% and two degrees of freedom
        return [f"{100 * values.mean():.1f}", "±", f"{430.3 * values.std() / 3**0.5:.1f}"]

    worst = f"{100 * cells.ratio.min():.1f}"
    assert shown[3:] == [*mean_and_margin(cells.ratio), worst, *mean_and_margin(cells.l1), "0"]
