import json
from pathlib import Path

import pytest

import dfchoice as dc
from tests.cli.running import run
from tests.retail.demand import simulated
from tests.retail.planning import chains

TRUTH = simulated.simulate(simulated.logit(4), stores=5, weeks=20)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRUTH.sales.drop(columns="cost").to_csv("sales.csv", index=False)


def test_the_flags_give_the_librarys_plan():
    Path("costs.csv").write_text("product,cost\np1,1\np2,1\np3,0.5\np4,0.5\nother,1\n")
    Path("today.csv").write_text("store,product\ns0,p1\ns0,p4\n")
    Path("sizes.csv").write_text("store,size\ns1,1\n")
    Path("rules.csv").write_text("rule,products\nmust offer,p4\n")
    result = run(
        "plan sales.csv --max-size 3 --costs costs.csv --current today.csv --sizes sizes.csv "
        "--rules rules.csv --clusters 2 --max-changes 4 --seed 2 --end 18 -o a/b --json"
    )
    expected = chains.quiet_plan(
        "sales.csv",
        None,
        [dc.MustOffer("p4"), dc.MaxSize(3)],
        {"s0": ["p1", "p4"]},
        costs=[1, 1, 0.5, 0.5],
        sizes={"s1": 1},
        clusters=2,
        max_changes=4,
        seed=2,
        reading={"end": 18},
    )
    printed = json.loads(result.stdout)
    assert printed["assortments"] == {store: list(x) for store, x in expected.assortments.items()}
    assert printed["interval"] == pytest.approx(expected.interval)
    assert printed["products"]["p1"]["transfers"][""] == pytest.approx(
        expected.products["p1"].incremental
    )
    assert "the log lacks 'other'" in result.stderr
    assert dc.load_plan("a/b").gain == printed["gain"]


def test_the_lines_for_the_manager():
    Path("all.csv").write_text("product\np1\np2\np3\np4\n")
    line = "plan sales.csv --max-size 1 --current all.csv --currency € -o out"
    text = " ".join(run(line).stdout.split())
    plan = dc.load_plan("out")
    amount, (low, high) = plan.gain * plan.earnings, plan.interval
    assert high < 0
    assert f"revenue: {plan.gain:.1%}, or -€{-float(f'{amount:.3g}'):,.0f} a week" in text
    assert (
        f"very likely a loss. With 90% confidence it lies between {low:.1%} and {high:.1%}" in text
    )
    assert "The rules forbid today's assortment in 5 stores" in text
    assert "It plans for revenue, as the log has no costs." in text


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o sales.csv/out", "sales.csv is not a folder"),
        ("-o taken", "report.html: it is not a file"),
        (f"-o {'x' * 300}", "cannot write to"),
        ("-o out --current out/plan.xlsx", "is an input"),
        ("-o out --costs one.csv", "no cost for 'p2', 'p3', 'p4'"),
        ("-o out --current one.csv", "unknown store 'north'"),
        ("-o out --workers 2", "need --by"),
        ("-o out --by colour", "no column is named 'colour'"),
    ],
    ids=lambda text: text[:30],
)
def test_bad_input_is_refused_before_the_fit_and_spoils_no_plan(flags, message, monkeypatch):
    dc.save_plan(chains.plan(), "out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    Path("taken/report.html").mkdir(parents=True)
    Path("one.csv").write_text("store,product,cost\nnorth,p1,1\n")
    monkeypatch.setattr(
        "dfchoice.retail.planning.planner.fit_in_detail", lambda *_, **__: pytest.fail("fitted")
    )
    assert message in run(f"plan sales.csv {flags}", 2).stderr
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_what_if_prints_the_librarys_answer():
    plan = chains.plan()
    dc.save_plan(plan, "out")
    change = plan.what_if(["p1", "p2"])
    first, second, third, _, _, _, *rows = run("what-if out --drop p1,p2").stdout.splitlines()
    low, high = change.interval
    amount = float(f"{change.gain * change.earnings:.3g}")
    assert first.endswith(f"all stores: {change.gain:+.1%}, or -${-amount:,.0f} a week.")
    assert second.startswith(f"90% interval: {low:+.1%} to {high:+.1%}")
    assert f"{change.transfers[None]:.0%} are lost" in third
    for label, before, after, *share in map(str.split, rows):
        units = [float(text.replace(",", "")) for text in (before, after)]
        assert units == pytest.approx(change.units[label], rel=0.005)
        assert share == ([f"{change.transfers[label]:.1%}"] if label in change.transfers else [])
    assert len(rows) == 5

    price = chains.chain().prices[2] * 0.9
    printed = json.loads(
        run(f"what-if out --price p3={price} --store s2 --after-plan --json").stdout
    )
    assert printed["gain"] == plan.what_if(store="s2", prices={"p3": price}, after_plan=True).gain
    assert "say what changes" in run("what-if out", 2).stderr
    assert "cannot read nowhere" in run("what-if nowhere --drop p1", 2).stderr


def test_a_swap_is_told_as_a_net_change_of_units():
    plan = chains.plan()
    dc.save_plan(plan, "out")
    change = plan.what_if("p1", "p2")
    net = sum(after - before for before, after in change.units.values()) / change.units["p1"][0]
    printed = run("what-if out --drop p1 --add p2").stdout
    assert f"the category's units change by {net:+.0%} of the dropped units" in printed
    assert "lost" not in printed


def test_a_product_tables_flags_reach_the_plan_and_its_names_reach_what_if():
    Path("products.csv").write_text(
        "product,WGR,brand,EK\np1,8,Acme,1\np2,31,Acme,1\np3,2,,0.5\np4,8,Best,0.5\n"
    )
    flags = "--attributes products.csv --categorical WGR --column cost=EK --fill-down brand"
    assert "'WGR' is read as levels" in run(f"check sales.csv {flags}").stdout
    run(f"plan sales.csv {flags} -o out")
    plan = dc.load_plan("out")
    assert (plan.basis, plan.attribute_values["brand"]["p3"]) == ("profit", "Acme")
    assert "less the product table's costs" in plan.notes["What was asked"][0]
    by_name = run("what-if out --drop 'p1 [Acme, WGR 8]'").stdout
    assert by_name == run("what-if out --drop p1").stdout
